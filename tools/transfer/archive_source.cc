#include <archive.h>
#include <archive_entry.h>

#include "base/error.h"
#include "tools/transfer/archive_entry.h"
#include "tools/transfer/ends.h"
#include "tools/transfer/streams.h"

namespace epsfs::tools {
namespace {

class ArchiveUnpacker final : public Source {
 public:
  ArchiveUnpacker(FileDescriptor file, std::string name)
      : name_(std::move(name)), file_(std::move(file)) {
    const std::string_view start = Explaining([&] { return file_.Peek(); });
    if (start.empty()) Fail(EINVAL, "{} is empty", name_);
    zip_ = start.starts_with("PK\3\4") || start.starts_with("PK\5\6");
    if (zip_) {
      OpenZip();
    } else {
      OpenTarOrCpio();
    }
  }

  uint64_t Measure(const std::function<void()>& /*tick*/) override {
    return file_.size_bytes().value_or(0);
  }

  void Send(Feed& feed) override {
    file_.Observe([&feed](uint64_t bytes) {
      feed.RequireWanted();
      feed.Advance(bytes);
    });
    // libarchive would drop a zip's name that is marked as UTF-8. In a tar it would normalise one.
    std::optional<Utf8Names> names;
    if (zip_) names.emplace();
    Explaining([&] {
      while (SendNext(feed)) {
      }
      RequireWholeEnd();
    });
  }

 private:
  Stream& stream() { return decompressed_ ? *decompressed_ : file_; }

  template <typename Work>
  std::invoke_result_t<Work> Explaining(const Work& work) const {
    try {
      return work();
    } catch (const Error& error) {
      Fail(error.code(), "{}{}{}: {}", name_,
           error.code() == EBADMSG ? " is truncated or damaged" : "",
           last_path_.empty() ? "" : ", at or after " + last_path_, error.what());
    }
  }

  // Modes and symlinks are known only from the directory at its end.
  void OpenZip() {
    if (!file_.size_bytes())
      Fail(ESPIPE, "a zip archive cannot come through a pipe; give its path");
    archive_read_support_format_zip_seekable(reader_.get());
    if (reader_.Open(file_, &file_) != ARCHIVE_OK) {
      Fail(EBADMSG, "{} is truncated or damaged: the zip directory at its end is missing", name_);
    }
  }

  void OpenTarOrCpio() {
    archive_read_support_format_tar(reader_.get());
    archive_read_support_format_cpio(reader_.get());
    const bool opened = Explaining([&] {
      decompressed_ = Decompressed(file_);
      const int result = reader_.Open(stream());
      reader_.RequireSoundStream();
      return result == ARCHIVE_OK;
    });
    if (!opened) Fail(EINVAL, "{} is neither a directory nor a tar, cpio or zip archive", name_);
  }

  bool SendNext(Feed& feed) {
    archive_entry* entry = nullptr;
    const int result = archive_read_next_header(reader_.get(), &entry);
    if (result == ARCHIVE_EOF) return false;
    if (result == ARCHIVE_FATAL || result == ARCHIVE_RETRY) Fail(EBADMSG, "{}", reader_.Reason());
    const char* path = archive_entry_pathname(entry);
    last_path_ = path != nullptr ? path : "a member with no name";
    if (result != ARCHIVE_OK && !IsAboutCharset(reader_.Reason())) {
      feed.Fault(last_path_, reader_.Reason());
    }
    if (result == ARCHIVE_FAILED) return true;

    Member member;
    try {
      member = MemberOf(entry, [&](std::string_view /*path*/, std::string_view reason) {
        feed.Fault(last_path_, std::string(reason));
      });
    } catch (const Error& error) {
      feed.Fault(last_path_, error.what());
      return true;
    }
    // libarchive does not tell a zip that names no owner from one that names root.
    if (zip_ && member.status.uid == 0U && member.status.gid == 0U) {
      member.status.uid = member.status.gid = std::nullopt;
    }
    const uint64_t size_bytes = member.size_bytes;
    feed.Begin(std::move(member));
    if (const std::optional<std::string> fault = SendContents(size_bytes, feed)) {
      feed.Fault(last_path_, *fault);
    } else {
      feed.End();
    }
    return true;
  }

  // Returns what is wrong with this member alone.
  std::optional<std::string> SendContents(uint64_t size_bytes, Feed& feed) {
    for (uint64_t end = 0; size_bytes > 0;) {
      const void* bytes = nullptr;
      size_t size = 0;
      la_int64_t offset = 0;
      const int result = archive_read_data_block(reader_.get(), &bytes, &size, &offset);
      if (result == ARCHIVE_EOF) break;
      if (result == ARCHIVE_FATAL) Fail(EBADMSG, "{}", reader_.Reason());
      if (result != ARCHIVE_OK) return reader_.Reason();
      if (size == 0) continue;
      if (std::cmp_less(offset, end) || offset + size > size_bytes) {
        return "its contents do not fit its size";
      }
      end = offset;
      for (std::string_view rest(static_cast<const char*>(bytes), size); !rest.empty();) {
        const std::span<char> room = feed.Room(rest.size());
        rest.remove_prefix(rest.copy(room.data(), room.size()));
        feed.Fill(end, room.size());
        end += room.size();
      }
    }
    return std::nullopt;
  }

  void RequireWholeEnd() {
    reader_.RequireSoundStream();
    if (zip_) return;
    // libarchive lets a tar stop between two members.
    if ((archive_format(reader_.get()) & ARCHIVE_FORMAT_BASE_MASK) == ARCHIVE_FORMAT_TAR &&
        archive_filter_bytes(reader_.get(), 0) == archive_read_header_position(reader_.get())) {
      Fail(EBADMSG, "it has no end marker");
    }
    // This verifies the last checksum, and spares the writer of a pipe a SIGPIPE.
    while (!stream().Next().empty()) {
    }
  }

  const std::string name_;
  FileStream file_;
  std::unique_ptr<Stream> decompressed_;
  ArchiveReader reader_;
  bool zip_ = false;
  std::string last_path_;
};

}  // namespace

std::unique_ptr<Source> ArchiveSource(FileDescriptor file, std::string name) {
  return std::make_unique<ArchiveUnpacker>(std::move(file), std::move(name));
}

}  // namespace epsfs::tools

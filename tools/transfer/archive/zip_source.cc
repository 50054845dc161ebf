// Names, types and modes come from our own reading of the zip directory. Contents, owners and most
// times come from libarchive, which gives the members in the same order.
#include <archive.h>
#include <archive_entry.h>
#include <iconv.h>
#include <linux/limits.h>
#include <zlib.h>

#include <algorithm>
#include <deque>
#include <utility>

#include "base/error.h"
#include "base/units.h"
#include "tools/transfer/archive/archive_entry.h"
#include "tools/transfer/archive/archive_reader.h"
#include "tools/transfer/archive/zip.h"

namespace epsfs::tools {
namespace {

constexpr uint64_t kZipReadBytes = 256 * kKiB;

// Turns names into UTF-8.
class Charset {
 public:
  explicit Charset(const std::string& name) : converter_(iconv_open("UTF-8", name.c_str())) {
    if (reinterpret_cast<intptr_t>(converter_) == -1) {
      Fail(EINVAL, "the character set '{}' is unknown; 'iconv -l' lists them", name);
    }
  }
  Charset(const Charset&) = delete;
  Charset& operator=(const Charset&) = delete;
  ~Charset() { iconv_close(converter_); }

  // None if the bytes are no text in this character set.
  std::optional<std::string> Decode(std::string bytes) const {
    std::string text(4 * bytes.size(), '\0');
    char* in = bytes.data();
    char* out = text.data();
    size_t in_bytes = bytes.size();
    size_t out_bytes = text.size();
    const size_t result = iconv(converter_, &in, &in_bytes, &out, &out_bytes);
    iconv(converter_, nullptr, nullptr, &out, &out_bytes);  // iconv may have held a letter back.
    if (result == SIZE_MAX) return std::nullopt;
    return text.substr(0, text.size() - out_bytes);
  }

 private:
  iconv_t converter_;
};

class ZipUnpacker final : public Source {
 public:
  ZipUnpacker(std::shared_ptr<const FileStream> file, std::string name, const std::string& charset)
      : file_(std::move(file)), name_(std::move(name)) {
    if (!charset.empty()) chosen_charset_.emplace(charset);
    Explaining(name_, last_path_, [&] { FindArchives(); });
  }

  bool found() const { return !archives_.empty(); }

  uint64_t Measure(const std::function<void()>& /*tick*/) override { return *file_->size_bytes(); }

  void Send(Feed& feed) override {
    Explaining(name_, last_path_, [&] {
      if (const uint64_t start = archives_.front().start; !IsPadding(0, start)) {
        feed.Warn(
            fmt::format("{}: the {} bytes before the zip archive are left out", name_, start));
      }
      for (size_t index = 0; index < archives_.size(); ++index) {
        const ZipDirectory& archive = archives_[index];
        SendArchive(archive, feed);
        const uint64_t next =
            index + 1 < archives_.size() ? archives_[index + 1].start : *file_->size_bytes();
        if (IsPadding(archive.end, next)) continue;
        feed.Fault(name_, fmt::format("the {} bytes after the end of the zip archive are not read",
                                      next - archive.end));
      }
    });
  }

 private:
  // Several archives may have been joined, and a self-extracting program may come before them.
  void FindArchives() {
    uint64_t start = *file_->size_bytes();
    while (std::optional<ZipDirectory> archive = FindZipDirectory(*file_, start)) {
      // Amid other bytes, what looks like an empty archive is more likely a part of that program.
      if (archive->entries.empty() && archive->start > 0 && archive->end != start) break;
      start = archive->start;
      archives_.push_front(std::move(*archive));
    }
    // If a zip starts the file but is not among those found, its directory was cut off.
    if (StartsLikeZip(file_->ReadAt(0, std::min<uint64_t>(start, 4)))) {
      Fail(EBADMSG, "the zip directory at its end is missing");
    }
  }

  bool IsPadding(uint64_t from, uint64_t to) const {
    for (; from < to; from += kZipReadBytes) {
      const std::string bytes = file_->ReadAt(from, std::min(kZipReadBytes, to - from));
      if (bytes.find_first_not_of('\0') != std::string::npos) return false;
    }
    return true;
  }

  // libarchive is shown this one archive, without the comment, which it cannot search past if long.
  void SendArchive(const ZipDirectory& archive, Feed& feed) {
    if (archive.entries.empty()) return;
    const uint64_t size_bytes = archive.comment - archive.origin;
    uint64_t position = 0;
    std::string buffer;
    ArchiveReader reader;
    archive_read_support_format_zip_seekable(reader.get());
    reader.Open(
        [&]() -> std::string_view {
          feed.ThrowIfStopped();
          buffer = file_->ReadAt(archive.origin + position,
                                 std::min(kZipReadBytes, size_bytes - position));
          position += buffer.size();
          feed.Advance(buffer.size());
          return buffer;
        },
        [&](int64_t offset, int whence) {
          const uint64_t base = whence == SEEK_SET ? 0 : whence == SEEK_CUR ? position : size_bytes;
          position = std::min(base + offset, size_bytes);
          return static_cast<int64_t>(position);
        });
    std::optional<uint64_t> last_offset;
    for (const ZipEntry& entry : archive.entries) {
      if (std::exchange(last_offset, entry.offset) == entry.offset) {
        feed.Fault(entry.name, "it overlaps another member");  // libarchive passes over it.
      } else {
        SendMember(entry, reader, feed);
      }
    }
    if (reader.NextHeader().entry != nullptr) Fail(EBADMSG, "its zip directory is ambiguous");
  }

  void SendMember(const ZipEntry& listed, ArchiveReader& reader, Feed& feed) {
    last_path_ = listed.name;
    const ArchiveReader::Header header = reader.NextHeader();
    if (header.entry == nullptr) Fail(EBADMSG, "its zip directory is ambiguous");
    if (header.complaint) feed.Fault(last_path_, header.Explanation());
    if (!header.usable) return;
    if (archive_entry_is_encrypted(header.entry) != 0) {
      return feed.Fault(last_path_, "it is encrypted");
    }
    std::optional<std::string> path = PathOf(listed, feed);
    if (!path) return feed.Fault(last_path_, "its name is no text in the chosen character set");
    last_path_ = *path;

    Member member = Describe(listed, std::move(*path), header.entry);
    if (S_ISLNK(member.type) && !ReadTarget(listed, reader, member)) {
      return feed.Fault(last_path_, "the target of the symlink is damaged");
    }
    if (!S_ISREG(member.type)) member.size_bytes = 0;
    const uint64_t size_bytes = member.size_bytes;
    uint64_t sent_bytes = 0;
    feed.Begin(std::move(member));
    const std::optional<std::string> fault =
        reader.ReadContents(size_bytes, [&](uint64_t offset, std::string_view bytes) {
          SendBytes(offset, bytes, feed);
          sent_bytes += bytes.size();
        });
    if (fault) return feed.Fault(last_path_, *fault);
    // libarchive compares only the lower 32 bits of the two sizes.
    if (sent_bytes != size_bytes) return feed.Fault(last_path_, "its contents do not fit its size");
    feed.End();
  }

  // Backslashes are replaced after decoding, since in some character sets a letter contains one.
  std::optional<std::string> PathOf(const ZipEntry& listed, Feed& feed) const {
    std::optional<std::string> path = listed.name;
    if (!listed.name_is_marked_utf8 && chosen_charset_) {
      path = chosen_charset_->Decode(listed.name);
    } else if (!listed.name_is_marked_utf8 && listed.from_windows && !utf8_.Decode(listed.name)) {
      path = Charset("CP437").Decode(listed.name);
      feed.Warn(
          fmt::format("{} does not give the character set of its names, so they are read as "
                      "CP437; 'epsfs import --charset' chooses another",
                      name_));
    }
    if (path && listed.from_windows) std::ranges::replace(*path, '\\', '/');
    return path;
  }

  static Member Describe(const ZipEntry& listed, std::string path, archive_entry* entry) {
    archive_entry_copy_pathname(entry, path.c_str());
    Member member = MemberOf(entry);
    member.path = std::move(path);
    member.type = listed.mode & S_IFMT;
    member.status.permissions = listed.mode & ALLPERMS;
    // zip calls what it read from a pipe a FIFO.
    if (member.type == 0 || S_ISFIFO(member.type)) member.type = S_IFREG;
    if (member.path.ends_with('/') && !S_ISDIR(member.type)) {
      member.type = S_IFDIR;
      *member.status.permissions |= (listed.mode & 0444U) >> 2U;  // Who may read it may enter it.
    }
    if (listed.modified) member.status.modified = listed.modified;
    // libarchive gives 0 for an owner or a time that the zip does not have.
    if (!listed.names_owner && member.status.uid == 0U && member.status.gid == 0U) {
      member.status.uid = member.status.gid = std::nullopt;
    }
    if (archive_entry_atime(entry) == 0) member.status.accessed = member.status.modified;
    return member;
  }

  // libarchive has read the target only if the zip is from Unix, and has not verified it.
  static bool ReadTarget(const ZipEntry& listed, ArchiveReader& reader, Member& member) {
    if (member.size_bytes > PATH_MAX) return false;
    const auto append = [&](uint64_t /*offset*/, std::string_view bytes) {
      member.target += bytes;
    };
    return !reader.ReadContents(member.size_bytes, append) &&
           crc32_z(0, reinterpret_cast<const Bytef*>(member.target.data()), member.target.size()) ==
               listed.checksum;
  }

  const std::shared_ptr<const FileStream> file_;
  const std::string name_;
  const Charset utf8_{"UTF-8"};
  std::optional<Charset> chosen_charset_;
  std::deque<ZipDirectory> archives_;
  std::string last_path_;
};

}  // namespace

bool StartsLikeZip(std::string_view bytes) {
  return bytes.starts_with("PK\3\4") || bytes.starts_with("PK\5\6");
}

std::unique_ptr<Source> ZipSource(std::shared_ptr<const FileStream> file, std::string name,
                                  const std::string& charset) {
  auto source = std::make_unique<ZipUnpacker>(std::move(file), std::move(name), charset);
  if (!source->found()) return nullptr;
  return source;
}

}  // namespace epsfs::tools

#include <archive.h>
#include <archive_entry.h>
#include <fcntl.h>

#include <boost/algorithm/string/case_conv.hpp>
#include <cstring>
#include <filesystem>
#include <utility>

#include "base/error.h"
#include "base/units.h"
#include "tools/transfer/archive/archive_entry.h"
#include "tools/transfer/archive/pax.h"
#include "tools/transfer/ends.h"
#include "tools/transfer/host.h"

namespace epsfs::tools {
namespace {

constexpr int kTar = ARCHIVE_FORMAT_TAR_PAX_INTERCHANGE;
constexpr int kCpio = ARCHIVE_FORMAT_CPIO_SVR4_NOCRC;

struct ArchiveKind {
  int format = kTar;
  int filter = ARCHIVE_FILTER_NONE;
};

std::optional<ArchiveKind> KindOf(std::string_view typed_path) {
  const std::string path = boost::to_lower_copy(std::string(typed_path));
  if (path == "-") return ArchiveKind{};
  if (path.ends_with(".zip")) return ArchiveKind{ARCHIVE_FORMAT_ZIP};
  if (path.ends_with(".tgz")) return ArchiveKind{kTar, ARCHIVE_FILTER_GZIP};
  if (path.ends_with(".txz")) return ArchiveKind{kTar, ARCHIVE_FILTER_XZ};
  if (path.ends_with(".tzst")) return ArchiveKind{kTar, ARCHIVE_FILTER_ZSTD};
  if (path.ends_with(".tbz2") || path.ends_with(".tbz"))
    return ArchiveKind{kTar, ARCHIVE_FILTER_BZIP2};
  for (const auto& [ending, filter] : {std::pair{"", ARCHIVE_FILTER_NONE},
                                       {".gz", ARCHIVE_FILTER_GZIP},
                                       {".xz", ARCHIVE_FILTER_XZ},
                                       {".zst", ARCHIVE_FILTER_ZSTD},
                                       {".bz2", ARCHIVE_FILTER_BZIP2},
                                       {".lz4", ARCHIVE_FILTER_LZ4}}) {
    if (path.ends_with(std::string(".tar") + ending)) return ArchiveKind{kTar, filter};
    if (path.ends_with(std::string(".cpio") + ending)) return ArchiveKind{kCpio, filter};
  }
  return std::nullopt;
}

// Where the archive goes: standard output, or a file that has a temporary name until Commit.
class ArchiveFile {
 public:
  explicit ArchiveFile(const Destination& destination) : path_(destination.path) {
    if (path_ == "-") {
      if (isatty(STDOUT_FILENO) != 0) Fail(EINVAL, "will not write an archive to a terminal");
      file_ = FileDescriptor(dup(STDOUT_FILENO));
      return;
    }
    if (struct stat old{}; lstat(path_.c_str(), &old) == 0) {
      if (HostFileAt(path_) == HostFileAt(destination.volume)) {
        Fail(EINVAL, "{} is the volume itself", path_);
      }
      if (!destination.overwrite) Fail(EEXIST, "{} exists; -f replaces it", path_);
    }
    const std::string partial_path = fmt::format("{}.{}.part", path_, getpid());
    file_ = FileDescriptor(
        open(partial_path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, DEFFILEMODE));
    if (!file_) FailErrno("cannot create {}", path_);
    partial_path_ = partial_path;
  }
  ~ArchiveFile() {
    if (!partial_path_.empty()) unlink(partial_path_.c_str());
  }

  int get() const { return file_.get(); }
  std::string name() const { return path_ == "-" ? "standard output" : path_; }

  void Commit() {
    if (partial_path_.empty()) return;
    if (fsync(get()) != 0 || rename(partial_path_.c_str(), path_.c_str()) != 0) {
      FailErrno("cannot write {}", path_);
    }
    partial_path_.clear();
    const FileDescriptor folder(
        open(std::filesystem::absolute(path_).parent_path().c_str(), O_RDONLY | O_CLOEXEC));
    if (folder && fsync(folder.get()) != 0 && errno != EINVAL) FailErrno("cannot sync {}", path_);
  }

 private:
  const std::string path_;
  std::string partial_path_;
  FileDescriptor file_;
};

using ArchiveWriter = std::unique_ptr<archive, int (*)(archive*)>;

// Two of libarchive's writers work in a row: writer_ makes the format, and output_ compresses the
// result and writes the file. Between the two, CompleteTarHeaders corrects a tar's headers.
class ArchivePacker final : public Sink {
 public:
  explicit ArchivePacker(const Destination& destination)
      : format_(KindOf(destination.path)->format),
        shortfall_(destination.shortfall),
        warning_(destination.warning),
        file_(destination) {
    if (!output_ || !writer_) throw std::bad_alloc();
    OpenOutput(KindOf(destination.path)->filter);
    Require(archive_write_set_format(writer(), format_));
    Require(archive_write_set_bytes_per_block(writer(), 0));
    Require(archive_write_open(writer(), this, nullptr, PassOn, nullptr));
  }
  // An unfinished archive gets no end marker, so that nobody takes it for a whole one.
  ~ArchivePacker() override {
    if (finished_) return;
    archive_write_fail(writer());
    archive_write_fail(output_.get());
  }

  void Begin(const Member& member) override {
    member_ = nullptr;
    position_ = 0;
    if (format_ == ARCHIVE_FORMAT_ZIP && member.path == ".") return;
    archive_entry* entry = archive_entry_clear(entry_.get());
    FillEntry(member, entry);
    if (format_ == kTar) {
      FillTarExtensions(member, entry);
    } else {
      ReportWhatOnlyTarKeeps(member);
    }
    if (format_ == kCpio) {
      archive_entry_set_ino64(entry, static_cast<int64_t>(member.inode));
      archive_entry_set_nlink(entry, member.links);
      // A member of this name would be the end of the archive.
      if (member.path == "TRAILER!!!") archive_entry_copy_pathname(entry, "./TRAILER!!!");
    }

    // In a zip, libarchive would otherwise mark every name as UTF-8.
    if (format_ == ARCHIVE_FORMAT_ZIP) names_.UseOnlyIfUtf8(member.path);
    if (format_ == kTar) headers_.emplace();
    const int result = archive_write_header(writer(), entry);
    const std::optional<std::string> headers = std::exchange(headers_, std::nullopt);
    if (result == ARCHIVE_FAILED) Fail(EINVAL, "{}", Reason(writer()));
    if (result != ARCHIVE_WARN) {
      Require(result);
    } else if (!IsAboutCharset(Reason(writer()))) {
      shortfall_(member.path, Reason(writer()));
    }
    if (headers) {
      const std::string complete = CompleteTarHeaders(*headers, member);
      Require(archive_write_data(output_.get(), complete.data(), complete.size()));
    }
    member_ = &member;
  }

  void Write(uint64_t offset, std::string_view bytes) override {
    PassHole(offset);
    Append(bytes);
  }

  void End() override {
    if (member_ == nullptr) return;
    PassHole(member_->size_bytes);
    Require(archive_write_finish_entry(writer()));
    member_ = nullptr;
  }

  void Abandon() override {
    if (member_ == nullptr) return;
    Fail(EIO, "an archive cannot go on without the rest of {}; an export to a directory can",
         member_->path);
  }

  void Finish() override {
    Require(archive_write_close(writer()));
    Require(archive_write_close(output_.get()));
    finished_ = true;
    file_.Commit();
  }

  // cpio finds its links by their inode numbers, and zip has none.
  bool takes_hard_links() const override { return format_ == kTar; }

 private:
  archive* writer() const { return writer_.get(); }

  void OpenOutput(int filter) {
    archive* output = output_.get();
    Require(archive_write_set_format_raw(output));
    Require(archive_write_add_filter(output, filter));
    Require(archive_write_set_bytes_per_block(output, static_cast<int>(zeros_.size())));
    Require(archive_write_set_bytes_in_last_block(output, 1));
    Require(archive_write_open_fd(output, file_.get()));
    archive_entry_set_filetype(entry_.get(), AE_IFREG);
    Require(archive_write_header(output, entry_.get()));
  }

  // Receives the output of writer_. An exception must not pass through libarchive.
  static la_ssize_t PassOn(archive* /*writer*/, void* self, const void* bytes, size_t size) {
    auto& packer = *static_cast<ArchivePacker*>(self);
    if (!packer.headers_) return archive_write_data(packer.output_.get(), bytes, size);
    try {
      packer.headers_->append(static_cast<const char*>(bytes), size);
      return static_cast<la_ssize_t>(size);
    } catch (const std::bad_alloc&) {
      archive_set_error(packer.writer(), ENOMEM, "out of memory");
      return ARCHIVE_FATAL;
    }
  }

  void ReportWhatOnlyTarKeeps(const Member& member) const {
    if (!member.xattrs.empty()) {
      shortfall_(member.path, "only a tar archive keeps its extended attributes and ACLs");
    }
    // libarchive would silently clamp such a time, or wrap it around.
    if (!std::in_range<uint32_t>(member.status.modified->seconds)) {
      shortfall_(member.path, "only a tar archive keeps a time before 1970 or after 2105");
    }
    if (member.status.modified->nanoseconds != 0) {
      warning_("times are cut to whole seconds; only a tar archive keeps the fractions");
    }
    if (format_ == ARCHIVE_FORMAT_ZIP && member.links > 1 && !S_ISDIR(member.type)) {
      warning_("a zip archive has no hard links, so each name of a file becomes a copy");
    }
  }

  static std::string Reason(archive* failed) {
    const char* reason = archive_error_string(failed);
    return reason != nullptr ? reason : "libarchive gives no reason";
  }

  // Checks a result of either writer. A failure of output_ is the cause of any failure of writer_.
  void Require(la_ssize_t result) const {
    if (result >= ARCHIVE_OK) return;
    archive* failed = archive_error_string(output_.get()) != nullptr ? output_.get() : writer();
    const int code = archive_errno(failed);
    Fail(EIO, "cannot write {}: {}", file_.name(), code > 0 ? std::strerror(code) : Reason(failed));
  }

  void Append(std::string_view bytes) {
    while (!bytes.empty()) {
      const la_ssize_t done = archive_write_data(writer(), bytes.data(), bytes.size());
      Require(done > 0 ? done : ARCHIVE_FATAL);
      position_ += done;
      bytes.remove_prefix(done);
    }
  }

  // libarchive wants to be given a hole's zeros, though it stores none of them in a tar.
  void PassHole(uint64_t end) {
    while (position_ < end) Append(std::string_view(zeros_).substr(0, end - position_));
  }

  const int format_;
  const Shortfall shortfall_;
  const Warning warning_;
  const Utf8Names names_;
  const std::string zeros_ = std::string(kMiB, '\0');
  ArchiveFile file_;
  std::optional<std::string> headers_;  // Collects a tar member's headers from writer_.
  const ArchiveWriter output_{archive_write_new(), archive_write_free};
  const ArchiveWriter writer_{archive_write_new(), archive_write_free};
  const ArchiveEntry entry_ = NewArchiveEntry();
  bool finished_ = false;
  const Member* member_ = nullptr;  // Set from a member's header to its end.
  uint64_t position_ = 0;
};

}  // namespace

bool IsArchiveName(std::string_view path) { return KindOf(path).has_value(); }

std::unique_ptr<Sink> ArchiveSink(const Destination& destination) {
  return std::make_unique<ArchivePacker>(destination);
}

}  // namespace epsfs::tools

#include "tools/transfer/streams.h"

#define ZLIB_CONST
#include <archive.h>
#include <poll.h>
#include <sys/stat.h>
#include <zlib.h>

#include "base/error.h"
#include "base/units.h"

namespace epsfs::tools {
namespace {

constexpr size_t kStreamBufferBytes = 256 * kKiB;
constexpr size_t kMagicBytes = 6;
constexpr int kSilenceMilliseconds = 100;

// libarchive's own gzip filter does not verify the checksum.
class Gunzip final : public Stream {
 public:
  explicit Gunzip(Stream& input) : input_(input) {
    constexpr int kGzipWrapper = 16;
    if (inflateInit2(&state_, MAX_WBITS + kGzipWrapper) != Z_OK) throw std::bad_alloc();
  }
  Gunzip(const Gunzip&) = delete;
  Gunzip& operator=(const Gunzip&) = delete;
  ~Gunzip() override { inflateEnd(&state_); }

  std::string_view Next() override {
    state_.next_out = reinterpret_cast<Bytef*>(buffer_.data());
    state_.avail_out = kStreamBufferBytes;
    while (state_.avail_out == kStreamBufferBytes && Refill()) {
      const int result = inflate(&state_, Z_NO_FLUSH);
      between_members_ = result == Z_STREAM_END;
      if (between_members_) {
        inflateReset(&state_);
      } else if (result != Z_OK) {
        Fail(EBADMSG, "gzip: {}", state_.msg != nullptr ? state_.msg : "the data ends early");
      }
    }
    return {buffer_.data(), kStreamBufferBytes - state_.avail_out};
  }

 private:
  // False at the end. Another member may follow the first, and so may padding.
  bool Refill() {
    if (state_.avail_in == 0) {
      const std::string_view more = input_.Next();
      state_.next_in = reinterpret_cast<const Bytef*>(more.data());
      state_.avail_in = static_cast<uInt>(more.size());
    }
    return !between_members_ || (state_.avail_in > 0 && *state_.next_in != 0);
  }

  Stream& input_;
  z_stream state_{};
  bool between_members_ = false;
  std::vector<char> buffer_ = std::vector<char>(kStreamBufferBytes);
};

// A reader of its own, since that of the archive stops at the last member, before the checksum.
class Unfilter final : public Stream {
 public:
  Unfilter(Stream& input, int filter) {
    archive_read_support_filter_by_code(reader_.get(), filter);
    archive_read_support_format_raw(reader_.get());
    archive_entry* entry = nullptr;
    if (reader_.Open(input) != ARCHIVE_OK ||
        archive_read_next_header(reader_.get(), &entry) != ARCHIVE_OK) {
      Fail(EBADMSG, "{}", reader_.Reason());
    }
  }

  std::string_view Next() override {
    const void* bytes = nullptr;
    size_t size = 0;
    la_int64_t offset = 0;
    const int result = archive_read_data_block(reader_.get(), &bytes, &size, &offset);
    if (result == ARCHIVE_EOF) return {};
    if (result != ARCHIVE_OK) Fail(EBADMSG, "{}", reader_.Reason());
    return {static_cast<const char*>(bytes), size};
  }

 private:
  ArchiveReader reader_;
};

}  // namespace

FileStream::FileStream(FileDescriptor file) : file_(std::move(file)), buffer_(kStreamBufferBytes) {
  if (struct stat status{}; fstat(file_.get(), &status) == 0 && S_ISREG(status.st_mode)) {
    size_bytes_ = status.st_size;
  }
}

size_t FileStream::ReadSome(size_t at) {
  for (pollfd input{file_.get(), POLLIN};
       !size_bytes_ && poll(&input, 1, kSilenceMilliseconds) <= 0;) {
    observer_(0);
  }
  const ssize_t size = TEMP_FAILURE_RETRY(read(file_.get(), &buffer_[at], buffer_.size() - at));
  if (size < 0) FailErrno("reading failed");
  observer_(size);
  return size;
}

std::string_view FileStream::Next() {
  return {buffer_.data(), peeked_bytes_ > 0 ? std::exchange(peeked_bytes_, 0) : ReadSome(0)};
}

std::string_view FileStream::Peek() {
  for (size_t size = 1; size > 0 && peeked_bytes_ < kMagicBytes; peeked_bytes_ += size) {
    size = ReadSome(peeked_bytes_);
  }
  return {buffer_.data(), peeked_bytes_};
}

int64_t FileStream::Seek(int64_t offset, int whence) {
  const off_t position = lseek(file_.get(), offset, whence);
  if (position < 0) FailErrno("seeking failed");
  peeked_bytes_ = 0;
  return position;
}

std::unique_ptr<Stream> Decompressed(FileStream& file) {
  const std::string_view start = file.Peek();
  if (start.starts_with("\x1f\x8b")) return std::make_unique<Gunzip>(file);
  for (const auto& [magic, filter] : {std::pair{"\3757zXZ", ARCHIVE_FILTER_XZ},
                                      {"\x28\xb5\x2f\xfd", ARCHIVE_FILTER_ZSTD},
                                      {"\x50\x2a\x4d\x18", ARCHIVE_FILTER_ZSTD},  // Of pzstd.
                                      {"BZh", ARCHIVE_FILTER_BZIP2},
                                      {"\x04\x22\x4d\x18", ARCHIVE_FILTER_LZ4}}) {
    if (start.starts_with(magic)) return std::make_unique<Unfilter>(file, filter);
  }
  return nullptr;
}

ArchiveReader::ArchiveReader() : reader_(archive_read_new(), archive_read_free) {
  if (!reader_) throw std::bad_alloc();
}

// An exception must not pass through libarchive.
template <typename Work>
int64_t ArchiveReader::Guarded(void* self, const Work& work) {
  auto& reader = *static_cast<ArchiveReader*>(self);
  try {
    return work(reader);
  } catch (...) {
    reader.failure_ = std::current_exception();
    return ARCHIVE_FATAL;
  }
}

int ArchiveReader::Open(Stream& stream, FileStream* seekable) {
  stream_ = &stream;
  seekable_ = seekable;
  archive_read_set_callback_data(get(), this);
  archive_read_set_read_callback(get(), [](archive*, void* self, const void** bytes) -> la_ssize_t {
    return Guarded(self, [&](ArchiveReader& reader) {
      const std::string_view next = reader.stream_->Next();
      *bytes = next.data();
      return std::ssize(next);
    });
  });
  if (seekable != nullptr) {
    archive_read_set_seek_callback(get(), [](archive*, void* self, la_int64_t offset, int whence) {
      return Guarded(self,
                     [&](ArchiveReader& reader) { return reader.seekable_->Seek(offset, whence); });
    });
  }
  return archive_read_open1(get());
}

void ArchiveReader::RequireSoundStream() const {
  if (failure_) std::rethrow_exception(failure_);
}

std::string ArchiveReader::Reason() const {
  RequireSoundStream();
  const char* reason = archive_error_string(get());
  return reason != nullptr ? reason : "it ends early";
}

}  // namespace epsfs::tools

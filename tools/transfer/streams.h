// The bytes of an archive, from its file and through its decompression.
#pragma once

#include <exception>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/file_descriptor.h"

struct archive;

namespace epsfs::tools {

class Stream {
 public:
  virtual ~Stream() = default;

  // Valid until the next call, and empty at the end.
  virtual std::string_view Next() = 0;
};

class FileStream final : public Stream {
 public:
  explicit FileStream(FileDescriptor file);

  std::string_view Next() override;
  // The start of the file, which Next then gives too.
  std::string_view Peek();
  // As lseek(2).
  int64_t Seek(int64_t offset, int whence);
  // None for a pipe.
  std::optional<uint64_t> size_bytes() const { return size_bytes_; }

  // It hears of the bytes read, and of none while a pipe is silent. It may throw.
  void Observe(std::function<void(uint64_t bytes)> observer) {
    observer_ = std::move(observer);
    observer_(unobserved_bytes_);
  }

 private:
  size_t ReadSome(size_t at);

  const FileDescriptor file_;
  std::optional<uint64_t> size_bytes_;
  std::vector<char> buffer_;
  size_t peeked_bytes_ = 0;
  uint64_t unobserved_bytes_ = 0;
  std::function<void(uint64_t)> observer_ = [this](uint64_t bytes) { unobserved_bytes_ += bytes; };
};

// None unless the file is compressed. Whoever reads it to the end has had every checksum verified.
std::unique_ptr<Stream> Decompressed(FileStream& file);

// One of libarchive's readers, on a stream.
class ArchiveReader {
 public:
  ArchiveReader();

  archive* get() const { return reader_.get(); }
  // Returns libarchive's result. Given `seekable`, that must be the stream.
  int Open(Stream& stream, FileStream* seekable = nullptr);
  // Throws what the stream threw, which libarchive only knows as a failure.
  void RequireSoundStream() const;
  // The reason for the last failure or warning. It does the above first.
  std::string Reason() const;

 private:
  template <typename Work>
  static int64_t Guarded(void* self, const Work& work);

  const std::unique_ptr<archive, int (*)(archive*)> reader_;
  Stream* stream_ = nullptr;
  FileStream* seekable_ = nullptr;
  std::exception_ptr failure_;
};

}  // namespace epsfs::tools

#include "tools/transfer/archive/streams.h"

#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>

#include "base/error.h"
#include "base/units.h"

namespace epsfs::tools {
namespace {

constexpr size_t kStreamBufferBytes = 256 * kKiB;
constexpr size_t kLookBackBytes = 4 * kKiB;
constexpr size_t kMaxHeldBytes = 256 * kMiB;
constexpr int kSilenceMilliseconds = 100;

}  // namespace

FileStream::FileStream(FileDescriptor file, const char* failure_message)
    : file_(std::move(file)), failure_message_(failure_message) {
  if (struct stat status{}; fstat(file_.get(), &status) == 0 && S_ISREG(status.st_mode)) {
    size_bytes_ = status.st_size;
  }
}

size_t FileStream::Read(std::span<char> out) {
  for (pollfd input{file_.get(), POLLIN};
       !size_bytes_ && poll(&input, 1, kSilenceMilliseconds) <= 0;) {
    observer_(0);
  }
  const ssize_t size = TEMP_FAILURE_RETRY(read(file_.get(), out.data(), out.size()));
  if (size < 0) FailErrno("{}", failure_message_);
  observer_(size);
  return size;
}

std::string FileStream::ReadAt(uint64_t offset, size_t size_bytes) const {
  std::string bytes(size_bytes, '\0');
  for (size_t done = 0; done < size_bytes;) {
    const ssize_t size = TEMP_FAILURE_RETRY(
        pread(file_.get(), &bytes[done], size_bytes - done, static_cast<off_t>(offset + done)));
    if (size < 0) FailErrno("{}", failure_message_);
    if (size == 0) Fail(EBADMSG, "it ends early");
    done += size;
  }
  return bytes;
}

BufferedStream::BufferedStream(Stream& source) : source_(source), buffer_(kStreamBufferBytes) {}

std::string_view BufferedStream::Peek(size_t wanted_bytes) {
  while (filled_ - next_ < wanted_bytes && !ended_) {
    MakeRoom();
    const size_t size = source_.Read(std::span(buffer_).subspan(filled_));
    filled_ += size;
    ended_ = size == 0;
  }
  return {buffer_.data() + next_, filled_ - next_};
}

std::string_view BufferedStream::Take() {
  const std::string_view bytes = Peek();
  Skip(bytes.size());
  return bytes;
}

uint64_t BufferedStream::SkipZeros() {
  const uint64_t from = position();
  for (std::string_view bytes = Peek(); bytes.starts_with('\0'); bytes = Peek()) {
    Skip(std::min(bytes.find_first_not_of('\0'), bytes.size()));
  }
  return position() - from;
}

std::string_view BufferedStream::Between(uint64_t from, uint64_t to) const {
  return {buffer_.data() + IndexOf(from), IndexOf(to) - IndexOf(from)};
}

size_t BufferedStream::IndexOf(uint64_t position) const {
  if (position < start_ || position > start_ + filled_) {
    Fail(EIO, "libarchive has read further ahead than epsfs can follow");
  }
  return position - start_;
}

void BufferedStream::MakeRoom() {
  const auto has_room = [&] { return buffer_.size() - filled_ >= kStreamBufferBytes / 2; };
  if (has_room()) return;
  const size_t dropped =
      IndexOf(std::min(held_from_, position() - std::min(next_, kLookBackBytes)));
  std::memmove(buffer_.data(), buffer_.data() + dropped, filled_ - dropped);
  start_ += dropped;
  next_ -= dropped;
  filled_ -= dropped;
  if (has_room()) return;
  if (buffer_.size() >= kMaxHeldBytes) Fail(EBADMSG, "the headers of a member have no end");
  buffer_.resize(2 * buffer_.size());
}

}  // namespace epsfs::tools

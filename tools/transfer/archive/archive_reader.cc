#include "tools/transfer/archive/archive_reader.h"

#include <archive.h>

#include <utility>

#include "tools/transfer/archive/archive_entry.h"

namespace epsfs::tools {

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

void ArchiveReader::Open(Next next, Seek seek) {
  next_ = std::move(next);
  seek_ = std::move(seek);
  archive_read_set_callback_data(get(), this);
  archive_read_set_read_callback(get(), [](archive*, void* self, const void** bytes) -> la_ssize_t {
    return Guarded(self, [&](ArchiveReader& reader) {
      const std::string_view more = reader.next_();
      *bytes = more.data();
      return std::ssize(more);
    });
  });
  if (seek_) {
    archive_read_set_seek_callback(get(), [](archive*, void* self, la_int64_t offset, int whence) {
      return Guarded(self, [&](ArchiveReader& reader) { return reader.seek_(offset, whence); });
    });
  }
  Require(archive_read_open1(get()));
}

uint64_t ArchiveReader::consumed_bytes() const { return archive_filter_bytes(get(), -1); }

ArchiveReader::Header ArchiveReader::NextHeader() {
  Header header;
  const int result = archive_read_next_header(get(), &header.entry);
  if (failure_) std::rethrow_exception(failure_);
  if (result == ARCHIVE_EOF) return {};
  if (result == ARCHIVE_FATAL || result == ARCHIVE_RETRY) Fail(EBADMSG, "{}", Reason());
  header.usable = result != ARCHIVE_FAILED;
  if (!header.usable || (result != ARCHIVE_OK && !IsAboutCharset(Reason()))) {
    header.complaint = archive_error_string(get()) != nullptr ? Reason() : "";
  }
  return header;
}

std::optional<std::string> ArchiveReader::ReadContents(
    uint64_t size_bytes, const std::function<void(uint64_t offset, std::string_view)>& take) {
  for (uint64_t end = 0; size_bytes > 0;) {
    const void* bytes = nullptr;
    size_t size = 0;
    la_int64_t offset = 0;
    const int result = archive_read_data_block(get(), &bytes, &size, &offset);
    if (result == ARCHIVE_EOF) break;
    if (result == ARCHIVE_FATAL) Require(result);
    if (result != ARCHIVE_OK) return Reason();
    if (size == 0) continue;
    if (std::cmp_less(offset, end) || offset + size > size_bytes) {
      return "its contents do not fit its size";
    }
    take(offset, {static_cast<const char*>(bytes), size});
    end = offset + size;
  }
  return std::nullopt;
}

void ArchiveReader::SkipContents() { Require(archive_read_data_skip(get())); }

void ArchiveReader::Require(int64_t result) const {
  if (result < ARCHIVE_OK || failure_) Fail(EBADMSG, "{}", Reason());
}

// If a callback threw, that exception is the real reason, which libarchive does not know.
std::string ArchiveReader::Reason() const {
  if (failure_) std::rethrow_exception(failure_);
  const char* reason = archive_error_string(get());
  return reason != nullptr ? reason : "it ends early";
}

void SendBytes(uint64_t offset, std::string_view bytes, Feed& feed) {
  while (!bytes.empty()) {
    const std::span<char> room = feed.Room(bytes.size());
    bytes.remove_prefix(bytes.copy(room.data(), room.size()));
    feed.Fill(offset, room.size());
    offset += room.size();
  }
}

}  // namespace epsfs::tools

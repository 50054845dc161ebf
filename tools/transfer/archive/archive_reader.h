// Wraps a reader of libarchive's, so that its callbacks may throw. Not thread-safe.
#pragma once

#include <exception>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>

#include "base/error.h"
#include "tools/transfer/archive/streams.h"
#include "tools/transfer/transfer.h"

struct archive;
struct archive_entry;

namespace epsfs::tools {

// Damage that ends the archive is thrown as EBADMSG. What a callback throws is thrown again.
class ArchiveReader {
 public:
  // Gives the next bytes, which stay valid until the next call, or none at the end.
  using Next = std::function<std::string_view()>;
  // As lseek(2).
  using Seek = std::function<int64_t(int64_t offset, int whence)>;

  struct Header {
    std::string Explanation() const {
      return complaint->empty() ? "its header is malformed" : *complaint;
    }

    archive_entry* entry = nullptr;  // None at the end of the archive.
    // What libarchive found wrong with the member, if anything. It is empty if no reason is given.
    std::optional<std::string> complaint;
    bool usable = true;
  };

  ArchiveReader();

  // For enabling formats and filters, before Open.
  archive* get() const { return reader_.get(); }
  void Open(Next next, Seek seek = nullptr);
  // How many of the bytes from `next` libarchive has parsed. It may have fetched more.
  uint64_t consumed_bytes() const;

  Header NextHeader();
  // Passes the member's contents to `take`, in ascending order. Returns what is wrong with this
  // member alone, if anything.
  std::optional<std::string> ReadContents(
      uint64_t size_bytes, const std::function<void(uint64_t offset, std::string_view)>& take);
  // Moves to where the next member's headers start.
  void SkipContents();
  // Throws unless a result of libarchive's is a success.
  void Require(int64_t result) const;

 private:
  template <typename Work>
  static int64_t Guarded(void* self, const Work& work);
  std::string Reason() const;

  Next next_;
  Seek seek_;
  std::exception_ptr failure_;
  const std::unique_ptr<archive, int (*)(archive*)> reader_;
};

// Copies `bytes`, which lie at `offset` in the current member, into the feed.
void SendBytes(uint64_t offset, std::string_view bytes, Feed& feed);

// Runs `work`, and adds to any failure the archive's name and the last member that was seen.
template <typename Work>
std::invoke_result_t<Work> Explaining(const std::string& name, const std::string& last_path,
                                      const Work& work) {
  try {
    return work();
  } catch (const Error& error) {
    Fail(error.code(), "{}{}{}: {}", name,
         error.code() == EBADMSG ? " is truncated or damaged" : "",
         last_path.empty() ? "" : ", at or after " + last_path, error.what());
  }
}

}  // namespace epsfs::tools

// The volume's values, as replies to the kernel.
#pragma once

#include <fuse_lowlevel.h>

#include <span>

#include "fs/fuse/adapter.h"

namespace epsfs::fuse {

inline Adapter& AdapterOf(fuse_req_t request) {
  return *static_cast<Adapter*>(fuse_req_userdata(request));
}

bool IsSetidFile(const Attributes& attributes);

// This thread's memory for a reply, cut to `size` if it is longer.
std::span<char> ReplyBuffer(size_t size);

// `error` is an errno, or 0 for a success that returns nothing.
inline void ReplyStatus(fuse_req_t request, int error) { fuse_reply_err(request, error); }
void ReplyAttributes(fuse_req_t request, const Attributes& attributes);
void ReplyStatx(fuse_req_t request, const Attributes& attributes);
// Attributes with no inode number say that the name is absent. False if the request has been
// answered already, because its caller was killed.
bool ReplyEntry(fuse_req_t request, const Attributes& attributes);
void ReplyOpenedEntry(fuse_req_t request, const Attributes& attributes);
// With no room given, the caller is asking for the size.
void ReplyXattr(fuse_req_t request, std::string_view bytes, size_t room);

// A reply to READDIRPLUS, as it is being filled.
class DirectoryReply {
 public:
  DirectoryReply(fuse_req_t request, size_t size) : request_(request), buffer_(ReplyBuffer(size)) {}

  // False if it does not fit.
  bool Add(const DirectoryEntry& entry);
  bool empty() const { return used_ == 0; }
  void Send() const { fuse_reply_buf(request_, buffer_.data(), used_); }

 private:
  fuse_req_t request_;
  std::span<char> buffer_;
  size_t used_ = 0;
};

}  // namespace epsfs::fuse

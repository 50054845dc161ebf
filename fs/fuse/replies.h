// Turns the volume's results into replies, and decides how long the kernel may cache them. Each
// Reply function answers its request, after which the fuse_req_t must not be used again.
#pragma once

#include <fuse_lowlevel.h>

#include <span>

#include "fs/fuse/adapter.h"
#include "fs/fuse/buffers.h"

namespace epsfs::fuse {

inline Adapter& AdapterOf(fuse_req_t request) {
  return *static_cast<Adapter*>(fuse_req_userdata(request));
}

bool IsSetidFile(const Attributes& attributes);

// `error` is an errno, or 0 for a success that returns nothing.
inline void ReplyStatus(fuse_req_t request, int error) { fuse_reply_err(request, error); }
void ReplyAttributes(fuse_req_t request, const Attributes& attributes);
void ReplyStatx(fuse_req_t request, const Attributes& attributes);
// Attributes with no inode number say that the name is absent. Returns false if the kernel did not
// take the entry, because the caller was killed and the request has been answered already.
bool ReplyEntry(fuse_req_t request, const Attributes& attributes);
void ReplyOpenedEntry(fuse_req_t request, const Attributes& attributes);
// A `room` of 0 asks only for the size. Otherwise bytes that do not fit give ERANGE.
void ReplyXattr(fuse_req_t request, std::string_view bytes, size_t room);

// A reply to READDIRPLUS, as it is being filled.
class DirectoryReply {
 public:
  DirectoryReply(fuse_req_t request, size_t size);

  // Returns false, and adds nothing, if the entry does not fit.
  bool Add(const DirectoryEntry& entry);
  bool empty() const { return used_ == 0; }
  void Send() const { fuse_reply_buf(request_, loan_->Use(used_).data(), used_); }

 private:
  fuse_req_t request_;
  BufferPool::Loan loan_;
  std::span<char> buffer_;
  size_t used_ = 0;
};

}  // namespace epsfs::fuse

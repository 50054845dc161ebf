// SEEK_DATA and SEEK_HOLE, with the stores through mappings that are still in the kernel's cache.
//
// Calling every cached hole data would be safe, but a copy would then read it, read-ahead would
// cache the next hole, and so on through the whole file. So the daemon looks: it asks the kernel
// for the pages (FUSE_NOTIFY_RETRIEVE), and a cached hole is data only if it has bytes other than
// zero. The kernel sends the pages as a request of their own, and no thread waits for that. Having
// the pages written back instead would block a thread in the kernel, where no signal could end it.
#pragma once

#include <fuse_lowlevel.h>

#include "fs/fuse/adapter.h"

namespace epsfs::fuse {

// Answers an LSEEK, now or once the kernel has sent the pages that it depends on.
void Seek(Adapter& adapter, fuse_req_t request, NodeId node, off_t offset, int whence,
          fuse_file_info* file);

// libfuse's callback for those pages.
void ResumeSeek(fuse_req_t delivery, void* search, NodeId node, off_t offset, fuse_bufvec* pages);

}  // namespace epsfs::fuse

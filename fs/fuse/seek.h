// Answers SEEK_DATA and SEEK_HOLE, allowing for data that exists only in the kernel's page cache
// because it was stored through a mapping. cached_holes.h says which holes may hide such data.
//
// Reporting every cached hole as data would be safe, but a copy would then read the hole,
// read-ahead would cache the next hole, and so on through the file. So the daemon asks the kernel
// for the pages (FUSE_NOTIFY_RETRIEVE), and reports data only where a byte is not zero. The pages
// arrive as a separate request, so no thread waits for them. Asking for a write-back instead would
// block a thread in the kernel, where no signal could end it.
#pragma once

#include <fuse_lowlevel.h>

#include "fs/fuse/adapter.h"

namespace epsfs::fuse {

// Answers an LSEEK, now or once the kernel has sent the pages that it depends on.
void Seek(Adapter& adapter, fuse_req_t request, NodeId node, off_t offset, int whence,
          fuse_file_info* file);

// Continues a Seek. libfuse calls this when the kernel has sent the pages that the Seek asked for.
void ResumeSeek(fuse_req_t delivery, void* search, NodeId node, off_t offset, fuse_bufvec* pages);

}  // namespace epsfs::fuse

// The handlers of the kernel's requests. Each handler calls the volume and sends the reply.
#pragma once

#include <fuse_lowlevel.h>

namespace epsfs::fuse {

// The table to give to libfuse, whose user data must be an Adapter. Handlers run on many threads.
fuse_lowlevel_ops Handlers();

}  // namespace epsfs::fuse

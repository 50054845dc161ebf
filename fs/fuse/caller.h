// Who sent a request. FUSE gives only ids; groups and capabilities have to be read from /proc.
#pragma once

#include <fuse_lowlevel.h>

#include "fs/types.h"

namespace epsfs::fuse {

Caller CallerOf(fuse_req_t request);

// Whether the caller may change a file without clearing its setuid and setgid bits. It is slow.
bool HasFsetid(fuse_req_t request);

}  // namespace epsfs::fuse

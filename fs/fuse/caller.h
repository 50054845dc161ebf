// Who sent a request. FUSE gives only ids; groups and capabilities have to be read from /proc.
#pragma once

#include <fuse_lowlevel.h>

#include "fs/types.h"

namespace epsfs::fuse {

Caller CallerOf(fuse_req_t request);

// Whether the caller may change a file without clearing its setuid and setgid bits. It is slow.
bool HasFsetid(fuse_req_t request);

// Whether a signal is about to end that thread. False if /proc does not show the thread.
bool IsBeingKilled(uint32_t thread);

}  // namespace epsfs::fuse

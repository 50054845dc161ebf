// Finds out about the thread that sent a request. FUSE gives only its user, group and thread id, so
// groups, capabilities and signals are read from /proc, which is slow. Thread-safe.
#pragma once

#include <fuse_lowlevel.h>

#include <cstdint>
#include <optional>

#include "fs/types.h"

namespace epsfs::fuse {

Caller CallerOf(fuse_req_t request);

// Whether the caller has CAP_FSETID, and so may change a file without clearing its set-ID bits.
bool HasFsetid(fuse_req_t request);

// Whether a signal is about to end that thread. False if /proc does not show the thread.
bool IsBeingKilled(uint32_t thread);

// The CPU on which that thread last ran, if /proc shows it. Allocates nothing.
std::optional<int> CpuOf(uint32_t thread);

}  // namespace epsfs::fuse

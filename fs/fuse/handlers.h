// libfuse's low-level operations, each a call on a Volume and a reply.
#pragma once

#include <fuse_lowlevel.h>

namespace epsfs::fuse {

// Their user data must be an Adapter.
fuse_lowlevel_ops Handlers();

}  // namespace epsfs::fuse

// A Device on an image in a Ceph cluster, which is named rbd:POOL/IMAGE.
//
// Opening an image takes bounded time. After that, a request waits for as long as the cluster does.
// A process must not fork while it has an image open.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "storage/devices/locked_device.h"

namespace epsfs::rbd {

inline constexpr std::string_view kPrefix = "rbd:";

inline bool IsName(std::string_view volume) { return volume.starts_with(kPrefix); }

enum class Mode : uint8_t {
  kPeek,      // Reads, even while another client writes.
  kRead,      // Is refused while there is a writer, but does not keep a later one out.
  kWrite,     // Holds the image's lock.
  kTakeOver,  // Fences whoever has the lock, and then holds it.
};

struct Options {
  Mode mode = Mode::kRead;
  std::optional<uint64_t> create_bytes;  // Makes the image, unless it exists.
  std::string data_pool;                 // Unless empty, the image must keep its data there.
};

// Throws EBUSY, and names the holder, if the image is in use. ELIBACC if librbd is missing.
std::unique_ptr<LockedDevice> Open(const std::string& name, const Options& options);

// Whether a call made by Open has timed out. That call may still be running in librados, whose
// static destructors are then not safe: the process should end with _Exit.
bool HasAbandonedCall();

}  // namespace epsfs::rbd

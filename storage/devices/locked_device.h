// A Device that other programs could open too. While it is open for writing, they are refused.
#pragma once

#include "storage/devices/device.h"

namespace epsfs {

class LockedDevice : public Device {
 public:
  enum class Access : uint8_t {
    kRead,
    kWrite,
    // Reads whoever writes, and keeps no writer out. Only a snapshot that is held stays readable.
    kReadSnapshot,
  };

  // From now on, others wait for this device instead of being refused. Not thread-safe.
  virtual void AnnounceClosing() = 0;
};

}  // namespace epsfs

// A Device that other programs could open too, with a lock that keeps them out while it is written.
#pragma once

#include "storage/devices/device.h"

namespace epsfs {

class LockedDevice : public Device {
 public:
  enum class Access : uint8_t {
    kRead,
    kWrite,
    // Takes no lock, so a writer may be at work. Only a snapshot that is held stays readable.
    kReadSnapshot,
  };

  // From now on, other programs wait for the close instead of being refused. Not thread-safe.
  virtual void AnnounceClosing() = 0;
};

}  // namespace epsfs

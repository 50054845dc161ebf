// Formats a volume. Filesystem::Create and mkfs.epsfs both do so through CreateVolume.
#pragma once

#include <epsfs/filesystem.h>

#include <optional>
#include <string>

#include "base/environment.h"
#include "storage/uuid.h"

namespace epsfs::lib {

// The choices that mkfs.epsfs has beyond CreateOptions.
struct MkfsOptions {
  std::optional<Uuid> uuid;  // Random by default.
  // See Runtime. If `uuid` is set too, an image is emptied first, so that its bytes are
  // reproducible.
  std::optional<Timestamp> fixed_time;
  bool discard = true;  // Gives the volume's space back to the device first.
};

// Throws an Error, where Filesystem::Create throws a std::system_error.
void CreateVolume(const std::string& volume, const CreateOptions& options, const MkfsOptions& mkfs);

}  // namespace epsfs::lib

// Filesystem::Create, with the further choices that mkfs has.
#pragma once

#include <epsfs/filesystem.h>

#include <optional>
#include <string>

#include "base/environment.h"
#include "storage/uuid.h"

namespace epsfs::lib {

struct MkfsOptions {
  std::optional<Uuid> uuid;             // Random by default.
  std::optional<Timestamp> fixed_time;  // As for a Runtime. With a UUID too, an image is emptied.
  bool discard = true;                  // Gives the volume's space back to the device first.
};

// Throws an Error, where Filesystem::Create throws a std::system_error.
void CreateVolume(const std::string& volume, const CreateOptions& options, const MkfsOptions& mkfs);

}  // namespace epsfs::lib

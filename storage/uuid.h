// The identifier of a volume, or of a snapshot.
#pragma once

#include <array>
#include <cstdint>

namespace epsfs {

using Uuid = std::array<uint8_t, 16>;

}  // namespace epsfs

// What mkfs --from needs to make the same bytes from the same files.
#pragma once

#include <memory>
#include <optional>

#include "base/environment.h"
#include "tools/transfer/transfer.h"

namespace epsfs::tools {

// The time in SOURCE_DATE_EPOCH, unless that is unset or empty. Throws a UsageError.
std::optional<Timestamp> SourceDateEpoch();

// Passes members on to `sink` without what can differ between two copies of one tree:
//
//   - A modification time after `epoch` becomes `epoch`, and the access time becomes the same.
//   - Extended attributes come in the order of their names.
//   - Contents come in the same pieces however they were read, and each block of zeros is a hole.
std::unique_ptr<Sink> ReproducibleSink(std::unique_ptr<Sink> sink, Timestamp epoch);

}  // namespace epsfs::tools

// Opens one snapshot by itself, in a program of its own, while the volume's writer carries on.
//
// A snapshot's segments never move, so the reader needs nothing more from the writer than that the
// snapshot stays. Device::HoldSnapshot sees to that. Only the way to the snapshot, through the
// manifest and the catalog, can be overwritten while it is read; checksums tell when it was.
#pragma once

#include <memory>
#include <string_view>

#include "journal/checkpoint/manifest.h"
#include "journal/store.h"

namespace epsfs {

// A read-only store that has the contents of `options.snapshot`, and no snapshots. Throws ENOENT.
std::unique_ptr<Store> OpenLoneSnapshot(Device& device, const Environment& environment,
                                        StoreOptions options);

// The manifest with that snapshot's trees in place of the live ones. An empty name changes nothing.
Manifest NarrowToSnapshot(Manifest manifest, std::string_view name);

}  // namespace epsfs

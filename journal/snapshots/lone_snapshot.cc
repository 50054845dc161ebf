#include "journal/snapshots/lone_snapshot.h"

#include <optional>

#include "base/error.h"
#include "journal/checkpoint/manifest.h"
#include "storage/devices/fail_stop_device.h"

namespace epsfs {
namespace {

constexpr int kMostReadsOfTheManifest = 100;

// Repeats `read` after EIO if the writer has made a checkpoint, which frees the old manifest.
template <typename Read>
auto RetryAcrossCheckpoints(Device& device, const Read& read) {
  for (int attempt = 1;; ++attempt) {
    const CheckpointNumber before = ReadSuperblock(device).checkpoint;
    try {
      return read();
    } catch (const Error& error) {
      if (error.code() != EIO || attempt == kMostReadsOfTheManifest ||
          ReadSuperblock(device).checkpoint == before) {
        throw;
      }
    }
  }
}

SnapshotId ReadIdOf(Device& device, const Environment& environment, std::string_view name) {
  return RetryAcrossCheckpoints(device, [&] {
    FailStopDevice source(device, environment, /*read_only=*/true);
    const Superblock superblock = ReadSuperblock(source);
    SegmentReader reader(source, environment, superblock.geometry);
    const std::optional<Manifest> roots = Manifest::ReadRoots(superblock, reader);
    if (!roots) FailDamaged("the manifest of {} is damaged", device.name());
    const Catalog catalog =
        roots->catalog_pointer ? Catalog::Decode(reader.Read(roots->catalog_pointer)) : Catalog();
    return catalog.entries[catalog.Find(name)].id;
  });
}

}  // namespace

std::unique_ptr<Store> OpenLoneSnapshot(Device& device, const Environment& environment,
                                        StoreOptions options) {
  // Until the hold is in place, the snapshot can be deleted and another can take its name.
  SnapshotId held{};
  for (SnapshotId id{}; (id = ReadIdOf(device, environment, options.snapshot)) != held; held = id) {
    device.HoldSnapshot(static_cast<uint32_t>(id));
  }
  options.read_only = true;
  options.replay = false;
  return RetryAcrossCheckpoints(
      device, [&] { return std::make_unique<Store>(device, environment, options); });
}

}  // namespace epsfs

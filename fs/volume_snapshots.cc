#include "fs/volume_snapshots.h"

#include "base/error.h"
#include "fs/operation.h"
#include "journal/memory/limits.h"
#include "zones/replication/replication.h"

namespace epsfs {
namespace {

std::string_view RequireSnapshotName(std::string_view name) {
  if (name.size() > kMaxSnapshotNameBytes) {
    Fail(ENAMETOOLONG, "a snapshot's name takes at most {} bytes", kMaxSnapshotNameBytes);
  }
  if (!IsEntryName(name))
    Fail(EINVAL, "'{}' cannot be the name of a snapshot, nor of a file", name);
  return name;
}

StoreSnapshots& WritableSnapshots(const VolumeCore& volume) {
  if (volume.is_snapshot()) Fail(EROFS, "a snapshot cannot be changed");
  return volume.store().snapshots();
}

}  // namespace

void VolumeSnapshots::RollBack(Device& device, const Environment& environment,
                               std::string_view name) {
  Store store(device, environment, {});
  store.snapshots().RollBack(RequireSnapshotName(name));
  store.Close();
}

Snapshot VolumeSnapshots::Receive(Device& device, const Environment& environment,
                                  ByteSource stream) {
  Store store(device, environment, {.logged = false});
  Snapshot snapshot = ReceiveSnapshot(store, std::move(stream));
  store.Close();
  return snapshot;
}

void VolumeSnapshots::Create(std::string_view name) const {
  WritableSnapshots(volume_).Create(RequireSnapshotName(name));
}

void VolumeSnapshots::Delete(std::string_view name) const {
  WritableSnapshots(volume_).Delete(RequireSnapshotName(name));
  Operation(volume_, Intent::kRelease).zones().LoadOrphans();
}

std::vector<Snapshot> VolumeSnapshots::List() const { return volume_.store().snapshots().List(); }

std::unique_ptr<Volume> VolumeSnapshots::Open(std::string_view name) const {
  return std::make_unique<Volume>(volume_.OpenSnapshot(RequireSnapshotName(name)));
}

void VolumeSnapshots::Compare(std::string_view older, std::string_view newer,
                              const std::function<void(const PathChange&)>& visit) const {
  StoreSnapshots& snapshots = volume_.store().snapshots();
  ForEachChange(*snapshots.Open(RequireSnapshotName(older)),
                *snapshots.Open(RequireSnapshotName(newer)), visit);
}

void VolumeSnapshots::Send(std::string_view name, std::string_view since, ByteSink stream,
                           std::string_view sender) const {
  StoreSnapshots& snapshots = volume_.store().snapshots();
  const auto sent =
      snapshots.Use(RequireSnapshotName(name), fmt::format("being sent, by {}", sender));
  const auto base =
      since.empty()
          ? nullptr
          : snapshots.Use(since, fmt::format("the base of a send of '{}', by {}", name, sender));
  SendSnapshot(volume_.store(), name, since, std::move(stream),
               MemoryShares(volume_.options().cache_bytes).send_bytes);
}

}  // namespace epsfs

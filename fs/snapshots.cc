// Snapshots of a volume, and their replication.
#include "base/error.h"
#include "fs/operation.h"
#include "zones/replication.h"

namespace epsfs {
namespace {

// A snapshot shares its volume's cache of nodes and segments, and has only its inodes to itself.
constexpr uint64_t kSnapshotCacheDivisor = 16;

std::string_view RequireSnapshotName(std::string_view name) {
  if (name.size() > kMaxSnapshotNameBytes) {
    Fail(ENAMETOOLONG, "a snapshot's name takes at most {} bytes", kMaxSnapshotNameBytes);
  }
  if (!IsEntryName(name))
    Fail(EINVAL, "'{}' cannot be the name of a snapshot, nor of a file", name);
  return name;
}

}  // namespace

void Volume::RollBack(Device& device, const Environment& environment, std::string_view snapshot) {
  Store store(device, environment, {});
  store.RollBack(RequireSnapshotName(snapshot));
  store.Close();
}

Snapshot Volume::Receive(Device& device, const Environment& environment, ByteSource stream) {
  Store store(device, environment, {.logged = false});
  const Snapshot snapshot = ReceiveSnapshot(store, std::move(stream));
  store.Close();
  return snapshot;
}

void Volume::CreateSnapshot(std::string_view name) {
  store().CreateSnapshot(RequireSnapshotName(name));
}

void Volume::DeleteSnapshot(std::string_view name) {
  store().DeleteSnapshot(RequireSnapshotName(name));
  Operation(*core_, Intent::kRelease).zones().LoadOrphans();
}

std::vector<Snapshot> Volume::snapshots() const { return store().snapshots(); }

std::unique_ptr<Volume> Volume::OpenSnapshot(std::string_view name) const {
  return std::make_unique<Volume>(
      store().OpenSnapshot(RequireSnapshotName(name)), core_->environment(),
      VolumeOptions{.cache_bytes = core_->options().cache_bytes / kSnapshotCacheDivisor,
                    .read_only = true});
}

void Volume::Compare(std::string_view older, std::string_view newer,
                     const std::function<void(const PathChange&)>& visit) const {
  ForEachChange(*store().OpenSnapshot(RequireSnapshotName(older)),
                *store().OpenSnapshot(RequireSnapshotName(newer)), visit);
}

void Volume::Send(std::string_view name, std::string_view since, ByteSink stream,
                  std::string_view sender) const {
  const auto sent =
      store().UseSnapshot(RequireSnapshotName(name), fmt::format("being sent, by {}", sender));
  const auto base =
      since.empty() ? nullptr
                    : store().UseSnapshot(
                          since, fmt::format("the base of a send of '{}', by {}", name, sender));
  SendSnapshot(store(), name, since, std::move(stream));
}

const std::string& Volume::lone_snapshot() const { return core_->lone_snapshot(); }

}  // namespace epsfs

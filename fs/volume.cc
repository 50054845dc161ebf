// The operations on a volume as a whole.
#include "fs/volume.h"

#include <utility>

#include "base/error.h"
#include "fs/operation.h"
#include "journal/memory/limits.h"
#include "journal/snapshots/lone_snapshot.h"
#include "zones/holes.h"
#include "zones/names.h"

namespace epsfs {
namespace {

// About what an empty file takes: its entry and its home, each stored twice.
constexpr uint64_t kBytesPerInode = 256;

StoreOptions StoreOptionsFor(const VolumeOptions& options) {
  return {.memory_bytes = MemoryShares(options.cache_bytes).store_bytes,
          .commit_interval = options.commit_interval,
          .read_only = options.read_only,
          .replay = options.replay,
          .discard = options.discard,
          .logged = options.logged,
          .snapshot = options.snapshot};
}

std::unique_ptr<Store> OpenStore(Device& device, const Environment& environment,
                                 const StoreOptions& options) {
  return options.snapshot.empty() ? std::make_unique<Store>(device, environment, options)
                                  : OpenLoneSnapshot(device, environment, options);
}

}  // namespace

void Volume::Format(Device& device, const Environment& environment,
                    const VolumeFormatOptions& options) {
  Store::Format(device, environment, options.store);
  Store store(device, environment, {});
  const Timestamp now = environment.clock.WallTime();
  Zones::Format(store, options.zone_bytes,
                {.number = kRootInode,
                 .mode = S_IFDIR | 0755,
                 .links = 2,
                 .uid = options.root_uid,
                 .gid = options.root_gid,
                 .accessed = now,
                 .modified = now,
                 .changed = now,
                 .born = now});
  store.Close();
}

Volume::Volume(Device& device, const Environment& environment, const VolumeOptions& options)
    : Volume(std::make_unique<VolumeCore>(OpenStore(device, environment, StoreOptionsFor(options)),
                                          nullptr, environment, options)) {}

Volume::Volume(std::unique_ptr<VolumeCore> core) : core_(std::move(core)) {}

Volume::~Volume() = default;

void Volume::Close() { core_->Close(); }
void Volume::Sync() { core_->Sync(); }

void Volume::Reconfigure(const VolumeOptions& options) {
  if (!core_->is_snapshot()) store().Reconfigure(StoreOptionsFor(options));
  core_->Reconfigure(options);
}

VolumeOptions Volume::options() const { return core_->options(); }

void Volume::Atomically(const std::function<void()>& work) {
  if (store().IsStaging()) Fail(EDEADLK, "atomic changes cannot be nested");
  const Operation operation(*core_, Intent::kChange);
  operation.zones().Atomically(work);
}

bool Volume::IsPinned(InodeNumber inode) const {
  return Operation(*core_, Intent::kRelease).inodes().pinned(inode);
}

VolumeDescription Volume::Describe() const {
  return {.store = store().maintenance().Describe(),
          .space = space(),
          .zone_bytes = zone_bytes(),
          .zones = CountZones(core_->reader())};
}

VolumeSpace Volume::space() const {
  const SpaceReport report = store().space();
  const Census census = Operation(*core_, Intent::kInspect).zones().census();
  // As file data, so that what is reported free can be allocated.
  const auto as_data = [](uint64_t bytes) { return bytes / kReservedBlockBytes * kFileBlockBytes; };
  return {.total_bytes = as_data(report.total_bytes),
          .available_bytes = as_data(report.available_bytes),
          .used_inodes = census.inodes,
          .available_inodes = std::min(report.available_bytes / kBytesPerInode,
                                       kInodeNumberLimit - census.next_inode)};
}

VolumeStats Volume::stats() const {
  const Operation operation(*core_, Intent::kInspect);
  VolumeStats stats = operation.stats();
  stats.syncs = core_->syncs();
  stats.zone_splits = operation.zones().stats().splits;
  stats.zone_merges = operation.zones().stats().merges;
  stats.recovered_orphans = operation.zones().stats().recovered_orphans;
  stats.inode_evictions = operation.inodes().evictions();
  return stats;
}

uint64_t Volume::zone_bytes() const {
  return Operation(*core_, Intent::kInspect).zones().zone_bytes();
}

uint64_t Volume::atomic_write_bytes() const { return core_->atomic_write_bytes(); }
bool Volume::read_only() const { return core_->is_snapshot() || store().read_only(); }
Store& Volume::store() const { return core_->store(); }

}  // namespace epsfs

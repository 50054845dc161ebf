#include "fs/volume_integrity.h"

#include "base/error.h"
#include "fs/operation.h"
#include "journal/checkpoint/losses.h"
#include "zones/integrity/damage.h"
#include "zones/integrity/zone_check.h"
#include "zones/integrity/zone_repair.h"

namespace epsfs {
namespace {

// Puts "/.snapshots/NAME" before the path of each damaged file, as a mount shows it.
class InSnapshot final : public Findings {
 public:
  InSnapshot(Findings& findings, std::string_view snapshot)
      : findings_(findings), root_(fmt::format("/{}/{}", kSnapshotsName, snapshot)) {}

  void Problem(std::string_view description) override { findings_.Problem(description); }
  void Damaged(std::string_view path, std::string_view how) override {
    findings_.Damaged(root_ + std::string(path), how);
  }
  void Progress(std::string_view phase, uint64_t done, uint64_t total) override {
    findings_.Progress(phase, done, total);
  }

 private:
  Findings& findings_;
  const std::string root_;
};

}  // namespace

void VolumeIntegrity::Check(Findings& findings) const {
  const Operation operation(volume_, Intent::kInspect);
  volume_.store().integrity().Check(findings);
  CheckZones(operation.reader(), operation.zones().options().memory_bytes, findings);
}

void VolumeIntegrity::Scrub(Findings& findings) const {
  const Store& store = volume_.store();
  store.integrity().Scrub(findings, [&](std::string_view snapshot, const Losses& losses) {
    if (losses.empty()) return;
    if (snapshot.empty()) return NameDamagedFiles(store.reader(), losses, findings);
    InSnapshot renamed(findings, snapshot);
    NameDamagedFiles(*store.snapshots().Open(snapshot), losses, renamed);
  });
}

bool VolumeIntegrity::Repair(Device& device, const Environment& environment,
                             const RepairOptions& options, Findings& findings) {
  const SnapshotBar bar =
      device.BarSnapshot(kEverySnapshot, fmt::format("a snapshot of {}", device.name()));
  if (!StoreIntegrity::Repair(device, environment, options.scope, findings)) return false;
  Store store(device, environment,
              {.memory_bytes = options.cache_bytes / 4 * 3, .repairing = true});
  const bool clean = RepairZones(store, options.scope, environment.clock.WallTime(),
                                 options.cache_bytes / 4, findings);
  store.Close();
  // Check again, since a healed copy is still bad if the device did not keep the write.
  Verdict verdict(findings, true);
  store.integrity().Check(verdict);
  return clean && verdict.clean();
}

}  // namespace epsfs

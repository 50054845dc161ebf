// Scrubbing and repairing a volume.
#include "zones/repair/repair.h"

#include "fs/volume.h"
#include "zones/damage.h"

namespace epsfs {

void Volume::Scrub(Findings& findings) {
  NameDamagedFiles(store(), store().Scrub(findings), findings);
}

bool Volume::Repair(Device& device, const Environment& environment, const RepairOptions& options,
                    Findings& findings) {
  if (!Store::Repair(device, environment, options.scope, findings)) return false;
  Store store(device, environment,
              {.memory_bytes = options.cache_bytes / 4 * 3, .repairing = true});
  const bool clean = RepairZones(store, options.scope, environment.clock.WallTime(),
                                 options.cache_bytes / 4, findings);
  store.Close();
  // A copy that the device will not take back is still bad.
  Verdict verdict(findings, true);
  store.Check(verdict);
  return clean && verdict.clean();
}

}  // namespace epsfs

// Finding and mending damage to a store: checks, scrubs and repairs.
#pragma once

#include <functional>
#include <string_view>

#include "base/environment.h"
#include "base/findings.h"
#include "storage/devices/device.h"

namespace epsfs {

struct Engine;
class Losses;

enum class RepairScope : uint8_t {
  kLossless,  // Stops if a fix would lose data.
  kEverything,
};

// Returned by Store::integrity.
class StoreIntegrity {
 public:
  // Repairs a store that is not open, atomically: heals each segment that has a good copy, drops
  // the others, and makes a new space map. False if that is beyond `scope`, or if no checkpoint is
  // left. Until ForgetLosses, a store that has lost keys opens only with StoreOptions::repairing.
  static bool Repair(Device& device, const Environment& environment, RepairScope scope,
                     Findings& findings);

  explicit StoreIntegrity(Engine& engine) : engine_(engine) {}

  // Reads the last checkpoint and all that the log refers to, and checks checksums, key order, tree
  // shape and allocation. It writes nothing. No batch may be applied meanwhile.
  void Check(Findings& findings) const;

  // Reads every copy of every segment, while batches go on. Unless the store is read-only, heals
  // each bad copy from the good one. `sink` gets the keys that cannot be read: first for the live
  // indexes, under an empty name, and then for each snapshot. Ends early if `findings` throws.
  using LossSink = std::function<void(std::string_view snapshot, const Losses&)>;
  void Scrub(Findings& findings, const LossSink& sink) const;

  // The keys that a repair has put in doubt. Neither this nor ForgetLosses is thread-safe.
  const Losses& losses() const;
  // Clears the losses once they have been reported, by a checkpoint of every applied batch.
  void ForgetLosses() const;

 private:
  Engine& engine_;
};

}  // namespace epsfs

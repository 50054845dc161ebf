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
  kLossless,  // Stops rather than give anything up.
  kEverything,
};

// Returned by Store::integrity.
class StoreIntegrity {
 public:
  // For a store that is not open. Heals what has a good copy, drops what has none, and makes a new
  // space map, all atomically. False if that is beyond `scope`, or if no checkpoint is left. Until
  // ForgetLosses, a store that has lost anything opens only with StoreOptions::repairing.
  static bool Repair(Device& device, const Environment& environment, RepairScope scope,
                     Findings& findings);

  explicit StoreIntegrity(Engine& engine) : engine_(engine) {}

  // Reads the last checkpoint and all that the log refers to, and checks checksums, key order, tree
  // shape and allocation. It writes nothing. No batch may be applied meanwhile.
  void Check(Findings& findings) const;

  // Reads every copy of everything while batches go on. Unless the store is read-only, it heals
  // each bad copy that has a good twin. `sink` gets the keys that cannot be read: first those of
  // the live indexes, under an empty name, and then those of each snapshot. It ends early if
  // `findings` throws.
  using LossSink = std::function<void(std::string_view snapshot, const Losses&)>;
  void Scrub(Findings& findings, const LossSink& sink) const;

  // What a repair has given up. Neither of these two is thread-safe.
  const Losses& losses() const;
  // Says that the losses have been reported. That is durable, with every batch before it.
  void ForgetLosses() const;

 private:
  Engine& engine_;
};

}  // namespace epsfs

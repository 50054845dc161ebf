// A delete stays as a message until it reaches a leaf, and every scan of its range must step over
// it. So a spool directory would get slower to list with each file that had passed through it. A
// *sweep* finds a row of dead keys in the metadata index, and replaces them with one rangecast.
//
// The sweeper looks in two places: around a sample of the deletes, and wherever a scan has reported
// dead keys. The first keeps the root buffer clean. The second catches what checkpoints took to the
// tree a few at a time. A sweep never waits for I/O, and is never needed for correctness.
#pragma once

#include "betree/dead_ranges.h"
#include "journal/memory/live_state.h"
#include "journal/store_reader.h"

namespace epsfs {

// Not thread-safe.
class Sweeper {
 public:
  Sweeper(const LiveState& state, const StoreReader& reader, Cache& cache)
      : state_(state), reader_(reader), cache_(cache) {}

  // Returns the rangecasts that are worth applying just before `next`. Usually there are none. They
  // change no value, provided that no other batch is applied between this call and theirs.
  Batch Plan(const Batch& next);

 private:
  // Searches from the start of `range`, and adds what it finds to `sweep`.
  DeadRanges Sweep(KeyRange range, Batch& sweep) const;
  void SweepAround(std::string_view key, Batch& sweep);
  void SweepReported(const KeyRange& range, Batch& sweep) const;

  const LiveState& state_;
  const StoreReader& reader_;
  Cache& cache_;
  // The steps that sweeps around deletes may still take. Each delete earns a few, so that sweeps
  // which find nothing add only a constant to the cost of a delete.
  int64_t credit_ = 0;
};

}  // namespace epsfs

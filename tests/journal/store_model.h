// Two maps that do what a store should, and random batches to try on both.
#pragma once

#include <map>
#include <string>

#include "journal/store.h"
#include "tests/support/seeds.h"

namespace epsfs {

using StoreModel = PerIndex<std::map<std::string, std::string>>;

void ApplyToModel(const Batch& batch, StoreModel& model);
StoreModel DumpStore(const Store& store);

// Sizes small enough that a few thousand keys make a deep tree.
Geometry TinyGeometry(Random& random, uint64_t spare_bytes);

// Keys are a folder's prefix and a number, so that prefixes can be moved and ranges counted.
class BatchMaker {
 public:
  BatchMaker(Random& random, uint64_t segment_bytes);

  Batch Next(const StoreModel& model);
  std::string AnyKey() { return KeyOf(AnyFolder(), random_.Below(keys_)); }
  KeyRange AnyRange();

 private:
  static std::string KeyOf(const std::string& folder, uint64_t number);
  std::string AnyFolder();
  std::string AnyValue(size_t size);
  void AddMove(Index index, const StoreModel& model, Batch& batch);
  void AddRun(Index index, Batch& batch);
  void AddPackedRun(Index index, Batch& batch);

  Random& random_;
  const uint64_t segment_bytes_;
  const uint64_t folders_;
  const uint64_t keys_;
  const uint64_t value_bytes_;
  const uint64_t cast_odds_;
};

}  // namespace epsfs

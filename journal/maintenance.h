// What an administrator asks of a store as a whole: its size, its label and its free space.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "base/findings.h"
#include "betree/shape.h"
#include "journal/batch.h"
#include "storage/compression.h"
#include "storage/features.h"
#include "storage/geometry.h"
#include "storage/uuid.h"

namespace epsfs {

struct Engine;

// A store as of its last checkpoint.
struct StoreDescription {
  std::string label;
  Uuid uuid{};
  uint32_t format_version = 0;
  Codec codec = Codec::kNone;
  std::vector<std::string> features;  // The names of those in use.
  Geometry geometry;
  PerIndex<TreeShape> trees{};
};

// Returned by Store::maintenance. Thread-safe.
class Maintenance {
 public:
  explicit Maintenance(Engine& engine) : engine_(engine) {}

  // Moves every applied batch from the log into the trees, durably.
  void Checkpoint() const;
  // Gives back the space of deleted data, if there is enough to make a report of free space
  // misleading. Writers wait meanwhile. A failure stops the store, and the next write reports it.
  void DrainDeletes() const;
  // Drains deletes, discards the free space from `begin` up to `end`, and returns its size. Throws
  // EOPNOTSUPP if the device cannot discard, and EINVAL if `begin` lies past the volume.
  uint64_t Trim(Findings& progress, uint64_t begin = 0, uint64_t end = UINT64_MAX) const;
  // Durably grows the volume, and an image file with it. Throws EINVAL for a shrink or a growth of
  // under 1 MiB, and ENOSPC if the device cannot grow. Then gives the volume the log and the nodes
  // of its size, even if it had that size already. Returns what prevented that, or an empty string.
  std::string Grow(uint64_t volume_bytes) const;
  // As above, with sizes of the caller's choice.
  std::string Grow(const Geometry& geometry) const;
  // The label is durable when this returns.
  void SetLabel(std::string_view label) const;
  // Returns once every superblock slot has the feature's flag, which may take two checkpoints.
  void UseFeature(const Feature& feature) const;
  // Gives the volume a paged space map, durably. Returns the names of the features that this
  // added. Throws ENOSPC.
  std::vector<std::string> Upgrade() const;
  // Reads every node of both trees.
  StoreDescription Describe() const;

 private:
  void DrainAllDeletes() const;

  Engine& engine_;
};

}  // namespace epsfs

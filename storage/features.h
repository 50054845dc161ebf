// Feature flags: the bits in the superblock that tell an older program what it may do with a volume
// that a newer one has written. "Versions and features" in docs/format.md has the rules.
//
// To add a feature, define it here with a free bit, list it in kKnownFeatures, and call
// Maintenance::UseFeature before each write that depends on it. A flag is never cleared.
#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace epsfs {

// What a program that does not know a feature may do with the volume: anything, read it, nothing.
enum class FeatureClass : uint8_t { kCompatible, kReadOnly, kIncompatible };

struct Feature {
  FeatureClass feature_class;
  unsigned bit;  // Below 32 for a read-only feature, and below 64 for any other.
  std::string_view name;
};

// The space map may have a paged directory: see storage/space/space_directory.h.
inline constexpr Feature kPagedSpaceMap{FeatureClass::kIncompatible, 0, "paged_space_map"};

using Features = std::span<const Feature>;
inline constexpr std::array kKnownFeatures{kPagedSpaceMap};

// The flags of one superblock, with those that this program does not know.
struct FeatureFlags {
  void Set(const Feature& feature);
  bool Has(const Feature& feature) const;
  // The name of each feature that is set. An unknown one is named like "read-only feature 3".
  std::vector<std::string> List(Features known = kKnownFeatures) const;

  // These throw, and name the device and the bit, if an unknown feature forbids the access. The
  // last two are for a volume that has passed the first.
  void RequireReadable(std::string_view device, Features known = kKnownFeatures) const;
  void RequireWritable(std::string_view device, Features known = kKnownFeatures) const;
  void RequireCheckable(std::string_view device, Features known = kKnownFeatures) const;

  uint64_t compatible = 0;
  uint64_t read_only = 0;
  uint64_t incompatible = 0;
};

}  // namespace epsfs

// The way from a crown down to the leaf that holds a key.
#pragma once

#include <absl/container/inlined_vector.h>

#include "betree/cache/cache.h"

namespace epsfs {

// Must not outlive the crown.
class LeafPath {
 public:
  // A scan that comes to a leaf will want the next ones too, and their headers lie together.
  enum class Siblings : uint8_t { kLeave, kPrefetch };

  LeafPath(Cache& cache, const Node& crown, std::string_view key, Siblings siblings);

  // Every run that can hold keys of the leaf, newest first. The last is the leaf.
  std::span<const Run* const> runs() const { return runs_; }
  // Where the leaf's keys end.
  std::string_view end() const { return end_; }

 private:
  absl::InlinedVector<std::shared_ptr<const Node>, 6> nodes_;
  absl::InlinedVector<const Run*, 24> runs_;
  std::string_view end_ = kEndOfKeys;
};

}  // namespace epsfs

// A draft gathers batches into one, so that they take effect together, and lets queries see them
// meanwhile. Until it is applied it is in no log and no checkpoint.
#pragma once

#include <span>

#include "journal/generation.h"

namespace epsfs {

// Not thread-safe.
class Draft {
 public:
  explicit Draft(const Geometry& geometry);

  // The batch with its moves spelled out, since in the one batch they would all come first.
  static Batch WithoutMoves(const Batch& batch, std::span<const Moved> moved);
  // The batch must have no moves.
  void Add(const Batch& batch);

  const RootBuffer& buffer(Index index) const { return buffers_[index]; }
  const Batch& batch() const { return batch_; }

 private:
  PerIndex<RootBuffer> buffers_;
  Batch batch_;
};

}  // namespace epsfs

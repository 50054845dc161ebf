// Losses are the keys that damage has put *in doubt*: each may be absent, or have an older value
// than it should. A repair keeps the losses in the manifest until the layer above has named the
// affected files, so that a crash cannot hide the damage.
//
//   byte history_cut; for each index: rangecasts, varint count, each: rangecasts, string filter
#pragma once

#include <vector>

#include "betree/integrity/tree_check.h"
#include "journal/batch.h"

namespace epsfs {

// Not thread-safe. To bound the size, very many ranges are merged, which puts more keys in doubt.
class Losses {
 public:
  static Losses Decode(Decoder& in);
  void Encode(Encoder& out) const;

  void Add(Index index, const LostKeys& keys);
  // Each key that is in doubt under the prefix `from` is now in doubt under `to` as well.
  void FollowMove(Index index, std::string_view from, std::string_view to);
  // Says that the newest batches have been given up, although some were synced.
  void CutHistory() { history_cut_ = true; }

  bool Includes(Index index, std::string_view key) const;
  // Whether any key in the range may be in doubt. This ignores Bloom filters, so errs towards true.
  bool Touches(Index index, const KeyRange& range) const;
  const Rangecasts& ranges(Index index) const { return indexes_[index].all; }
  bool history_cut() const { return history_cut_; }
  bool empty() const;

 private:
  struct Filtered {
    Rangecasts ranges;
    std::string bloom_filter;
  };
  struct OfIndex {
    // Every key in `whole` is in doubt, but in `filtered` only the keys that pass the filter.
    Rangecasts whole;
    std::vector<Filtered> filtered;
    Rangecasts all;  // The union of `whole` and `filtered`.
  };

  PerIndex<OfIndex> indexes_;
  bool history_cut_ = false;
};

}  // namespace epsfs

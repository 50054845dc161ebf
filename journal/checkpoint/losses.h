// The keys that damage has put in doubt: each may be absent, or have an older value than it should.
// A repair keeps them in the manifest until the layer above has named the files that they belong
// to.
//
//   byte history_cut; for each index: rangecasts, varint count, each: rangecasts, string filter
#pragma once

#include <vector>

#include "betree/integrity/tree_check.h"
#include "journal/batch.h"

namespace epsfs {

// Its size is bounded: very many ranges are merged, along with the keys between them.
class Losses {
 public:
  static Losses Decode(Decoder& in);
  void Encode(Encoder& out) const;

  void Add(Index index, const LostKeys& keys);
  // What is in doubt under `from` is now also in doubt under `to`.
  void FollowMove(Index index, std::string_view from, std::string_view to);
  // Says that the newest batches have been given up, although some were synced.
  void CutHistory() { history_cut_ = true; }

  bool Includes(Index index, std::string_view key) const;
  // It takes no account of Bloom filters, and so errs towards true.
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
    Rangecasts whole;
    std::vector<Filtered> filtered;
    Rangecasts all;  // The ranges of both.
  };

  PerIndex<OfIndex> indexes_;
  bool history_cut_ = false;
};

}  // namespace epsfs

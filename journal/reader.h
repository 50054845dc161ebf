// Queries over the store's contents. They take what they need of the root buffers under the lock,
// and do their I/O without it.
#pragma once

#include "betree/leaf_scan.h"
#include "journal/contents.h"
#include "journal/store.h"

namespace epsfs {

// Thread-safe.
class Reader {
 public:
  Reader(const Contents& contents, Cache& cache, const Geometry& geometry);

  bool Get(Index index, std::string_view key, std::string& value);
  Cursor Scan(Index index, KeyRange range, size_t consistent_keys);
  // It compares the trees, and takes no account of the root buffers.
  void ForEachDifference(const Reader& other, Index index,
                         const std::function<void(const std::string&)>& visit,
                         const KeySpanTest& unwanted) const;

 private:
  friend class Cursor::Impl;

  TreeView ViewOf(const Version* version, Index index);

  const Contents& contents_;
  Cache& cache_;
  PerIndex<ReadAhead> read_ahead_;
};

}  // namespace epsfs

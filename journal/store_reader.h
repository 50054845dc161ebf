// Queries on a store, or on one of its snapshots.
//
//   for (Cursor cursor = reader.Scan(index, range); cursor.Next();) Use(cursor.key());
//
// A query copies what it needs from the root buffers under their lock, and then reads the trees
// with no lock. So it never waits for a writer's I/O.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "journal/batch.h"
#include "storage/geometry.h"

namespace epsfs {

class Cache;
class LiveState;
struct Version;

// Walks a range in key order, with read-ahead. Must not outlive its reader. Not thread-safe.
class Cursor {
 public:
  class Impl;
  explicit Cursor(std::unique_ptr<Impl> impl);
  Cursor(Cursor&&) noexcept;
  Cursor& operator=(Cursor&&) noexcept;
  ~Cursor();

  // Moves to the next key, or the first. False at the end. Throws EIO on reaching damage.
  bool Next();
  // Both are valid until the next call of Next.
  std::string_view key() const;
  std::string_view value() const;
  // How many deleted keys the cursor has had to step over, one by one.
  size_t dead_keys() const;

 private:
  std::unique_ptr<Impl> impl_;
};

// A short range as it was at one moment, for a caller that knows which keys the range can hold. It
// reads less than a scan does. Must not outlive its reader. Not thread-safe.
class RangeView {
 public:
  struct Impl;
  explicit RangeView(std::unique_ptr<Impl> impl);
  RangeView(RangeView&&) noexcept;
  RangeView& operator=(RangeView&&) noexcept;
  ~RangeView();

  // Returns the key's value, which is valid until the next call. The keys of the calls must ascend.
  // Waits for the device even under a NoWait, and throws EIO if the key needs what is damaged.
  std::optional<std::string_view> Get(std::string_view key);

 private:
  std::unique_ptr<Impl> impl_;
};

// Thread-safe. The reader of a snapshot throws ESTALE once that snapshot is deleted.
class StoreReader {
 public:
  struct Source;

  StoreReader(const LiveState& state, Cache& cache, const LiveGeometry& geometry);
  ~StoreReader();

  // Sets `value` to the key's value. False if the key is absent. This reads less from the device
  // than a scan of one key does.
  bool Get(Index index, std::string_view key, std::string& value) const;
  // Takes a view of the keys from `first` to `last`, both included, with no I/O yet. The call
  // copies all that the root buffers have of those keys.
  RangeView View(Index index, std::string first, std::string last) const;
  // Starts a scan, with no I/O yet. If the range has room for at most `consistent_keys` keys, the
  // cursor shows the range as it is now, whatever batches follow. A longer scan may see later
  // batches too. The call copies up to about `consistent_keys` messages from each root buffer.
  Cursor Scan(Index index, KeyRange range, size_t consistent_keys = 64) const;
  // Visits in order each key at which the two readers differ, and some at which they do not. May
  // skip the spans that `unwanted` accepts. Only the trees are compared, so each reader must show a
  // snapshot of the same store, or that store straight after a checkpoint.
  void ForEachDifference(const StoreReader& other, Index index,
                         const std::function<void(const std::string& key)>& visit,
                         const KeySpanTest& unwanted = {}) const;

  // For the sweeper (memory/sweeper.h). A scan of the metadata index reports each long row of dead
  // keys that it meets. A report is only a hint, and is dropped if too many are waiting.
  void ReportDeadRange(std::string_view begin, std::string_view end) const;
  std::optional<KeyRange> TakeDeadRange() const;

  // The trees of the last checkpoint. Null for a snapshot that has been deleted.
  std::shared_ptr<const Version> version() const;

 private:
  const std::unique_ptr<Source> source_;
};

}  // namespace epsfs

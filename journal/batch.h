// A Batch lists changes to the store's two indexes, which take effect together or not at all.
// Filling a batch changes nothing: Store::Apply does that, and store.h has an example.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "betree/cell.h"
#include "betree/key_range.h"

namespace epsfs {

struct PackedSegments;

// The two trees. All of the metadata index is stored twice.
enum class Index : uint8_t { kMetadata = 0, kData = 1 };
inline constexpr size_t kIndexCount = 2;
inline constexpr std::array<Index, kIndexCount> kIndexes{Index::kMetadata, Index::kData};

constexpr std::string_view NameOf(Index index) {
  return index == Index::kMetadata ? "metadata" : "data";
}

// An array with one T for each index.
template <typename T>
struct PerIndex : std::array<T, kIndexCount> {
  T& operator[](Index index) { return this->at(static_cast<size_t>(index)); }
  const T& operator[](Index index) const { return this->at(static_cast<size_t>(index)); }
};

// Every key that starts with `from` is to start with `to` instead.
struct PrefixMove {
  std::string from;
  std::string to;
};

// Moves apply first, and then the other changes in the order in which they were added. Only a move
// reads what the store holds. A batch copies its keys, ranges and values. Not thread-safe.
class Batch {
 public:
  struct Point {
    Cell cell;
  };
  struct Cast {
    KeyRange range;
  };
  struct LateBind {
    KeyRange range;
    size_t count;
    size_t value_bytes;
  };
  struct PackedRun {
    KeyRange range;
    std::shared_ptr<const PackedSegments> packed;
  };
  struct Change {
    Index index;
    std::variant<Point, Cast, LateBind, PackedRun> action;
  };
  struct IndexedMove {
    Index index;
    PrefixMove move;
  };

  void Insert(Index index, std::string_view key, std::string_view value);
  void Delete(Index index, std::string_view key);
  // Overwrites part of a value without reading it. The value grows to fit, and gaps read as zeros.
  void Patch(Index index, std::string_view key, size_t offset, std::string_view bytes);
  // Deletes every key in the range.
  void Rangecast(Index index, KeyRange range);

  // Gives every key that starts with `from` the prefix `to` instead. Only the prefixes are logged.
  // A move sees the keys as they were before this batch. No key may start with `to` yet, and the
  // ranges of a batch's moves must not overlap. Any amount can move, if there is space for a copy.
  void Move(Index index, std::string_view from, std::string_view to);

  // Asks for late binding of a range that has room for exactly `count` keys, with values of up to
  // `value_bytes`. This batch or recent batches must have written each value in full. The values
  // then bypass the log. This is only a hint: it never changes what the store holds, and is ignored
  // if a checkpoint has already taken some of the keys.
  void BindLate(Index index, KeyRange range, size_t count, size_t value_bytes);

  // Does what an Insert of each message and then BindLate would, but copies the values only once,
  // straight into finished segments. The messages are inserts in key order, one for every key that
  // `range` has room for. `segment_bytes` must be the store's.
  void InsertRun(Index index, KeyRange range, std::span<const Message> inserts,
                 uint64_t segment_bytes);

  // Says that this batch deletes or overwrites about this many bytes, which the store cannot tell
  // without reading. The store uses the estimate to decide when a drain is worthwhile.
  void ExpectGarbage(uint64_t bytes) { garbage_bytes_ += bytes; }

  // Appends the changes of `other`, but not its moves. Turns each InsertRun into single inserts and
  // a BindLate, for a batch that may not be able to bind anything.
  void AppendChanges(const Batch& other);

  bool empty() const { return changes_.empty() && moves_.empty(); }
  // Empties the batch and keeps its memory.
  void Clear();

  const std::vector<Change>& changes() const { return changes_; }
  const std::vector<IndexedMove>& moves() const { return moves_; }
  uint64_t garbage_bytes() const { return garbage_bytes_; }
  // About how much committing the batch writes: its keys and values, or the runs that it binds.
  uint64_t payload_bytes() const { return std::max(point_bytes_, bound_bytes_); }

 private:
  void AddPoint(Index index, Point point);

  std::vector<Change> changes_;
  std::vector<IndexedMove> moves_;
  uint64_t garbage_bytes_ = 0;
  uint64_t point_bytes_ = 0;
  uint64_t bound_bytes_ = 0;
};

}  // namespace epsfs

// A root buffer holds, in memory, one generation's messages for one index. A new message at once
// removes what it makes obsolete: an older message for its key, or all that a rangecast covers
// (Pac-Man). Single messages lie in a sorted set, above *layers* of rangecasts and bound segments.
#pragma once

#include <absl/container/btree_map.h>
#include <absl/container/btree_set.h>

#include "betree/run.h"
#include "journal/log/log_group.h"

namespace epsfs {

// Not thread-safe, but any number of threads may read one that has stopped changing.
class RootBuffer {
 public:
  struct Tally {
    uint64_t memory_bytes = 0;
    uint64_t released_bytes = 0;  // Reserved space that removed messages no longer need.
    uint64_t devoured_messages = 0;
    uint64_t bound_to_nothing = 0;
  };
  // What is known of one key without I/O.
  struct Probe {
    Cell cell;
    bool cast = false;  // Whether a rangecast hides everything older than this buffer.
    std::optional<SegmentRef> bound;  // A segment beneath `cell` that may hold the key.
  };
  // Deletes with no other message between them. The range starts at the first delete.
  struct Deletes {
    KeyRange range;
    size_t count = 0;
  };

  RootBuffer(Index index, uint64_t segment_bytes) : index_(index), segment_bytes_(segment_bytes) {}

  static PerIndex<RootBuffer> ForEachIndex(uint64_t segment_bytes) {
    return {{RootBuffer(Index::kMetadata, segment_bytes), RootBuffer(Index::kData, segment_bytes)}};
  }

  // The most space that a checkpoint can need for the message, or for a rangecast over the range.
  uint64_t SpaceFor(const Message& message) const;
  static uint64_t SpaceFor(const KeyRange& range);

  // Put and Rangecast strike out of `log` the records of the messages that they remove. If either
  // runs out of memory, calling it again completes the change.
  void Put(const Cell& cell, RecordNumber record, LogGroup& log);
  void Rangecast(const KeyRange& range, LogGroup& log);
  // Adds a segment above the last rangecast, which must cover it. Throws EIO otherwise.
  void Bind(const std::shared_ptr<Binding>& binding, RecordNumber record);
  // Keeps the range's records from being struck out, because replaying a move will read them.
  void KeepRecords(const KeyRange& range);

  // The run's messages as inserts. Empty unless all are here, and each hides any older value.
  std::vector<Cell> WholeValues(const Batch::LateBind& run) const;

  Probe Find(std::string_view key) const;
  // The deletes just before and after `key`, up to `most` of them. The key itself may be live.
  Deletes DeletesAround(std::string_view key, size_t most) const;
  // Appends runs, newest first, that hold the buffer's part of `range`. Shortens `range` if the
  // buffer has more than about `most_keys` keys in it.
  void Slice(KeyRange& range, size_t most_keys, std::vector<Run>& runs) const;
  // The whole buffer as runs, oldest first, for a checkpoint to flush.
  Buffer ToRuns() const;
  // The bound segments that were deleted too late to cancel their writes. A checkpoint frees them.
  std::vector<Pointer> DeadBindings() const;

  bool empty() const { return cells_.empty() && layers_.empty(); }
  size_t layers() const { return layers_.size(); }
  const Tally& tally() const { return tally_; }

 private:
  // A key's first 16 bytes, as numbers that sort in the same order. Most comparisons need no more,
  // and so avoid a cache miss on the cell.
  using Head = std::array<uint64_t, 2>;
  struct Key {
    explicit Key(std::string_view key);
    std::string_view bytes() const { return view; }

    Head head{};
    std::string_view view;
  };
  struct Entry {
    std::string_view bytes() const { return cell.key(); }

    Head head;
    // Changing these two members never changes the key, and so keeps the set in order.
    mutable Cell cell;
    mutable RecordNumber record = RecordNumber::kNone;
  };
  struct ByKey {
    using is_transparent = void;  // NOLINT(readability-identifier-naming)
    bool operator()(const auto& left, const auto& right) const {
      if (left.head[0] != right.head[0]) return left.head[0] < right.head[0];
      if (left.head[1] != right.head[1]) return left.head[1] < right.head[1];
      return left.bytes() < right.bytes();
    }
  };
  struct Bound {
    std::string first_key;
    std::shared_ptr<Binding> binding;
    RecordNumber record = RecordNumber::kNone;
  };
  // Becomes a run at the checkpoint. A rangecast that covers part of a segment starts a new layer.
  struct Layer {
    Rangecasts casts;
    absl::btree_map<std::string, Bound, std::less<>> bound;  // By last key.
  };

  void Release(const Cell& cell);
  // Removes the layer's segments that `range` covers. True if it covers any segment only in part.
  bool Devour(Layer& layer, const KeyRange& range, LogGroup& log);

  const Index index_;
  const uint64_t segment_bytes_;
  absl::btree_set<Entry, ByKey> cells_;  // Newer than every layer.
  std::vector<Layer> layers_;            // Oldest first.
  std::vector<std::shared_ptr<Binding>> dead_;
  std::string patched_;
  Tally tally_;
};

}  // namespace epsfs

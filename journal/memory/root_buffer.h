// The messages that one tree has been sent since a checkpoint began, in memory. Each new message
// does away with what it makes dead at once: an older message for its key, or all that a rangecast
// covers (Pac-Man, at a cost in proportion to what it eats).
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
    uint64_t released_bytes = 0;  // Of reserved space, by what was done away with.
    uint64_t devoured_messages = 0;
    uint64_t bound_to_nothing = 0;
  };
  // What is known of one key without I/O.
  struct Probe {
    Cell cell;
    bool cast = false;                // Nothing older than this buffer counts,
    std::optional<SegmentRef> bound;  // and this may hold the key, beneath the cell.
  };

  RootBuffer(Index index, uint64_t segment_bytes) : index_(index), segment_bytes_(segment_bytes) {}

  static PerIndex<RootBuffer> ForEachIndex(uint64_t segment_bytes) {
    return {{RootBuffer(Index::kMetadata, segment_bytes), RootBuffer(Index::kData, segment_bytes)}};
  }

  // The most space that a checkpoint can need for these.
  uint64_t SpaceFor(const Message& message) const;
  static uint64_t SpaceFor(const KeyRange& range);

  // These strike out of `log` the records of what they do away with. If one of them runs out of
  // memory, calling it again completes it.
  void Put(const Cell& cell, RecordNumber record, LogGroup& log);
  void Rangecast(const KeyRange& range, LogGroup& log);
  // Adds a segment above the last rangecast, which must cover it. Throws EIO otherwise.
  void Bind(const std::shared_ptr<Binding>& binding, RecordNumber record);
  // Keeps the records of a range in the log, for a move whose replay will read them.
  void KeepRecords(const KeyRange& range);

  // The keys of the range as inserts, if it has that many and each hides any older value. Else
  // none.
  std::vector<Cell> WholeValues(const Batch::LateBind& run) const;

  Probe Find(std::string_view key) const;
  // Appends runs, newest first, that hold what lies in the range. Brings the end of the range
  // forward if there are more than about `most_keys` keys in it.
  void Slice(KeyRange& range, size_t most_keys, std::vector<Run>& runs) const;
  // All of it, oldest first.
  Buffer ToRuns() const;
  // The pointers of the segments that were written and are no longer needed.
  std::vector<Pointer> DeadBindings() const;

  bool empty() const { return cells_.empty() && layers_.empty(); }
  size_t layers() const { return layers_.size(); }
  const Tally& tally() const { return tally_; }

 private:
  // A key's first bytes, as numbers in the same order. Most comparisons need no more, and so do not
  // wait for a cell to come from memory.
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
    // The order rests on the key alone, which these never change.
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
  // A run in the making. A rangecast that cuts into one of its segments has to start the next.
  struct Layer {
    Rangecasts casts;
    absl::btree_map<std::string, Bound, std::less<>> bound;  // By last key.
  };

  void Release(const Cell& cell);
  // True if a segment that the range covers only in part remains.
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

// Looks up one key in a tree. TreeView and MessageFold also serve range queries (leaf_scan.h).
#pragma once

#include "betree/cache/cache.h"

namespace epsfs {

// One version of a tree, for reading. It must not outlive what it refers to.
struct TreeView {
  // Loads a segment in order to read `key`, and tells read-ahead of that.
  std::shared_ptr<const Segment> Load(const SegmentRef& ref, std::string_view key) const;
  // With `read_once`, counts that many messages as read, and evicts the segment once all are.
  void Take(const SegmentRef& ref, const Segment& segment, uint32_t messages) const;

  const Node* crown = nullptr;
  Cache* cache = nullptr;
  ReadAhead* read_ahead = nullptr;
  // Evicts a segment once all of it has been read, unless the segment has been wanted before. That
  // suits file data, which the kernel caches for every reader but those with O_DIRECT.
  bool read_once = false;
  // Makes a LeafScan end at the first segment that is not in the cache, and read nothing ahead.
  bool cached_only = false;
};

// Folds the messages for one key, offered newest first, into its value. Not thread-safe.
class MessageFold {
 public:
  void Reset() { state_ = State::kEmpty; }
  // A patch is copied. The bytes of any other message must stay valid until the fold is reset.
  void Offer(const Message& message);
  // Ignores all older messages, because a rangecast covers them.
  void HideOlder();

  // Whether older messages can make no difference.
  bool complete() const { return state_ == State::kComplete; }
  bool exists() const { return state_ != State::kEmpty && folded_.kind != MessageKind::kDelete; }
  // Valid until the fold changes.
  std::string_view Value() { return ValueOf(folded_, spare_); }

 private:
  enum class State : uint8_t { kEmpty, kPatching, kComplete };

  State state_ = State::kEmpty;
  Message folded_;
  std::string storage_;
  std::string spare_;
};

// Looks `key` up in the runs `newer`, newest first, and then in the tree. `fold` may already hold
// still newer messages. Returns whether the key exists, and if so copies its value to `value`.
bool Lookup(const TreeView& tree, std::span<const Run> newer, std::string_view key,
            MessageFold& fold, std::string& value);

}  // namespace epsfs

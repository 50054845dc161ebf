// Point queries, and what all readers of one version of a tree share.
#pragma once

#include "betree/cache/cache.h"
#include "betree/cache/read_ahead.h"

namespace epsfs {

// One version of a tree, for reading. It must not outlive what it refers to.
struct TreeView {
  // Loads a segment for the sake of `key`.
  std::shared_ptr<const Segment> Load(const SegmentRef& ref, std::string_view key) const;
  // Says that a reader has been given that many of its messages.
  void Take(const SegmentRef& ref, const Segment& segment, uint32_t messages) const;

  const Node* crown = nullptr;
  Cache* cache = nullptr;
  ReadAhead* read_ahead = nullptr;
  // File data is cached again above us, so a segment that has been read in full is let go.
  bool read_once = false;
};

// Folds the messages for one key, offered newest first, into its value. Not thread-safe.
class MessageFold {
 public:
  void Reset() { state_ = State::kEmpty; }
  // The message must stay valid for as long as the fold is used, unless it is a patch.
  void Offer(const Message& message);
  // As a rangecast does.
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

// Completes `fold` from the runs, newest first, and then from the tree. Copies the value out, and
// returns whether there is one. It reads only segments that may hold the key.
bool Lookup(const TreeView& tree, std::span<const Run> newer, std::string_view key,
            MessageFold& fold, std::string& value);

}  // namespace epsfs

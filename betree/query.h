// Looks up keys in a tree. TreeView and MessageFold also serve range queries (leaf_scan.h).
#pragma once

#include <boost/container/small_vector.hpp>
#include <boost/core/noncopyable.hpp>

#include "betree/cache/cache.h"

namespace epsfs {

// One version of a tree, for reading. It must not outlive what it refers to.
struct TreeView {
  // Loads the first of a run's segments in order to read `key`, and tells read-ahead of that. The
  // reader will surely go on up to the key `last`, so the segments up to there come in one request.
  std::shared_ptr<const Segment> Load(std::span<const SegmentRef> refs, std::string_view key,
                                      std::string_view last) const;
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

// Looks up one key, or several in ascending order, such as the blocks of one read. Unlike a scan, a
// Finder passes by each segment whose Bloom filter rules the key out, and loads nothing that lies
// beneath a whole value. Not thread-safe.
class Finder : boost::noncopyable {
 public:
  // For keys from `first` to `last`, both included. The runs in `newer`, newest first, lie above
  // the tree. Everything given must outlive the Finder.
  Finder(const TreeView& tree, std::span<const Run> newer, std::string_view first,
         std::string_view last);
  ~Finder() { DropSourcesFrom(0); }

  // Offers the key's messages to `fold`, which may already hold still newer messages. The fold's
  // value stays valid until the next call.
  void Find(std::string_view key, MessageFold& fold);

 private:
  // The Finder's position in one run.
  struct Source {
    const Rangecasts* casts = nullptr;
    std::span<const SegmentRef> segments;  // The current segment and those after it.
    std::shared_ptr<const Segment> loaded;
    size_t position = 0;  // In `loaded`. No earlier message can be asked for any more.
  };
  // One node on the way down to the last key.
  struct Level {
    std::shared_ptr<const Node> owner;
    const Node* node = nullptr;
    size_t child = 0;
    std::string_view end;  // Where the keys of that child, or of the leaf, end.
    size_t first_source = 0;
  };

  // Goes down until there are more sources. False below the leaf.
  bool Descend(std::string_view key);
  void Visit(Source& source, std::string_view key, MessageFold& fold);
  void LeaveSegment(Source& source);
  void DropSourcesFrom(size_t first);

  const TreeView tree_;
  const std::string_view first_;
  const std::string_view last_;
  boost::container::small_vector<Level, 6> levels_;
  boost::container::small_vector<Source, 24> sources_;  // Newest first.
};

}  // namespace epsfs

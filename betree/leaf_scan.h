// A range query within one leaf: it yields the leaf's keys and values, with all buffered messages
// above them applied. It loads a segment only on reaching it, and skips what a rangecast covers.
#pragma once

#include <boost/container/small_vector.hpp>
#include <boost/core/noncopyable.hpp>

#include "betree/leaf_path.h"
#include "betree/query.h"

namespace epsfs {

// Not thread-safe.
class LeafScan : boost::noncopyable {
 public:
  // Scans from `begin` up to `end` or the end of that key's leaf. The runs in `newer`, newest
  // first, lie above the tree. Everything given must outlive the scan.
  LeafScan(const TreeView& tree, std::span<const Run> newer, std::string_view begin,
           std::string_view end);
  ~LeafScan();

  // Moves to the next key, or the first. False at the end. The key may be dead: its newest message
  // is a delete, and it has no value. Keys that a rangecast covers are skipped.
  bool NextLiveOrDead();
  bool is_live() const { return fold_.exists(); }
  std::string_view key() const { return key_; }
  std::string_view value() const { return value_; }
  // Where this scan stops.
  std::string_view end() const { return end_; }
  // The segment at which a scan with TreeView::cached_only has stopped early, or null.
  const SegmentRef* missing() const { return missing_; }

 private:
  // The scan's position in one run.
  struct Source {
    std::span<const SegmentRef> segments;  // The current segment and those after it.
    std::shared_ptr<const Segment> loaded;
    size_t position = 0;
    // The current message's key. Until the segment is loaded, the least that it can be.
    std::string_view key;
    size_t newer_casts = 0;  // How many of casts_ are newer than this run.
    uint32_t taken = 0;
    bool consumed = false;
  };

  void AddRun(const Run& run, std::string_view begin);
  void Seek(Source& source, std::string_view key);
  void Step(Source& source);
  void LeaveSegment(Source& source);
  void SkipMasked(Source& source);
  // Returns the newest source at the least key, after loading every source there. Null at the end.
  Source* Least();

  const TreeView tree_;
  const LeafPath path_;
  std::string_view end_;
  const SegmentRef* missing_ = nullptr;
  boost::container::small_vector<const Rangecasts*, 8> casts_;  // Newest first, as are the sources.
  boost::container::small_vector<Source, 6> sources_;
  MessageFold fold_;
  std::string_view key_;
  std::string_view value_;
};

}  // namespace epsfs

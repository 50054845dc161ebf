// Checks a tree as it is on the device: every copy of every node and segment, key order, and what
// parents say of their children. Its memory does not grow with the tree.
#pragma once

#include <functional>

#include "base/findings.h"
#include "betree/node.h"
#include "storage/segment_reader.h"

namespace epsfs {

// The keys whose values may depend on something that is lost.
struct LostKeys {
  Rangecasts ranges;
  std::string_view bloom_filter;  // Narrows them down, unless it is empty.
  KeyRange span;  // Also has the keys that newer messages hide, at which a scan may yet fail.
  bool can_stay = false;  // It is a segment, and has its space to itself.
};

// Not thread-safe.
class TreeChecker {
 public:
  struct Hooks {
    // Told of every pointer. Returns false if its space is taken already, which keeps a tree that
    // refers to one node many times from being walked for ever.
    std::function<bool(const Pointer&)> claim;
    // Told of each node or segment that has no good copy, or does not fit its place. Optional.
    std::function<void(const Pointer&, const LostKeys&)> lose;
    // Asked first. Whether to leave out this node or segment, and all below it. Optional.
    std::function<bool(const Pointer&)> skip;
  };

  TreeChecker(SegmentReader& reader, SegmentReader::Healing healing, Findings& findings,
              std::string_view name, Hooks hooks);

  // Checks what holds the keys from `from` on, and stops between two nodes once `wants_more` says
  // no. Returns the key to go on from, which is kEndOfKeys at the end.
  std::string CheckTree(
      const Pointer& crown, std::string_view from = "",
      const std::function<bool()>& wants_more = [] { return true; });
  void CheckSegments(std::span<const SegmentRef> segments);

 private:
  // A segment, and how many of newer_runs_ lie above it.
  struct Visit {
    const SegmentRef* ref = nullptr;
    size_t newer_runs = 0;
  };

  bool Claim(const Pointer& pointer);
  void CheckNode(const Pointer& pointer, const Node* parent, size_t child, const KeyRange& range);
  void CheckChildren(const Node& node, const KeyRange& range);
  // Those of newer_runs_ from `first` on.
  void CheckRuns(size_t first);
  void CheckVisits(std::span<const Visit> visits);
  void ReportCopies(const Pointer& pointer, const SegmentReader::Inspection& inspection);
  // `lost` has all but its ranges.
  void Lose(const Pointer& pointer, LostKeys lost, size_t newer_runs);
  void Report(uint64_t address, std::string_view problem);

  SegmentReader& reader_;
  const SegmentReader::Healing healing_;
  Findings& findings_;
  const std::string name_;
  const Hooks hooks_;
  std::string position_;  // All keys before it have been checked.
  std::function<bool()> wants_more_;
  std::vector<const Run*> newer_runs_;  // On the way down, newest first.
};

}  // namespace epsfs

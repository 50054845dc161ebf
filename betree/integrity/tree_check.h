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
  std::string_view bloom_filter;  // Unless it is empty, only keys that pass this filter are lost.
  KeyRange span;  // `ranges`, and the keys that newer messages hide. A scan may fail at those too.
  bool can_stay = false;  // The lost part is a segment whose space nothing else claims.
};

// Not thread-safe.
class TreeChecker {
 public:
  struct Hooks {
    // Is called with every pointer, and returns false if the pointer's space was claimed before. So
    // a damaged tree that refers to one node many times is not walked for ever.
    std::function<bool(const Pointer&)> claim;
    // Is called for each node or segment that has no good copy or does not fit its place. Optional.
    std::function<void(const Pointer&, const LostKeys&)> lose;
    // Is called first, and returns whether to skip the node or segment and all below it. Optional.
    std::function<bool(const Pointer&)> skip;
  };

  TreeChecker(SegmentReader& reader, SegmentReader::Healing healing, Findings& findings,
              std::string_view name, Hooks hooks)
      : reader_(reader),
        healing_(healing),
        findings_(findings),
        name_(name),
        hooks_(std::move(hooks)) {}

  // Checks the nodes and segments for the keys from `from` on, until `wants_more` returns false.
  // Returns the key to resume from, which is kEndOfKeys at the end.
  std::string CheckTree(
      const Pointer& crown, std::string_view from = "",
      const std::function<bool()>& wants_more = [] { return true; });
  void CheckSegments(std::span<const SegmentRef> segments);

 private:
  // A segment to check, and how many of newer_runs_ are newer than its own run.
  struct Visit {
    const SegmentRef* ref = nullptr;
    size_t newer_runs = 0;
  };

  bool Claim(const Pointer& pointer);
  void CheckNode(const Pointer& pointer, const Node* parent, size_t child, const KeyRange& range);
  void CheckChildren(const Node& node, const KeyRange& range);
  // Checks the segments of newer_runs_[first] and of the runs after it.
  void CheckRuns(size_t first);
  void CheckVisits(std::span<const Visit> visits);
  // Fills in `lost.ranges`, and calls the hook `lose`.
  void Lose(const Pointer& pointer, LostKeys lost, size_t newer_runs);
  std::string PlaceOf(const Pointer& pointer) const;
  void Report(const Pointer& pointer, std::string_view problem);

  SegmentReader& reader_;
  const SegmentReader::Healing healing_;
  Findings& findings_;
  const std::string name_;
  const Hooks hooks_;
  std::string position_;  // All keys before it have been checked.
  std::function<bool()> wants_more_;
  std::vector<const Run*> newer_runs_;  // The runs above the current node, newest first.
};

}  // namespace epsfs

// Checks a tree as it is on the device: every copy of every node and segment, key order, and what
// parents say of their children. Its memory does not grow with the tree.
#pragma once

#include <functional>

#include "base/findings.h"
#include "betree/node.h"
#include "storage/segment_reader.h"

namespace epsfs {

// Not thread-safe.
class TreeChecker {
 public:
  // `claim` is told of every pointer, and returns false if its space is taken already, which keeps
  // a tree that refers to one node many times from being walked for ever.
  TreeChecker(SegmentReader& reader, Findings& findings, std::string_view name,
              std::function<bool(const Pointer&)> claim);

  void CheckTree(const Pointer& crown);
  void CheckSegment(const SegmentRef& ref);

 private:
  std::shared_ptr<const Node> ReadNode(const Pointer& pointer);
  std::optional<std::string> Read(const Pointer& pointer);
  void CheckNode(const Node& node, uint64_t address, const KeyRange& range);
  void CheckRun(const Run& run, uint64_t address, const KeyRange& range);
  void Report(uint64_t address, std::string_view problem);

  SegmentReader& reader_;
  Findings& findings_;
  const std::string name_;
  const std::function<bool(const Pointer&)> claim_;
};

}  // namespace epsfs

#include "betree/check.h"

#include <algorithm>

#include "base/error.h"
#include "betree/bloom.h"

namespace epsfs {

TreeChecker::TreeChecker(SegmentReader& reader, Findings& findings, std::string_view name,
                         std::function<bool(const Pointer&)> claim)
    : reader_(reader), findings_(findings), name_(name), claim_(std::move(claim)) {}

void TreeChecker::Report(uint64_t address, std::string_view problem) {
  findings_.Problem(fmt::format("{} tree, at {}: {}", name_, address, problem));
}

std::optional<std::string> TreeChecker::Read(const Pointer& pointer) {
  if (!claim_(pointer)) {
    Report(pointer.address(), "its space is used twice");
    return std::nullopt;
  }
  SegmentReader::Inspection inspection = reader_.Inspect(pointer);
  if (!inspection.fault.empty()) {
    Report(pointer.address(), inspection.fault + (inspection.raw ? "; another copy is good" : ""));
  }
  return std::move(inspection.raw);
}

std::shared_ptr<const Node> TreeChecker::ReadNode(const Pointer& pointer) {
  const std::optional<std::string> raw = Read(pointer);
  try {
    return raw ? Node::Decode(*raw) : nullptr;
  } catch (const Error& error) {
    Report(pointer.address(), error.what());
    return nullptr;
  }
}

void TreeChecker::CheckTree(const Pointer& crown) {
  if (const auto node = ReadNode(crown)) CheckNode(*node, crown.address(), KeyRange::All());
}

void TreeChecker::CheckNode(const Node& node, uint64_t address, const KeyRange& range) {
  if (node.is_leaf()) {
    CheckRun(node.leaf, address, range);
    return;
  }
  if (node.children.front().pivot != range.begin || node.children.back().pivot >= range.end) {
    Report(address, "a node's pivots lie outside its keys");
  }
  for (size_t i = 0; i < node.children.size(); ++i) {
    const Child& child = node.children[i];
    const KeyRange keys{.begin = child.pivot, .end = std::string(node.EndOfChild(i, range.end))};
    for (const Run& run : child.buffer) CheckRun(run, address, keys);
    const std::shared_ptr<const Node> below = ReadNode(child.pointer);
    if (below == nullptr) continue;
    if (below->height + 1 != node.height) {
      Report(child.pointer.address(), "a node is at the wrong height");
      continue;
    }
    if (below->Summarise() != child.summary) {
      Report(child.pointer.address(), "a node is not as its parent sums it up");
    }
    CheckNode(*below, child.pointer.address(), keys);
  }
}

void TreeChecker::CheckRun(const Run& run, uint64_t address, const KeyRange& range) {
  bool within = run.segments.empty() || (range.Contains(run.segments.front().first_key) &&
                                         range.Contains(run.segments.back().last_key));
  run.casts.VisitFrom("", [&](std::string_view begin, std::string_view end) {
    return within = within && range.begin <= begin && end <= range.end;
  });
  if (!within) Report(address, "a node holds messages outside their child's keys");
  for (const SegmentRef& ref : run.segments) CheckSegment(ref);
}

void TreeChecker::CheckSegment(const SegmentRef& ref) {
  std::optional<std::string> raw = Read(ref.pointer);
  if (!raw) return;
  try {
    const std::shared_ptr<const Segment> segment = Segment::Decode(std::move(*raw));
    const SegmentRef actual = SegmentRef::Resident(segment->messages, nullptr);
    const auto traits = [](const SegmentRef& one) {
      return std::tie(one.first_key, one.last_key, one.count, one.weight, one.has_deletes,
                      one.has_patches);
    };
    if (traits(actual) != traits(ref)) FailDamaged("a segment is not as its node describes it");
    if (!std::ranges::all_of(segment->messages, [&](const Message& message) {
          return BloomFilterMayHold(ref.bloom_filter, message.key);
        })) {
      FailDamaged("a Bloom filter hides a key");
    }
  } catch (const Error& error) {
    Report(ref.pointer.address(), error.what());
  }
}

}  // namespace epsfs

#include "betree/walk.h"

#include "base/error.h"

namespace epsfs {
namespace {

void WalkBelow(SegmentReader& reader, const Pointer& pointer, uint32_t parent_height,
               const std::function<bool(const Pointer&)>& visit) {
  if (!visit(pointer)) return;
  const std::shared_ptr<const Node> node = Node::Decode(reader.Read(pointer));
  if (node->height >= parent_height) {
    FailDamaged("the node at {} is at the wrong height", pointer.address());
  }
  for (const SegmentRef& ref : node->leaf.segments) visit(ref.pointer);
  for (const Child& child : node->children) {
    for (const Run& run : child.buffer) {
      for (const SegmentRef& ref : run.segments) visit(ref.pointer);
    }
    WalkBelow(reader, child.pointer, node->height, visit);
  }
}

// Returns the raw size of the run's segments.
uint64_t AddRunTo(TreeShape& shape, const Run& run) {
  uint64_t raw_bytes = 0;
  for (const SegmentRef& ref : run.segments) {
    raw_bytes += ref.pointer.raw_bytes;
    shape.stored_bytes += TotalBytes(ref.pointer.primary);
  }
  shape.segments += run.segments.size();
  shape.raw_bytes += raw_bytes;
  return raw_bytes;
}

void AddNodeTo(TreeShape& shape, Cache& cache, const Node& node) {
  AddRunTo(shape, node.leaf);
  if (node.is_leaf()) ++shape.leaves;
  for (size_t i = 0; i < node.children.size(); ++i) {
    for (const Run& run : node.children[i].buffer) shape.buffered_bytes += AddRunTo(shape, run);
    const std::shared_ptr<const Node> child = cache.LoadChild(node, i);
    // Otherwise many parents could share a child, and the walk would never end.
    if (!child->is_leaf() && (child->children.front().pivot != node.children[i].pivot ||
                              child->children.back().pivot >= node.EndOfChild(i, kEndOfKeys))) {
      FailDamaged("a node's pivots lie outside its keys");
    }
    ++shape.nodes;
    AddNodeTo(shape, cache, *child);
  }
}

}  // namespace

TreeShape Survey(Cache& cache, const Node& crown) {
  TreeShape shape{.height = crown.height};
  AddNodeTo(shape, cache, crown);
  return shape;
}

void WalkPointers(SegmentReader& reader, const Pointer& crown,
                  const std::function<bool(const Pointer&)>& visit) {
  WalkBelow(reader, crown, kMaxHeight + 1, visit);
}

}  // namespace epsfs

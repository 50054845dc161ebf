#include "betree/walk.h"

#include "base/error.h"
#include "betree/node.h"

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

}  // namespace

void WalkPointers(SegmentReader& reader, const Pointer& crown,
                  const std::function<bool(const Pointer&)>& visit) {
  WalkBelow(reader, crown, kMaxHeight + 1, visit);
}

}  // namespace epsfs

#include "betree/integrity/salvage.h"

namespace epsfs {

Pointer Salvager::Salvage(const Pointer& crown) {
  Child top{.pointer = crown};
  Salvage(top, 1);
  return top.pointer;
}

// `height` matters only if the child is lost.
bool Salvager::Salvage(Child& child, uint32_t height) {
  bool changed = !child.pointer || parts_.is_lost(child.pointer);
  Node node = changed ? Node{.height = height} : *Node::Decode(parts_.reader.Read(child.pointer));
  if (changed && !node.is_leaf()) node.children.push_back({.pivot = child.pivot});

  changed |= Prune(node.leaf);
  for (Child& below : node.children) {
    for (Run& run : below.buffer) changed |= Prune(run);
    std::erase_if(below.buffer, [](const Run& run) { return run.empty(); });
    changed |= Salvage(below, node.height - 1);
  }
  if (changed) {
    std::string raw;
    node.Encode(raw);
    child.pointer = parts_.writer.Write(raw, Copies::kTwo);
    child.pointer.birth = parts_.birth;
  }
  parts_.space_map.Add(child.pointer);
  const Summary summary = node.Summarise();
  return std::exchange(child.summary, summary) != summary || changed;
}

bool Salvager::Prune(Run& run) {
  const size_t lost = std::erase_if(
      run.segments, [&](const SegmentRef& ref) { return parts_.is_lost(ref.pointer); });
  for (const SegmentRef& ref : run.segments) parts_.space_map.Add(ref.pointer);
  return lost > 0;
}

}  // namespace epsfs

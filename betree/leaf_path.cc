#include "betree/leaf_path.h"

namespace epsfs {
namespace {

void PrefetchChildren(Cache& cache, const Node& node, size_t first) {
  std::vector<const Pointer*> pointers;
  for (const Child& child : std::span(node.children).subspan(first)) {
    pointers.push_back(&child.pointer);
  }
  cache.Prefetch(Cache::Kind::kNode, pointers);
}

// Asks at once for the leaves of all those later children that are at hand, when the first's are
// not.
void PrefetchLeaves(Cache& cache, const Node& node, size_t first) {
  if (cache.Holds(Cache::Kind::kNode, cache.LoadChild(node, first)->children.back().pointer))
    return;
  std::vector<std::shared_ptr<const Node>> parents;
  std::vector<const Pointer*> pointers;
  for (size_t i = first;
       i < node.children.size() && cache.Holds(Cache::Kind::kNode, node.children[i].pointer); ++i) {
    for (const Child& leaf : parents.emplace_back(cache.LoadChild(node, i))->children) {
      pointers.push_back(&leaf.pointer);
    }
  }
  cache.Prefetch(Cache::Kind::kNode, pointers);
}

}  // namespace

LeafPath::LeafPath(Cache& cache, const Node& crown, std::string_view key, Siblings siblings) {
  const Node* node = &crown;
  while (!node->is_leaf()) {
    const size_t child = node->ChildFor(key);
    const Buffer& buffer = node->children[child].buffer;
    for (size_t run = buffer.size(); run-- > 0;) runs_.push_back(&buffer[run]);
    end_ = std::min(end_, node->EndOfChild(child, end_));

    if (siblings == Siblings::kPrefetch && node->height == 2) PrefetchLeaves(cache, *node, child);
    if (siblings == Siblings::kPrefetch && node->height == 1) PrefetchChildren(cache, *node, child);
    node = nodes_.emplace_back(cache.LoadChild(*node, child)).get();
  }
  runs_.push_back(&node->leaf);
}

}  // namespace epsfs

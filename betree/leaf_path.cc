#include "betree/leaf_path.h"

namespace epsfs {

LeafPath::LeafPath(Cache& cache, const Node& crown, std::string_view key, Siblings siblings) {
  const Node* node = &crown;
  while (!node->is_leaf()) {
    const size_t child = node->ChildFor(key);
    const Buffer& buffer = node->children[child].buffer;
    for (size_t run = buffer.size(); run-- > 0;) runs_.push_back(&buffer[run]);
    end_ = std::min(end_, node->EndOfChild(child, end_));

    if (siblings == Siblings::kPrefetch && node->height == 1) {
      std::vector<const Pointer*> following;
      for (const Child& sibling : std::span(node->children).subspan(child)) {
        following.push_back(&sibling.pointer);
      }
      cache.Prefetch(Cache::Kind::kNode, following);
    }
    node = nodes_.emplace_back(cache.LoadChild(*node, child)).get();
  }
  runs_.push_back(&node->leaf);
}

}  // namespace epsfs

// The nodes from a crown down to the leaf that holds a key, loaded and kept in memory.
#pragma once

#include <boost/container/small_vector.hpp>

#include "betree/cache/cache.h"

namespace epsfs {

// A path must not outlive its crown.
class LeafPath {
 public:
  using Hook = void (*)(Cache& cache, const Node& node, size_t child);

  // `before_child`, if given, is called before each child on the way down is loaded.
  LeafPath(Cache& cache, const Node& crown, std::string_view key, Hook before_child = nullptr) {
    const Node* node = &crown;
    while (!node->is_leaf()) {
      const size_t child = node->ChildFor(key);
      const Buffer& buffer = node->children[child].buffer;
      for (size_t run = buffer.size(); run-- > 0;) runs_.push_back(&buffer[run]);
      end_ = std::min(end_, node->EndOfChild(child, end_));
      if (before_child != nullptr) before_child(cache, *node, child);
      node = nodes_.emplace_back(cache.LoadChild(*node, child)).get();
    }
    runs_.push_back(&node->leaf);
  }

  // Every run that can hold keys of the leaf, newest first. The last is the leaf.
  std::span<const Run* const> runs() const { return {runs_.data(), runs_.size()}; }
  // Where the leaf's keys end.
  std::string_view end() const { return end_; }

 private:
  boost::container::small_vector<std::shared_ptr<const Node>, 6> nodes_;
  boost::container::small_vector<const Run*, 24> runs_;
  std::string_view end_ = kEndOfKeys;
};

}  // namespace epsfs

#include "betree/dead_ranges.h"

#include "betree/leaf_scan.h"

namespace epsfs {
namespace {

// By how many the live keys may outnumber the dead before a search gives up.
constexpr size_t kMaxExcessOfLiveKeys = 16;

// The first node on the way down to `key` that is not in the cache.
std::optional<Pointer> MissingNode(const TreeView& tree, std::string_view key) {
  std::shared_ptr<const Node> loaded;
  for (const Node* node = tree.crown; !node->is_leaf(); node = loaded.get()) {
    const size_t child = node->ChildFor(key);
    const Pointer& pointer = node->children[child].pointer;
    if (!tree.cache->IsReady(Cache::Kind::kNode, pointer)) return pointer;
    loaded = tree.cache->LoadChild(*node, child);
  }
  return std::nullopt;
}

}  // namespace

DeadRanges FindDeadRanges(TreeView tree, std::span<const Run> newer, const KeyRange& range,
                          size_t most_steps) {
  DeadRanges found{.end = range.begin, .missing = MissingNode(tree, range.begin)};
  if (found.missing) {
    found.missing_kind = Cache::Kind::kNode;
    return found;
  }
  tree.cached_only = true;
  LeafScan scan(tree, newer, range.begin, range.end);

  std::string begin = range.begin;  // No key from here to the scan's position is live.
  size_t dead_in_a_row = 0;
  const auto end_range = [&](std::string_view end) {
    if (std::exchange(dead_in_a_row, 0) < kMinDeadKeys) return;
    found.ranges.push_back({.begin = begin, .end = std::string(end)});
  };
  for (size_t live = 0; scan.NextLiveOrDead();) {
    ++found.steps;
    if (found.steps > most_steps || 2 * live > found.steps + kMaxExcessOfLiveKeys) {
      end_range(found.end = scan.key());
      return found;
    }
    if (scan.is_live()) {
      ++live;
      end_range(scan.key());
      (begin = scan.key()) += '\0';
    } else {
      ++dead_in_a_row;
    }
  }
  end_range(found.end = scan.end());
  if (scan.missing() != nullptr) found.missing = scan.missing()->pointer;
  return found;
}

}  // namespace epsfs

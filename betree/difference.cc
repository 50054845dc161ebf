#include "betree/difference.h"

#include <algorithm>
#include <map>

namespace epsfs {
namespace {

constexpr size_t kMaxNodesPerLevel = 8;

// Where one version of the tree has a node or a segment.
struct Place {
  std::shared_ptr<const Node> parent;
  size_t child = 0;                     // Set for a node.
  const SegmentRef* segment = nullptr;  // Set for a segment.
  KeyRange keys;
  Rangecasts hidden;  // The part of `keys` that newer rangecasts cover.
};

// By the address of the node or segment.
using Places = std::multimap<uint64_t, Place>;

void StrikeOutPairs(Places& places) {
  for (auto it = places.begin(); it != places.end();) {
    const auto next = std::next(it);
    const bool pair = next != places.end() && next->first == it->first &&
                      next->second.hidden == it->second.hidden;
    it = pair ? places.erase(it, std::next(next)) : next;
  }
}

class Comparison {
 public:
  Comparison(Cache& cache, KeyRange& range) : cache_(cache), range_(range) {}

  // The caller must keep the crown alive.
  void AddCrown(const Node& crown) {
    Expand({std::shared_ptr<void>(), &crown}, KeyRange::All(), {});
  }

  std::set<std::string> Finish(const KeySpanTest& unwanted) {
    while (!nodes_by_height_.empty()) {
      Places level = std::move(nodes_by_height_.extract(nodes_by_height_.begin()).mapped());
      StrikeOutPairs(level);
      Narrow(level);
      for (const auto& [address, place] : level) {
        if (!InRange(place.keys)) continue;
        Expand(cache_.LoadChild(*place.parent, place.child), place.keys, place.hidden);
      }
    }
    StrikeOutPairs(segments_);
    std::vector<const SegmentRef*> refs;
    std::vector<const Pointer*> pointers;
    for (const auto& [address, place] : segments_) {
      const SegmentRef& ref = *place.segment;
      if (!InRange(place.keys) || place.hidden.Covers(ref.first_key, ref.last_key)) continue;
      if (unwanted && unwanted(ref.first_key, ref.last_key)) continue;
      refs.push_back(&ref);
      pointers.push_back(&ref.pointer);
    }
    cache_.Prefetch(Cache::Kind::kSegment, pointers);
    std::set<std::string> keys;
    for (const SegmentRef* ref : refs) {
      const std::shared_ptr<const Segment> segment = cache_.Load(*ref);
      for (const Message& message : segment->messages) {
        if (range_.Contains(message.key)) keys.emplace(message.key);
      }
    }
    return keys;
  }

 private:
  bool InRange(const KeyRange& keys) const {
    return keys.begin < range_.end && range_.begin < keys.end;
  }

  void Narrow(const Places& level) {
    std::vector<std::string_view> starts;
    for (const auto& [address, place] : level) {
      if (place.keys.begin > range_.begin) starts.push_back(place.keys.begin);
    }
    if (starts.size() <= kMaxNodesPerLevel) return;
    std::ranges::nth_element(starts, starts.begin() + kMaxNodesPerLevel);
    range_.end = std::min<std::string_view>(range_.end, starts[kMaxNodesPerLevel]);
  }

  void AddRun(const std::shared_ptr<const Node>& node, const Run& run, const Rangecasts& hidden) {
    for (const SegmentRef& ref : run.From(range_.begin)) {
      if (ref.first_key >= range_.end) return;
      Place place{.parent = node, .segment = &ref, .keys = {ref.first_key, KeyAfter(ref.last_key)}};
      place.hidden.AddClipped(hidden, place.keys.begin, place.keys.end);
      segments_.emplace(ref.pointer.address(), std::move(place));
    }
  }

  void Expand(const std::shared_ptr<const Node>& node, const KeyRange& keys,
              const Rangecasts& hidden) {
    AddRun(node, node->leaf, hidden);
    for (size_t i = 0; i < node->children.size(); ++i) {
      const Child& child = node->children[i];
      Place place{.parent = node,
                  .child = i,
                  .keys = {child.pivot, std::string(node->EndOfChild(i, keys.end))}};
      if (!InRange(place.keys)) continue;
      place.hidden.AddClipped(hidden, place.keys.begin, place.keys.end);
      for (auto run = child.buffer.rbegin(); run != child.buffer.rend(); ++run) {
        AddRun(node, *run, place.hidden);
        place.hidden.AddClipped(run->casts);
      }
      nodes_by_height_[node->height - 1].emplace(child.pointer.address(), std::move(place));
    }
  }

  Cache& cache_;
  KeyRange& range_;
  std::map<uint32_t, Places, std::greater<>> nodes_by_height_;
  Places segments_;
};

}  // namespace

std::set<std::string> KeysThatMayDiffer(Cache& cache, const Node& one, const Node& other,
                                        KeyRange& range, const KeySpanTest& unwanted) {
  Comparison comparison(cache, range);
  comparison.AddCrown(one);
  comparison.AddCrown(other);
  return comparison.Finish(unwanted);
}

}  // namespace epsfs

#include "betree/leaf_scan.h"

namespace epsfs {

LeafScan::LeafScan(const TreeView& tree, std::span<const Run> newer, std::string_view begin,
                   std::string_view end)
    : tree_(tree), path_(*tree.cache, *tree.crown, begin), end_(std::min(end, path_.end())) {
  for (const Run& run : newer) AddRun(run, begin);
  for (const Run* run : path_.runs()) AddRun(*run, begin);
}

LeafScan::~LeafScan() {
  for (Source& source : sources_) {
    if (source.loaded) LeaveSegment(source);
  }
}

void LeafScan::AddRun(const Run& run, std::string_view begin) {
  Source source{.segments = run.From(begin), .newer_casts = casts_.size()};
  Seek(source, begin);
  SkipMasked(source);
  if (source.key < end_) sources_.push_back(std::move(source));
  if (run.casts.Touches(begin, end_)) casts_.push_back(&run.casts);
}

void LeafScan::LeaveSegment(Source& source) {
  tree_.Take(source.segments.front(), *source.loaded, std::exchange(source.taken, 0));
  source.loaded.reset();
}

// `key` must outlive the scan.
void LeafScan::Seek(Source& source, std::string_view key) {
  if (source.loaded && source.segments.front().last_key < key) LeaveSegment(source);
  if (source.loaded) {
    source.position = source.loaded->LowerBound(key);
    source.key = source.loaded->messages[source.position].key;
    return;
  }
  source.segments = {
      std::ranges::lower_bound(source.segments, key, std::less<>(), &SegmentRef::last_key),
      source.segments.end()};
  source.key = source.segments.empty()
                   ? kEndOfKeys
                   : std::max(key, std::string_view(source.segments.front().first_key));
}

void LeafScan::Step(Source& source) {
  ++source.taken;
  if (++source.position < source.loaded->messages.size()) {
    source.key = source.loaded->messages[source.position].key;
  } else {
    LeaveSegment(source);
    source.segments = source.segments.subspan(1);
    source.key = source.segments.empty() ? kEndOfKeys : source.segments.front().first_key;
  }
  SkipMasked(source);
}

void LeafScan::SkipMasked(Source& source) {
  for (size_t i = 0; i < source.newer_casts && source.key < end_;) {
    if (const std::string* cast_end = casts_[i]->EndOfRangeHolding(source.key)) {
      Seek(source, *cast_end);
      i = 0;
    } else {
      ++i;
    }
  }
}

LeafScan::Source* LeafScan::Least() {
  while (true) {
    Source* least = nullptr;
    for (Source& source : sources_) {
      const int order = source.key.compare(least == nullptr ? end_ : least->key);
      if (order < 0 || (order == 0 && least != nullptr && !source.loaded)) least = &source;
    }
    if (least == nullptr || least->loaded) return least;
    const SegmentRef& ref = least->segments.front();
    if (tree_.cached_only && !ref.resident &&
        !tree_.cache->IsReady(Cache::Kind::kSegment, ref.pointer)) {
      missing_ = &ref;
      end_ = least->key;
      return nullptr;
    }
    least->loaded = tree_.Load(least->segments, least->key, least->key);
    Seek(*least, least->key);
    SkipMasked(*least);
  }
}

bool LeafScan::NextLiveOrDead() {
  // The sources move on only now, since the previous key and value pointed into their segments.
  for (Source& source : sources_) {
    if (std::exchange(source.consumed, false)) Step(source);
  }
  Source* newest = Least();
  if (newest == nullptr) return false;
  key_ = newest->key;
  fold_.Reset();
  for (Source& source : std::span(newest, sources_.data() + sources_.size())) {
    if (&source != newest && source.key != key_) continue;
    source.consumed = true;
    if (!fold_.complete()) fold_.Offer(source.loaded->messages[source.position]);
  }
  if (fold_.exists()) value_ = fold_.Value();
  return true;
}

}  // namespace epsfs

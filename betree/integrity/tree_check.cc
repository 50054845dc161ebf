#include "betree/integrity/tree_check.h"

#include <algorithm>

#include "base/error.h"
#include "betree/bloom.h"

namespace epsfs {
namespace {

// A loss is cut into about this many ranges at most, even if they then include keys that are safe.
constexpr size_t kMaxSafeRanges = 4096;

bool LiesWithin(const Run& run, const KeyRange& range) {
  bool within = run.segments.empty() || (range.Contains(run.segments.front().first_key) &&
                                         range.Contains(run.segments.back().last_key));
  run.casts.VisitFrom("", [&](std::string_view begin, std::string_view end) {
    return within = within && range.begin <= begin && end <= range.end;
  });
  return within;
}

KeyRange KeysOfChild(const Node& node, size_t child, const KeyRange& range) {
  return {.begin = node.children[child].pivot,
          .end = std::string(node.EndOfChild(child, range.end))};
}

// `parent` is null for a crown.
void RequireInPlace(const Node& node, const Node* parent, const KeyRange& range) {
  if (parent == nullptr ? node.children.size() != 1 : node.height + 1 != parent->height) {
    FailDamaged("a node is at the wrong height");
  }
  if (!node.is_leaf() &&
      (node.children.front().pivot != range.begin || node.children.back().pivot >= range.end)) {
    FailDamaged("a node's pivots lie outside its keys");
  }
  bool within = LiesWithin(node.leaf, range);
  for (size_t i = 0; i < node.children.size(); ++i) {
    const KeyRange keys = KeysOfChild(node, i, range);
    for (const Run& run : node.children[i].buffer) within = within && LiesWithin(run, keys);
  }
  if (!within) FailDamaged("a node holds messages outside their child's keys");
}

void RequireAsDescribed(const Segment& segment, const SegmentRef& ref) {
  const SegmentRef actual = SegmentRef::Resident(segment.messages, nullptr);
  const auto traits = [](const SegmentRef& one) {
    return std::tie(one.first_key, one.last_key, one.count, one.weight, one.has_deletes,
                    one.has_patches);
  };
  if (traits(actual) != traits(ref)) FailDamaged("a segment is not as its node describes it");
  if (!std::ranges::all_of(segment.messages, [&](const Message& message) {
        return BloomFilterMayHold(ref.bloom_filter, message.key);
      })) {
    FailDamaged("a Bloom filter hides a key");
  }
}

// Adds the keys of the range for which `run` hides whatever is older.
void AddHiddenKeys(const Run& run, const KeyRange& range, SegmentReader& reader, Rangecasts& keys) {
  keys.AddClipped(run.casts, range.begin, range.end);
  for (const SegmentRef& ref : run.From(range.begin)) {
    if (ref.first_key >= range.end || keys.size() > kMaxSafeRanges) return;
    try {
      const std::shared_ptr<const Segment> segment = Segment::Decode(reader.Read(ref.pointer));
      for (const Message& message : segment->messages) {
        if (message.kind != MessageKind::kPatch && range.Contains(message.key)) {
          keys.Add(message.key, KeyAfter(message.key));
        }
      }
    } catch (const Error&) {
      // This segment is lost too, so it hides nothing.
    }
  }
}

}  // namespace

std::string TreeChecker::PlaceOf(const Pointer& pointer) const {
  return fmt::format("{} tree, at {}", name_, pointer.address());
}

void TreeChecker::Report(const Pointer& pointer, std::string_view problem) {
  findings_.Problem(fmt::format("{}: {}", PlaceOf(pointer), problem));
}

bool TreeChecker::Claim(const Pointer& pointer) {
  if (hooks_.claim(pointer)) return true;
  Report(pointer, "its space is used twice");
  return false;
}

void TreeChecker::Lose(const Pointer& pointer, LostKeys lost, size_t newer_runs) {
  if (!hooks_.lose) return;
  const KeyRange& range = lost.span;
  Rangecasts safe;
  for (const Run* run : std::span(newer_runs_).first(newer_runs)) {
    AddHiddenKeys(*run, range, reader_, safe);
  }
  std::string_view begin = range.begin;
  safe.VisitFrom("", [&](std::string_view safe_begin, std::string_view safe_end) {
    lost.ranges.Add(std::exchange(begin, safe_end), safe_begin);
    return true;
  });
  lost.ranges.Add(begin, range.end);
  hooks_.lose(pointer, lost);
}

std::string TreeChecker::CheckTree(const Pointer& crown, std::string_view from,
                                   const std::function<bool()>& wants_more) {
  position_ = from;
  wants_more_ = wants_more;
  CheckNode(crown, nullptr, 0, KeyRange::All());
  return position_;
}

void TreeChecker::CheckNode(const Pointer& pointer, const Node* parent, size_t child,
                            const KeyRange& range) {
  if (hooks_.skip && hooks_.skip(pointer)) {
    position_ = range.end;
    return;
  }
  std::shared_ptr<const Node> node;
  if (Claim(pointer)) {
    const SegmentReader::Inspection inspection = reader_.Inspect(pointer, healing_);
    inspection.Report(PlaceOf(pointer), findings_);
    try {
      if (inspection.raw) RequireInPlace(*(node = Node::Decode(*inspection.raw)), parent, range);
    } catch (const Error& error) {
      Report(pointer, error.what());
      node = nullptr;
    }
  }
  if (node == nullptr) {
    Lose(pointer, {.span = range}, newer_runs_.size());
    position_ = range.end;
    return;
  }
  if (parent != nullptr && node->Summarise() != parent->children[child].summary) {
    Report(pointer, "a node is not as its parent sums it up");
  }
  if (node->is_leaf()) {
    newer_runs_.push_back(&node->leaf);
    CheckRuns(newer_runs_.size() - 1);
    newer_runs_.pop_back();
    position_ = range.end;
  } else {
    CheckChildren(*node, range);
  }
}

void TreeChecker::CheckChildren(const Node& node, const KeyRange& range) {
  const size_t above = newer_runs_.size();
  for (size_t i = node.ChildFor(position_); i < node.children.size(); ++i) {
    const Buffer& buffer = node.children[i].buffer;
    for (size_t run = buffer.size(); run-- > 0;) newer_runs_.push_back(&buffer[run]);
    CheckRuns(above);
    CheckNode(node.children[i].pointer, &node, i, KeysOfChild(node, i, range));
    newer_runs_.resize(above);
    if (!wants_more_()) return;
  }
}

void TreeChecker::CheckRuns(size_t first) {
  std::vector<Visit> visits;
  for (size_t run = first; run < newer_runs_.size(); ++run) {
    for (const SegmentRef& ref : newer_runs_[run]->From(position_)) visits.push_back({&ref, run});
  }
  CheckVisits(visits);
}

void TreeChecker::CheckSegments(std::span<const SegmentRef> segments) {
  std::vector<Visit> visits;
  for (const SegmentRef& ref : segments) visits.push_back({.ref = &ref});
  CheckVisits(visits);
}

void TreeChecker::CheckVisits(std::span<const Visit> visits) {
  const auto lose = [&](const Visit& visit, bool can_stay) {
    const SegmentRef& ref = *visit.ref;
    Lose(ref.pointer,
         {.bloom_filter = ref.bloom_filter,
          .span = {.begin = ref.first_key, .end = KeyAfter(ref.last_key)},
          .can_stay = can_stay},
         visit.newer_runs);
  };
  std::vector<Visit> claimed;
  std::vector<Pointer> pointers;
  for (const Visit& visit : visits) {
    if (hooks_.skip && hooks_.skip(visit.ref->pointer)) continue;
    if (!Claim(visit.ref->pointer)) {
      lose(visit, false);
      continue;
    }
    claimed.push_back(visit);
    pointers.push_back(visit.ref->pointer);
  }
  std::vector<std::string> flaws(pointers.size());
  const std::vector<SegmentReader::Inspection> inspections =
      reader_.InspectAll(pointers, healing_, [&](size_t i, std::string raw) {
        try {
          RequireAsDescribed(*Segment::Decode(std::move(raw)), *claimed[i].ref);
        } catch (const Error& error) {
          flaws[i] = error.what();
        }
      });
  for (size_t i = 0; i < pointers.size(); ++i) {
    if (!inspections[i].fault.empty()) inspections[i].Report(PlaceOf(pointers[i]), findings_);
    if (!flaws[i].empty()) Report(pointers[i], flaws[i]);
    if (!flaws[i].empty() || !inspections[i].raw) lose(claimed[i], true);
  }
}

}  // namespace epsfs

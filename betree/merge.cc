#include "betree/merge.h"

#include <algorithm>
#include <deque>

namespace epsfs {
namespace {

// A leaf copies any sequence of fewer adjacent segments than this, so that a scan seldom seeks.
constexpr uint64_t kMinStretchSegments = 8;

// One of the inputs' segments that no rangecast covers.
struct Part {
  const SegmentRef* ref = nullptr;
  size_t input = 0;
  bool rewrite = false;
  std::shared_ptr<const Segment> loaded;
};

// Owns the bytes that the output's resident segments refer to.
struct Bytes {
  std::vector<std::shared_ptr<const Segment>> inputs;
  std::deque<std::string> patched;
};

bool Adjacent(const SegmentRef& left, const SegmentRef& right) {
  if (left.resident || right.resident) return left.resident && right.resident;
  return right.pointer.address() - left.pointer.primary.back().end() < 2 * kBlockBytes;
}

class Merger {
 public:
  Merger(std::span<const Run* const> inputs, const MergeOptions& options)
      : inputs_(inputs), options_(options), masks_(inputs.size()) {}

  Merged Finish() && {
    merged_.runs.resize(options_.pivots.size() + 1);
    GatherCasts();
    GatherParts();
    MarkOverlaps();
    LoadMarked();
    MarkIntrusions();
    if (options_.into_leaf) MarkShortStretches();
    LoadMarked();
    Emit(CombineInputs());
    return std::move(merged_);
  }

 private:
  size_t OutputFor(std::string_view key) const {
    return std::ranges::upper_bound(options_.pivots, key) - options_.pivots.begin();
  }

  bool IsKept(const SegmentRef& ref) const {
    return options_.kept != CheckpointNumber{} && !ref.resident &&
           ref.pointer.birth <= options_.kept;
  }

  void GatherCasts() {
    Rangecasts newer;
    for (size_t input = inputs_.size(); input-- > 0;) {
      masks_[input] = newer;
      merged_.devoured_messages += newer.AddClipped(inputs_[input]->casts);
    }
    if (options_.into_leaf) return;
    const auto& pivots = options_.pivots;
    for (size_t i = 0; i <= pivots.size(); ++i) {
      merged_.runs[i].casts.AddClipped(newer, i == 0 ? "" : pivots[i - 1],
                                       i == pivots.size() ? kEndOfKeys : pivots[i]);
    }
  }

  void GatherParts() {
    for (size_t input = 0; input < inputs_.size(); ++input) {
      for (const SegmentRef& ref : inputs_[input]->segments) {
        if (masks_[input].Covers(ref.first_key, ref.last_key)) {
          ++merged_.pruned_segments;
          merged_.devoured_messages += ref.count;
          if (!ref.resident) merged_.dropped.push_back(ref.pointer);
          continue;
        }
        const bool rewrite = (ref.IsSmall(options_.segment_bytes) && !IsKept(ref)) ||
                             masks_[input].Touches(ref.first_key, ref.last_key) ||
                             OutputFor(ref.first_key) != OutputFor(ref.last_key) ||
                             (options_.into_leaf && (ref.has_deletes || ref.has_patches));
        parts_.push_back({.ref = &ref, .input = input, .rewrite = rewrite});
      }
    }
    std::ranges::stable_sort(parts_, {},
                             [](const Part& part) -> const auto& { return part.ref->first_key; });
  }

  // Visits each pair of parts whose keys overlap. The part that starts earlier is the left one.
  void ForEachOverlap(const auto& visit) {
    for (auto left = parts_.begin(); left != parts_.end(); ++left) {
      for (auto right = left + 1;
           right != parts_.end() && right->ref->first_key <= left->ref->last_key; ++right) {
        visit(*left, *right);
      }
    }
  }

  // The left part must be rewritten. The right may fit between two of its keys: see MarkIntrusions.
  void MarkOverlaps() {
    ForEachOverlap([](Part& left, Part& right) {
      left.rewrite = true;
      right.rewrite |= right.ref->first_key == left.ref->first_key;
    });
  }

  void MarkIntrusions() {
    ForEachOverlap([&](const Part& left, Part& right) {
      const std::vector<Message>& messages = left.loaded->messages;
      for (size_t i = left.loaded->LowerBound(right.ref->first_key);
           !right.rewrite && i < messages.size() && messages[i].key <= right.ref->last_key; ++i) {
        right.rewrite = masks_[left.input].EndOfRangeHolding(messages[i].key) == nullptr;
      }
    });
  }

  // A sequence at either end may go on in the next leaf or the next flush, so it is not copied
  // unless space is short.
  void MarkShortStretches() {
    for (auto first = parts_.begin(); first != parts_.end();) {
      uint64_t weight = first->ref->weight;
      auto last = first + 1;
      for (; last != parts_.end() && !first->rewrite && !last->rewrite &&
             Adjacent(*(last - 1)->ref, *last->ref);
           ++last) {
        weight += last->ref->weight;
      }
      const bool starts = first == parts_.begin();
      const bool ends = last == parts_.end();
      const bool spared = options_.pack ? starts && ends : starts || ends;
      if (weight < kMinStretchSegments * options_.segment_bytes && !spared) {
        std::for_each(first, last, [&](Part& part) { part.rewrite |= !IsKept(*part.ref); });
      }
      first = last;
    }
  }

  void LoadMarked() {
    std::vector<Part*> parts;
    std::vector<const SegmentRef*> refs;
    for (Part& part : parts_) {
      if (!part.rewrite || part.loaded) continue;
      parts.push_back(&part);
      refs.push_back(part.ref);
      if (part.ref->resident) continue;
      merged_.read_weight += part.ref->weight;
      merged_.dropped.push_back(part.ref->pointer);
    }
    auto segments = options_.load(refs);
    for (size_t i = 0; i < parts.size(); ++i) {
      bytes_->inputs.push_back(segments[i]);
      parts[i]->loaded = std::move(segments[i]);
    }
  }

  std::vector<Message> SurvivorsOf(size_t input) {
    std::vector<Message> messages;
    for (const Part& part : parts_) {
      if (part.input != input || !part.rewrite) continue;
      const bool masked = masks_[input].Touches(part.ref->first_key, part.ref->last_key);
      for (const Message& message : part.loaded->messages) {
        if (masked && masks_[input].EndOfRangeHolding(message.key) != nullptr) {
          ++merged_.devoured_messages;
        } else {
          messages.push_back(message);
        }
      }
    }
    return messages;
  }

  std::vector<Message> Combine(std::span<const Message> older, std::span<const Message> newer) {
    std::vector<Message> messages;
    messages.reserve(older.size() + newer.size());
    auto old = older.begin();
    for (const Message& message : newer) {
      while (old != older.end() && old->key < message.key) messages.push_back(*old++);
      messages.push_back(message);
      if (old == older.end() || old->key != message.key) continue;
      if (message.kind == MessageKind::kPatch) {
        messages.back() = ApplyPatch(*old, message, bytes_->patched.emplace_back());
      }
      ++old;
    }
    messages.insert(messages.end(), old, older.end());
    return messages;
  }

  // Starts with the newest input, so that the oldest and largest is gone through only once.
  std::vector<Message> CombineInputs() {
    std::vector<Message> messages;
    for (size_t input = inputs_.size(); input-- > 0;) {
      messages = Combine(SurvivorsOf(input), messages);
    }
    if (!options_.into_leaf) return messages;
    std::erase_if(messages, [](const Message& one) { return one.kind == MessageKind::kDelete; });
    for (Message& message : messages) {
      if (message.kind == MessageKind::kPatch) message.kind = MessageKind::kSparseInsert;
    }
    return messages;
  }

  void Emit(std::span<const Message> messages) {
    const auto emit_before = [&](std::string_view end) {
      while (!messages.empty() && messages.front().key < end) {
        const size_t output = OutputFor(messages.front().key);
        const std::string_view cut =
            output < options_.pivots.size() ? std::min(end, options_.pivots[output]) : end;
        const size_t count =
            std::ranges::lower_bound(messages, cut, {}, &Message::key) - messages.begin();
        CutSegments(messages.first(count), bytes_, options_.segment_bytes,
                    merged_.runs[output].segments);
        messages = messages.subspan(count);
      }
    };
    for (const Part& part : parts_) {
      if (part.rewrite) continue;
      emit_before(part.ref->first_key);
      auto& segments = merged_.runs[OutputFor(part.ref->first_key)].segments;
      segments.push_back(*part.ref);
      if (options_.into_leaf && !part.ref->KeepsFilterInLeaf())
        segments.back().bloom_filter.clear();
    }
    emit_before(kEndOfKeys);
  }

  const std::span<const Run* const> inputs_;
  const MergeOptions& options_;
  std::vector<Rangecasts> masks_;  // For each input, the rangecasts of all newer ones.
  std::vector<Part> parts_;        // By first key.
  const std::shared_ptr<Bytes> bytes_ = std::make_shared<Bytes>();
  Merged merged_;
};

}  // namespace

Merged Merge(std::span<const Run* const> inputs, const MergeOptions& options) {
  return Merger(inputs, options).Finish();
}

}  // namespace epsfs

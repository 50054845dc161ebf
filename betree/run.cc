#include "betree/run.h"

#include <algorithm>

#include "base/ranges.h"

namespace epsfs {
namespace {

// Rangecasts are stored in the node itself, which is read and written whole. Weighing them heavily
// gets them flushed before the node grows large.
constexpr uint64_t kRangecastWeightPerByte = 16;

}  // namespace

void Run::Encode(Encoder& out) const {
  casts.Encode(out);
  out.Varint(segments.size());
  std::string_view previous;
  for (const SegmentRef& segment : segments) {
    segment.Encode(out, previous);
    previous = segment.last_key;
  }
}

Run Run::Decode(Decoder& in) {
  Run run{.casts = Rangecasts::Decode(in)};
  in.Expand(sizeof run);
  const size_t segments = in.Count();
  in.Expand(segments * sizeof(SegmentRef));
  run.segments.reserve(segments);
  while (run.segments.size() < segments) {
    const std::string_view previous =
        run.segments.empty() ? std::string_view() : run.segments.back().last_key;
    SegmentRef segment = SegmentRef::Decode(in, previous);
    in.Require(run.segments.empty() || previous < segment.first_key, "segments overlap");
    in.Expand(segment.first_key.size() + segment.last_key.size());
    run.segments.push_back(std::move(segment));
  }
  return run;
}

std::span<const SegmentRef> Run::From(std::string_view key) const {
  return {std::ranges::lower_bound(segments, key, std::less<>(), &SegmentRef::last_key),
          segments.end()};
}

void Run::Extend(Run later) {
  casts.AddClipped(later.casts);
  std::ranges::move(later.segments, std::back_inserter(segments));
}

bool Run::has_deletes() const {
  return !casts.empty() || std::ranges::any_of(segments, &SegmentRef::has_deletes);
}

uint64_t Run::weight() const {
  return (kRangecastWeightPerByte * casts.encoded_bytes()) + Sum(segments, &SegmentRef::weight);
}

uint64_t Run::encoded_bytes() const {
  return 8 + casts.encoded_bytes() + Sum(segments, &SegmentRef::encoded_bytes);
}

uint64_t Run::unwritten_bytes(Copies copies) const {
  uint64_t bytes = Times(Copies::kTwo, encoded_bytes());
  for (const SegmentRef& segment : segments) {
    if (segment.resident) bytes += Times(copies, segment.weight);
  }
  return bytes;
}

uint64_t Weight(std::span<const Run> runs) { return Sum(runs, &Run::weight); }

bool HasDeletes(std::span<const Run> runs) { return std::ranges::any_of(runs, &Run::has_deletes); }

uint64_t UnwrittenBytes(std::span<const Run> runs, Copies copies) {
  return Sum(runs, [&](const Run& run) { return run.unwritten_bytes(copies); });
}

}  // namespace epsfs

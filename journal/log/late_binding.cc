#include "journal/log/late_binding.h"

#include <algorithm>
#include <iterator>
#include <optional>
#include <utility>

#include "base/memory.h"
#include "base/ranges.h"

namespace epsfs {
namespace {

// Segments that a Binder has the right to write.
struct ClaimedSegments {
  std::vector<Binding*> bindings;
  std::vector<std::shared_ptr<const Segment>> segments;
  std::vector<Pointer> pointers;
};

}  // namespace

Binding::Binding(Index index, SegmentRef segment)
    : index_(index),
      weight_(segment.weight),
      encoded_bytes_(segment.encoded_bytes()),
      segment_(std::move(segment)),
      claimed_(!segment_.resident) {}

SegmentRef Binding::segment() const {
  const Lock lock(mutex_);
  return segment_;
}

bool Binding::BindToNothing() {
  const Lock lock(mutex_);
  if (std::exchange(claimed_, true)) return false;
  segment_.resident.reset();
  return true;
}

std::shared_ptr<const Segment> Binding::Claim() {
  const Lock lock(mutex_);
  return std::exchange(claimed_, true) ? nullptr : segment_.resident;
}

void Binding::Bind(Pointer pointer) {
  const Lock lock(mutex_);
  segment_.pointer = std::move(pointer);
  segment_.resident.reset();
}

Binder::~Binder() {
  abandoned_ = true;
  for (const Task& request : started_) request.Join();
}

// A run that is more than a request is cut up, and its parts are then encoded anew.
void Binder::Add(Run run, const std::shared_ptr<Reservation>& reservation) {
  const Lock lock(mutex_);
  const uint64_t request_bytes = request_bytes_;
  if (Sum(run.bindings, &Binding::weight) <= request_bytes) {
    Gather(std::move(run), reservation);
    return;
  }
  for (std::shared_ptr<Binding>& binding : run.bindings) {
    Gather(RetryAllocation([&] { return Run{.index = run.index, .bindings = {binding}}; }),
           reservation);
  }
}

void Binder::Gather(Run run, const std::shared_ptr<Reservation>& reservation) {
  if (gathering_.reservation != reservation) StartRequest();
  gathering_.reservation = reservation;
  const uint64_t weight = Sum(run.bindings, &Binding::weight);
  const size_t count = run.bindings.size();
  RetryAllocation([&]() REQUIRES(mutex_) { gathering_.runs.push_back(std::move(run)); });
  gathering_.weight += weight;
  unwritten_bytes_ += weight;
  unbound_segments_ += count;
  if (gathering_.weight >= request_bytes_) StartRequest();
}

void Binder::StartRequest() {
  if (gathering_.runs.empty()) return;
  RetryAllocation([&]() REQUIRES(mutex_) {
    started_.emplace_back([this, request = gathering_] {
      if (abandoned_) return;
      Write(request);
      unbound_segments_ -= Sum(request.runs, [](const Run& run) { return run.bindings.size(); });
      unwritten_bytes_ -= request.weight;
      --unwritten_requests_;
    });
  });
  ++unwritten_requests_;
  gathering_ = {};
  started_.back().Start(medium_.executor);
}

void Binder::Write(const Request& request) {
  SegmentWriter writer(medium_, *request.reservation);
  std::vector<ClaimedSegments> placed;
  PerIndex<ClaimedSegments> loose;  // These have to be encoded, and are then written side by side.
  for (const Run& run : request.runs) {
    ClaimedSegments claimed;
    for (const std::shared_ptr<Binding>& binding : run.bindings) {
      if (auto segment = binding->Claim()) {
        claimed.bindings.push_back(binding.get());
        claimed.segments.push_back(std::move(segment));
      }
    }
    if (run.packed && claimed.bindings.size() == run.bindings.size()) {
      claimed.pointers =
          writer.WritePacked(run.packed->raw, run.packed->sizes, CopiesOf(run.index));
      placed.push_back(std::move(claimed));
    } else {
      std::ranges::move(claimed.bindings, std::back_inserter(loose[run.index].bindings));
      std::ranges::move(claimed.segments, std::back_inserter(loose[run.index].segments));
    }
  }
  for (const Index index : kIndexes) {
    ClaimedSegments& claimed = loose[index];
    claimed.pointers = writer.Write(
        claimed.segments.size(), Sum(claimed.bindings, &Binding::weight), CopiesOf(index),
        [&](size_t i, std::string& raw) { claimed.segments[i]->Encode(raw); });
    placed.push_back(std::move(claimed));
  }
  writer.Finish();
  for (ClaimedSegments& claimed : placed) {
    bound_bytes_ += Sum(claimed.pointers, &Pointer::raw_bytes);
    for (size_t i = 0; i < claimed.bindings.size(); ++i) {
      claimed.bindings[i]->Bind(std::move(claimed.pointers[i]));
    }
  }
}

void Binder::WaitUntilAtMost(size_t most) {
  std::optional<uint64_t> goal;
  while (true) {
    std::optional<Task> oldest;
    uint64_t number = 0;
    {
      const Lock lock(mutex_);
      if (!goal) goal = finished_ + SaturatingSub(started_.size(), most);
      if (finished_ >= *goal) return;
      oldest = started_.front();
      number = finished_;
    }
    oldest->Wait();
    const Lock lock(mutex_);
    if (finished_ == number) {
      started_.pop_front();
      ++finished_;
    }
  }
}

bool Binder::AwaitOldest() {
  size_t started = 0;
  {
    const Lock lock(mutex_);
    started = started_.size();
  }
  if (started != 0) WaitUntilAtMost(started - 1);
  return started != 0;
}

void Binder::BindAll() {
  {
    const Lock lock(mutex_);
    StartRequest();
  }
  WaitUntilAtMost(0);
}

}  // namespace epsfs

#include "journal/log/late_binding.h"

#include "base/memory.h"

namespace epsfs {

Binding::Binding(Index index, SegmentRef segment)
    : index_(index), segment_(std::move(segment)), claimed_(!segment_.resident) {}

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

void Binder::Add(const std::shared_ptr<Binding>& binding, uint64_t weight,
                 const std::shared_ptr<Reservation>& reservation) {
  const Lock lock(mutex_);
  if (gathering_.reservation != reservation) StartRequest();
  gathering_.reservation = reservation;
  RetryAllocation([&]() REQUIRES(mutex_) { gathering_.bindings.push_back(binding); });
  gathering_.weight += weight;
  unwritten_bytes_ += weight;
  ++unbound_segments_;
  if (gathering_.weight >= request_bytes_) StartRequest();
}

void Binder::StartRequest() {
  if (gathering_.bindings.empty()) return;
  RetryAllocation([&]() REQUIRES(mutex_) {
    started_.emplace_back([this, request = gathering_] {
      if (abandoned_) return;
      for (const Index index : kIndexes) Write(request, index);
      unbound_segments_ -= request.bindings.size();
      unwritten_bytes_ -= request.weight;
      --unwritten_requests_;
    });
  });
  ++unwritten_requests_;
  gathering_ = {};
  started_.back().Start(medium_.executor);
}

void Binder::Write(const Request& request, Index index) {
  std::vector<Binding*> bindings;
  std::vector<std::shared_ptr<const Segment>> segments;
  for (const std::shared_ptr<Binding>& binding : request.bindings) {
    if (auto segment = binding->index() == index ? binding->Claim() : nullptr) {
      bindings.push_back(binding.get());
      segments.push_back(std::move(segment));
    }
  }
  SegmentWriter writer(medium_, *request.reservation);
  std::vector<Pointer> pointers =
      writer.Write(segments.size(), request.weight, CopiesOf(index),
                   [&](size_t i, std::string& raw) { segments[i]->Encode(raw); });
  writer.Finish();
  for (size_t i = 0; i < bindings.size(); ++i) {
    bound_bytes_ += pointers[i].raw_bytes;
    bindings[i]->Bind(std::move(pointers[i]));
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

void Binder::BindAll() {
  {
    const Lock lock(mutex_);
    StartRequest();
  }
  WaitUntilAtMost(0);
}

}  // namespace epsfs

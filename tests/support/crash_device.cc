#include "tests/support/crash_device.h"

#include "base/error.h"
#include "base/units.h"

namespace epsfs {
namespace {

constexpr size_t kSectorBytes = 512;

}  // namespace

void CrashDevice::RequirePower() const {
  if (!powered_) Fail(EIO, "the power is off");
}

void CrashDevice::CountDown() {
  if (requests_left_ && (*requests_left_)-- == 0) powered_ = false;
  RequirePower();
}

void CrashDevice::Read(uint64_t offset, std::span<char> out) {
  const Lock lock(mutex_);
  RequirePower();
  medium_.Read(offset, out);
}

void CrashDevice::Write(uint64_t offset, std::span<const char> bytes) {
  const Lock lock(mutex_);
  RequirePower();
  const IoBuffer before(bytes.size());
  medium_.Read(offset, before.span());
  unflushed_.push_back({.number = writes_++,
                        .offset = offset,
                        .before = std::string(before.view()),
                        .after = std::string(bytes.begin(), bytes.end())});
  medium_.Write(offset, bytes);
  CountDown();
}

void CrashDevice::FlushFirst(uint64_t writes) {
  const Lock lock(mutex_);
  RequirePower();
  if (cut_at_flush_) powered_ = false;
  CountDown();
  std::erase_if(unflushed_, [&](const Unflushed& write) { return write.number < writes; });
}

void CrashDevice::Grow(uint64_t size_bytes) {
  const Lock lock(mutex_);
  RequirePower();
  medium_.Grow(size_bytes);
}

// At once, which is the worst that a device can do.
void CrashDevice::Discard(uint64_t offset, uint64_t bytes) {
  const Lock lock(mutex_);
  RequirePower();
  medium_.Discard(offset, bytes);
}

void CrashDevice::CutPowerAfter(uint64_t requests) {
  const Lock lock(mutex_);
  requests_left_ = requests;
  cut_at_flush_ = false;
}

// Of whole sectors, within one block or many.
void CrashDevice::Put(uint64_t offset, std::string_view bytes) {
  const uint64_t start = RoundDown(offset, kBlockBytes);
  const IoBuffer blocks(offset - start + bytes.size());
  medium_.Read(start, blocks.span());
  bytes.copy(blocks.data() + (offset - start), bytes.size());
  medium_.Write(start, blocks.span());
}

void CrashDevice::PowerCycle(Random& random) {
  {
    const Lock lock(mutex_);
    for (auto write = unflushed_.rbegin(); write != unflushed_.rend(); ++write) {
      Put(write->offset, write->before);
    }
    // Losing little is as telling as losing much: it lets later writes count without earlier ones.
    const uint64_t loss_odds = random.Between(1, 8);
    for (; !unflushed_.empty(); unflushed_.pop_back()) {
      std::swap(random.Pick(unflushed_), unflushed_.back());
      const auto& [number, offset, before, after] = unflushed_.back();
      if (!random.OneIn(loss_odds)) {
        Put(offset, after);
      } else if (random.OneIn(2)) {
        const uint64_t sector_odds = random.Between(2, 16);
        for (size_t at = 0; at < after.size(); at += kSectorBytes) {
          if (!random.OneIn(sector_odds)) Put(offset + at, after.substr(at, kSectorBytes));
        }
      }
    }
  }
  KeepCache();
}

void CrashDevice::KeepCache() {
  const Lock lock(mutex_);
  requests_left_.reset();
  cut_at_flush_ = false;
  powered_ = true;
}

}  // namespace epsfs

#include "journal/log/commit_mark.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <tuple>
#include <utility>

#include "base/error.h"
#include "journal/log/log.h"
#include "storage/checksum.h"

namespace epsfs {
namespace {

constexpr uint64_t kMarkOffsetInMargin = 256 * kKiB;
constexpr size_t kMarkFieldsBytes = 24;
constexpr Duration kMarkDelay = std::chrono::milliseconds(700);
// Each frame says that the frames before it are durable. So while commits write this much log
// between two marks, a mark would only cost their fsyncs a turn of the disk. Such a stream of
// commits still gets a mark now and then, against damage that takes many frames at once.
constexpr uint64_t kSelfMarkingLogBytes = 128 * kKiB;
constexpr Duration kMarkDelayInAStream = std::chrono::seconds(10);
// The far copy costs a hard disk two long seeks, so it waits until commits have paused this long.
constexpr Duration kPauseBeforeFarCopy = std::chrono::milliseconds(100);

}  // namespace

CommitMark CommitMark::Read(Device& device, const Superblock& superblock) {
  CommitMark newest;
  const IoBuffer block(kBlockBytes);
  for (const uint64_t margin : {uint64_t{0}, superblock.geometry.segments_end()}) {
    try {
      device.Read(margin + kMarkOffsetInMargin, block.span());
    } catch (const Error&) {
      continue;  // The other copy may do.
    }
    Decoder in(block.view(), "a commit mark");
    const auto checksum = in.Fixed<uint64_t>();
    const std::string_view fields = block.view().substr(sizeof checksum, kMarkFieldsBytes);
    if (!HasChecksum(fields, checksum, Log::SeedOf(superblock))) continue;
    const CommitMark found{.epoch = in.Fixed<uint64_t>(),
                           .durable_offset = in.Fixed<uint64_t>(),
                           .seconds = static_cast<int64_t>(in.Fixed<uint64_t>())};
    if (found.epoch < INT64_MAX && std::tie(found.epoch, found.durable_offset) >
                                       std::tie(newest.epoch, newest.durable_offset)) {
      newest = found;
    }
  }
  return newest;
}

CommitMarker::CommitMarker(Device& device, const Environment& environment,
                           const Superblock& superblock)
    : device_(device),
      environment_(environment),
      epoch_(superblock.epoch),
      seed_(Log::SeedOf(superblock)),
      offset_at_last_run_(superblock.log_start.offset),
      last_written_at_(environment.clock.Now()),
      far_margin_(superblock.geometry.segments_end()),
      job_(environment, [this] { WriteMarkIfNeeded(); }) {
  std::ranges::fill(block_.span(), '\0');
}

void CommitMarker::NoteDurable(uint64_t offset) noexcept {
  {
    const Lock lock(note_mutex_);
    newest_ = {.epoch = epoch_,
               .durable_offset = offset,
               .seconds = environment_.clock.WallTime().seconds};
    newest_at_ = environment_.clock.Now();
  }
  if (!job_.Schedule(kMarkDelay)) WriteMark();
}

void CommitMarker::EraseFarCopy(const Geometry& geometry) {
  const Lock lock(write_mutex_);
  std::ranges::fill(block_.span(), '\0');
  device_.Write(geometry.segments_end() + kMarkOffsetInMargin, block_.span());
}

void CommitMarker::MoveFarCopy(const Geometry& geometry) {
  const Lock lock(write_mutex_);
  far_margin_ = geometry.segments_end();
}

void CommitMarker::WriteMarkIfNeeded() {
  const Duration now = environment_.clock.Now();
  bool streaming = false;
  {
    const Lock lock(note_mutex_);
    const uint64_t offset = newest_.durable_offset;
    streaming = offset - std::exchange(offset_at_last_run_, offset) >= kSelfMarkingLogBytes &&
                now - newest_at_ < kPauseBeforeFarCopy;
  }
  if (streaming && now - last_written_at_ < kMarkDelayInAStream && job_.Schedule(kMarkDelay))
    return;
  last_written_at_ = now;
  WriteMark();
}

void CommitMarker::WriteMark() noexcept {
  const Lock lock(write_mutex_);
  std::array<uint64_t, 4> words{};
  bool paused = false;
  {
    const Lock note_lock(note_mutex_);
    if (newest_.epoch == 0) return;
    words = {0, newest_.epoch, newest_.durable_offset, static_cast<uint64_t>(newest_.seconds)};
    paused = environment_.clock.Now() - newest_at_ >= kPauseBeforeFarCopy;
  }
  words[0] = Checksum({reinterpret_cast<const char*>(&words[1]), kMarkFieldsBytes}, seed_);
  std::memcpy(block_.data(), words.data(), sizeof words);
  try {
    device_.Write(kMarkOffsetInMargin, block_.span());
    if (paused) device_.Write(far_margin_ + kMarkOffsetInMargin, block_.span());
    device_.Flush();
  } catch (const std::exception&) {
    return;  // A failed write has stopped the device, which has logged why.
  }
  if (!paused) job_.Schedule(kMarkDelay);
}

}  // namespace epsfs

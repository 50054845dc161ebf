#include "journal/space/growth.h"

#include <algorithm>
#include <boost/scope_exit.hpp>

#include "base/error.h"
#include "journal/engine.h"
#include "journal/space/relocation.h"

namespace epsfs {
namespace {

// The wait is limited, since the caller itself may be the reader that holds the old segments.
constexpr Duration kPatienceForOldReaders = std::chrono::seconds(5);

[[noreturn]] void FailTooFullToGrow() { Fail(ENOSPC, "the volume has too little free space"); }

}  // namespace

std::string Growth::GrowTo(Geometry wanted) {
  const Lock lock(mutex_);
  Extend(wanted);
  std::string obstacle;
  const auto attempt = [&](void (Growth::*step)(const Geometry&)) {
    try {
      (this->*step)(wanted);
      return true;
    } catch (const Error& error) {
      if (!engine_.writer.IsOpen()) throw;
      obstacle = error.what();
      return false;
    }
  };
  BOOST_SCOPE_EXIT_ALL(&) { engine_.allocator.LiftFence(); };
  if (wanted.log_bytes != current().log_bytes && !attempt(&Growth::ClearWayForLog)) {
    engine_.allocator.LiftFence();
    wanted.log_bytes = current().log_bytes;
  }
  if (wanted != current()) attempt(&Growth::Adopt);
  return obstacle;
}

Geometry Growth::current() const { return engine_.geometry; }

uint64_t Growth::KeepBytesWith(const Geometry& geometry) const {
  return engine_.checkpointer.reserve_bytes() +
         Reserves(geometry).LeftByBatch(Urgency::kGrow, engine_.allocator.set_aside_bytes());
}

void Growth::Extend(const Geometry& wanted) {
  const WriteTurn::Holder turn(engine_.write_turn);
  const Lock lock(engine_.write_mutex);
  engine_.writer.RequireOpen();
  const Geometry old = current();
  const bool same_size = wanted.volume_bytes == old.volume_bytes;
  if ((!same_size && wanted.volume_bytes < old.volume_bytes + kMarginBytes) || !wanted.Valid() ||
      wanted.log_bytes < old.log_bytes || wanted.node_bytes < old.node_bytes) {
    Fail(EINVAL, "{} has {} bytes, and can only grow: by at least 1 MiB, to at most 4 EiB",
         engine_.device.name(), old.volume_bytes);
  }
  if (same_size) return;
  Geometry longer = old;
  longer.volume_bytes = wanted.volume_bytes;
  engine_.device.Grow(longer.volume_bytes);
  engine_.marker.EraseFarCopy(longer);
  engine_.checkpointer.Amend({.geometry = longer});
  // A second checkpoint, so that no superblock leads to the old end, which is about to be reused.
  engine_.checkpointer.Checkpoint();
  engine_.marker.MoveFarCopy(longer);
  engine_.Reshape(longer);
}

void Growth::ClearWayForLog(const Geometry& wanted) {
  const Extent way = Extent::Between(current().segments_begin(), wanted.segments_begin());
  const uint64_t keep_bytes = KeepBytesWith(wanted);
  {
    // With this lock, no large move has segments that the next checkpoint would not take.
    const WriteTurn::Holder turn(engine_.write_turn);
    const Lock lock(engine_.write_mutex);
    engine_.retirement.Release();
    // The fence must not take space that has been promised.
    Reservation reservation(engine_.allocator);
    if (!reservation.TryGrow(way.bytes, keep_bytes)) FailTooFullToGrow();
    engine_.allocator.Fence(way.end());
  }
  engine_.snapshots.Move([&](CatalogEdit& edit) {
    Relocation(engine_.MediumOn(engine_.throttle.ordinary()), engine_.segments, way.end(),
               keep_bytes)
        .Apply(edit);
  });

  Clock& clock = engine_.environment.clock;
  const Duration deadline = clock.Now() + kPatienceForOldReaders;
  while (!engine_.retirement.Release() && !engine_.allocator.IsFenceClear()) {
    if (clock.Now() >= deadline) Fail(EBUSY, "a reader is still using what lay in the log's way");
    clock.Sleep(std::chrono::milliseconds(10));
  }
  if (!engine_.allocator.IsFenceClear()) {
    FailDamaged("the space map lists space that no tree uses: fsck.epsfs -pf corrects that");
  }
  // As for a new volume: syncing the log must never wait for the host to allocate blocks.
  WriteZeros(engine_.throttle.ordinary(), way);
}

void Growth::Adopt(const Geometry& wanted) {
  const WriteTurn::Holder turn(engine_.write_turn);
  const Lock lock(engine_.write_mutex);
  engine_.writer.RequireOpen();
  // This gives back what the batches have reserved beyond their needs.
  engine_.checkpointer.Checkpoint(Checkpointer::If::kNotEmpty);
  if (engine_.allocator.available_bytes() < KeepBytesWith(wanted)) FailTooFullToGrow();
  engine_.checkpointer.Amend({.geometry = wanted});
  engine_.Reshape(wanted);
  // A second checkpoint, so that every superblock has the new log before a frame is written to it.
  engine_.checkpointer.Checkpoint();
}

void WriteZeros(Device& device, Extent blocks) {
  const IoBuffer zeros(std::min(blocks.bytes, 4 * kMiB));
  std::ranges::fill(zeros.span(), '\0');
  for (uint64_t offset = blocks.offset; offset < blocks.end(); offset += zeros.size()) {
    device.Write(offset, zeros.span().first(std::min(zeros.size(), blocks.end() - offset)));
  }
}

}  // namespace epsfs

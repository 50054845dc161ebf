// A commit mark says how far the log is durable. Without one, recovery cannot tell damage to the
// last commit from a write that a power cut tore, and would drop a synced commit without a word.
//
// The mark is written soon after a commit, in the background, so that fsync does not wait for it.
// It is one block, 256 KiB into each margin: damage to the end of the log does not reach it there.
//
//   0  fixed64 checksum of bytes 8 to 31, seeded with the checksum of the volume's UUID
//   8  fixed64 epoch      16 fixed64 durable offset      24 fixed64 seconds since 1970; zeros
#pragma once

#include <atomic>

#include "base/executor.h"
#include "base/mutex.h"
#include "storage/superblock.h"

namespace epsfs {

struct CommitMark {
  // The newest intact mark of this volume. Its epoch is 0 if there is none.
  static CommitMark Read(Device& device, const Superblock& superblock);

  uint64_t epoch = 0;
  // In that epoch, the log and the segments that it binds are durable up to this offset.
  uint64_t durable_offset = 0;
  int64_t seconds = 0;  // When that commit was made.
};

// Writes the marks of one epoch. Thread-safe.
class CommitMarker {
 public:
  CommitMarker(Device& device, const Environment& environment, const Superblock& superblock);

  // Called after each commit. The mark follows within a second.
  void NoteDurable(uint64_t offset) noexcept;
  // For a volume that is about to grow to `geometry`. An earlier copy of this volume may have left
  // a mark at the new end. It does not flush.
  void EraseFarCopy(const Geometry& geometry);
  // For a volume that has grown. The old far margin is not written after this returns.
  void MoveFarCopy(const Geometry& geometry);
  // Writes the mark now, if there has been a commit.
  void WriteMark() noexcept;
  // Writes no more marks.
  void Stop() { job_.Stop(); }

 private:
  void WriteMarkIfNeeded();

  Device& device_;
  const Environment& environment_;
  const uint64_t epoch_;
  const uint64_t seed_;
  // Only the job uses these.
  uint64_t offset_at_last_run_;
  Duration last_written_at_;

  Mutex note_mutex_;
  CommitMark newest_ GUARDED_BY(note_mutex_);
  Duration newest_at_ GUARDED_BY(note_mutex_){};

  Mutex write_mutex_;  // Held during I/O, and taken before `note_mutex_`.
  uint64_t far_margin_ GUARDED_BY(write_mutex_);
  const IoBuffer block_ GUARDED_BY(write_mutex_){kBlockBytes};
  Job job_;
};

}  // namespace epsfs

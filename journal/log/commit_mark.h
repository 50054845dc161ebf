// A commit mark says how far the log is durable. Without a mark, recovery could not tell damage to
// the last commit from a write that a power cut tore, and would silently drop synced changes.
//
// The mark is written soon after a commit, in the background, so that fsync does not wait for it.
// Each margin has a copy, where damage to the log does not reach it.
//
//   0  fixed64 checksum of bytes 8 to 31, seeded with the checksum of the volume's UUID
//   8  fixed64 epoch      16 fixed64 durable offset      24 fixed64 seconds since 1970; zeros
#pragma once

#include "base/executor.h"
#include "base/mutex.h"
#include "storage/superblock.h"

namespace epsfs {

struct CommitMark {
  // The newest intact mark of this volume. Its epoch is 0 if there is none.
  static CommitMark Read(Device& device, const Superblock& superblock);

  uint64_t epoch = 0;
  // In `epoch`, the log and the segments that it binds are durable up to this offset.
  uint64_t durable_offset = 0;
  int64_t seconds = 0;  // The time of that commit, since 1970.
};

// Writes the marks of one epoch. Thread-safe.
class CommitMarker {
 public:
  CommitMarker(Device& device, const Environment& environment, const Superblock& superblock);

  // Called after each commit, with the end of the durable log. The mark follows within a second.
  void NoteDurable(uint64_t offset) noexcept;
  // Zeroes the far mark of `geometry`, to which the volume is about to grow: a larger copy of this
  // volume may have left a mark there. Does not flush the device.
  void EraseFarCopy(const Geometry& geometry);
  // Called once the volume has grown. The old far margin is not written after this returns.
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
  // Only `job_` uses these two members, so they need no lock.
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

// How `cache=` is shared out, how the store shares out its part and its log, and how large a
// generation may grow.
#pragma once

#include <algorithm>

#include "storage/geometry.h"

namespace epsfs {

// The store, the inodes and the cookies share all of `cache=`. A daemon may take a third more, for
// memory that is used briefly or not at all: the buffers of requests, log frames and checkpoints,
// the threads' stacks, and the heap's free pages.
struct MemoryShares {
  explicit MemoryShares(uint64_t cache_bytes)
      : store_bytes(StoreBytes(cache_bytes)),
        inode_bytes(cache_bytes / 64 * 7),
        cookie_bytes(cache_bytes / 64),
        buffer_bytes(std::max(cache_bytes / 16, 4 * kMiB)),
        send_bytes(cache_bytes / 8),
        purge_at_bytes(std::max(cache_bytes / 16 * 17, 32 * kMiB)) {}

  // A flush holds a few nodes however small the cache is. The store makes up for the part of them
  // that the extra third cannot cover, unless it would be left with too little to work well.
  static uint64_t StoreBytes(uint64_t cache_bytes) {
    constexpr uint64_t kFlushBytes = 24 * kMiB;
    const uint64_t share = cache_bytes / 8 * 7;
    const uint64_t uncovered_bytes = SaturatingSub(kFlushBytes, cache_bytes / 8);
    return std::max(SaturatingSub(share, uncovered_bytes), std::min(share, 32 * kMiB));
  }

  uint64_t store_bytes;  // Limits shares this out further.
  uint64_t inode_bytes;  // Pins included.
  uint64_t cookie_bytes;
  uint64_t buffer_bytes;    // What the buffers of requests keep between requests.
  uint64_t send_bytes;      // For the frames that a send compresses at once.
  uint64_t purge_at_bytes;  // A daemon that has grown to this gives its free pages back.
};

// A generation asks for a checkpoint when it reaches any target, and takes no batch at twice that.
// Two generations are alive during a checkpoint. Together they fit in half the memory and the log.
struct Limits {
  Limits(const Geometry& geometry, uint64_t allowed_bytes)
      : memory_bytes(std::max(allowed_bytes, 64 * kKiB)),
        cache_bytes(memory_bytes / 2),
        target_memory_bytes(std::min(memory_bytes / 8, 64 * kMiB)),
        target_log_bytes(geometry.log_bytes / 4),
        target_indirect_bytes(TargetIndirectBytes(geometry)),
        group_bytes(std::min(geometry.log_bytes / 8 * 3,
                             std::clamp(memory_bytes / 32, 2 * kMiB, 4 * kMiB))),
        group_records(group_bytes / 64),
        batch_bytes(std::min(geometry.log_bytes / 16 * 7, 16 * kMiB)),
        bind_request_bytes(std::min({geometry.node_bytes * 4, memory_bytes / 32, 2 * kMiB})) {}

  static uint64_t TargetIndirectBytes(const Geometry& geometry) {
    return std::max(128 * geometry.node_bytes, geometry.log_bytes);
  }
  // The most that replay will move. A sound log holds two generations of about twice the target.
  static uint64_t ReplayedMoveBytes(const Geometry& geometry) {
    return 8 * TargetIndirectBytes(geometry);
  }

  // A rangecast that cuts into a bound segment starts a layer, and every query searches them all.
  static constexpr size_t kTargetLayers = 16;
  // Bounds the time of recovery when messages are tiny, or rewrite or move the same keys.
  static constexpr size_t kTargetReplaySteps = 400'000;

  uint64_t memory_bytes;
  uint64_t cache_bytes;
  uint64_t target_memory_bytes;    // Of the root buffers. Also bounds the memory of recovery.
  uint64_t target_log_bytes;       // Bounds how much of the log recovery reads.
  uint64_t target_indirect_bytes;  // Bounds the bound and moved bytes that recovery reads.
  // A group is sealed at either size. There is always room for a run to be bound. Writing a group
  // takes several times its size in memory.
  uint64_t group_bytes;
  uint64_t group_records;
  uint64_t batch_bytes;
  uint64_t bind_request_bytes;
};

}  // namespace epsfs

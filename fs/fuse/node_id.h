// The numbers that the kernel knows inodes by. The low 44 bits of a node id are the inode number.
// The next 19 are a snapshot's id, or zero in the live tree, so that no program takes a file and
// its old version for one inode. The top bit is kWritersAlias.
#pragma once

#include <cstdint>

#include "base/error.h"
#include "journal/snapshot.h"
#include "zones/attributes.h"

namespace epsfs::fuse {

using NodeId = uint64_t;

// The kernel does not ask before it lets a user map a snapshot's file and store to its cached
// pages. So those whom its mode may allow that get a second node, with a cache that nobody else
// reads.
inline constexpr NodeId kWritersAlias = NodeId{1} << 63U;

// In the attributes that MountView gives out, the inode number is a node id already.
constexpr NodeId NodeOf(InodeNumber inode, SnapshotId snapshot = {}) {
  return (static_cast<uint64_t>(snapshot) * kInodeNumberLimit) + Raw(inode);
}
constexpr SnapshotId SnapshotOf(NodeId node) {
  return SnapshotId{static_cast<uint32_t>((node & ~kWritersAlias) / kInodeNumberLimit)};
}
constexpr bool IsLive(NodeId node) { return node < kInodeNumberLimit; }

// For a request that changes something.
inline InodeNumber InodeOf(NodeId node) {
  if (!IsLive(node)) Fail(EROFS, "a snapshot cannot be changed");
  return InodeNumber{node};
}

inline constexpr NodeId kRootNode = NodeOf(kRootInode);
inline constexpr NodeId kSnapshotsNode = NodeOf(kRootInode, SnapshotId{kSnapshotIdLimit});
static_assert(kRootNode == 1, "FUSE fixes the root's id");

}  // namespace epsfs::fuse

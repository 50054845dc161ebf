// A node id is the number by which the kernel knows an inode. Its low 44 bits are the inode number.
// The next 19 are the snapshot's id, or zero in the live volume, so that no program mistakes a file
// and its old version for one inode. The top bit is kWritersAlias.
#pragma once

#include <cstdint>

#include "base/error.h"
#include "journal/snapshot.h"
#include "zones/attributes.h"

namespace epsfs::fuse {

using NodeId = uint64_t;

// A user who has write permission can map a snapshot's file and store to its cached pages, and the
// kernel does not ask the daemon. So an owner other than root gets a second node, with this bit set
// and its own page cache. If the group or others may write, all users but root share that node.
inline constexpr NodeId kWritersAlias = NodeId{1} << 63U;

// Omit `snapshot` for a number from MountView, which has the snapshot's bits set already.
constexpr NodeId NodeOf(InodeNumber inode, SnapshotId snapshot = {}) {
  return (static_cast<uint64_t>(snapshot) * kInodeNumberLimit) + Raw(inode);
}
constexpr SnapshotId SnapshotOf(NodeId node) {
  return SnapshotId{static_cast<uint32_t>((node & ~kWritersAlias) / kInodeNumberLimit)};
}
constexpr bool IsLive(NodeId node) { return node < kInodeNumberLimit; }

// The inode that a request may change. Throws EROFS for a node outside the live volume.
inline InodeNumber InodeOf(NodeId node) {
  if (!IsLive(node)) Fail(EROFS, "a snapshot cannot be changed");
  return InodeNumber{node};
}

inline constexpr NodeId kRootNode = NodeOf(kRootInode);
inline constexpr NodeId kSnapshotsNode = NodeOf(kRootInode, SnapshotId{kSnapshotIdLimit});
static_assert(kRootNode == 1, "FUSE fixes the root's id");

}  // namespace epsfs::fuse

// The numbers that the kernel knows inodes by. The low 44 bits of a node id are the inode number.
// The top 20 are kept for telling snapshots apart, and are zero in the live tree.
#pragma once

#include <cstdint>

#include "zones/attributes.h"

namespace epsfs::fuse {

using NodeId = uint64_t;

constexpr NodeId NodeOf(InodeNumber inode) { return Raw(inode); }
// A forged file handle can have any top bits. It then names no inode, which gives ESTALE.
constexpr InodeNumber InodeOf(NodeId node) {
  return node < kInodeNumberLimit ? InodeNumber{node} : kNoInode;
}

static_assert(NodeOf(kRootInode) == 1, "FUSE fixes the root's id");

}  // namespace epsfs::fuse

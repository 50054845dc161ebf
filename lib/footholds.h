// A foothold is a spare copy of an earlier filesystem's superblock, far from the start of the
// device. libblkid does not look for these copies, but repair tools do: given one, e2fsck or
// xfs_repair rebuilds the earlier filesystem on top of the epsfs volume.
#pragma once

#include <cstdint>
#include <map>
#include <string_view>

#include "base/environment.h"
#include "storage/devices/device.h"

namespace epsfs::lib {

// The offset of each block that holds a foothold, and whose it is, such as "XFS".
using Footholds = std::map<uint64_t, std::string_view>;

// Finds those of ext2, ext3, ext4, XFS, btrfs and NTFS, also if the earlier filesystem has lost its
// first superblock. It reads about 20 MiB of a device of any size, and skips what is unreadable.
// The first margin is left out, since formatting clears it.
//
// `device` must be an image, a block device or an image on Ceph, as its name is opened too.
Footholds FindFootholds(Device& device);

// For a device that is about to be formatted. It erases those, and also the labels that GPT, HFS+,
// LVM and ZFS keep at the end of a device, durably.
void EraseFootholds(Device& device);

// For a device with an epsfs volume, which must not be open. It erases the footholds that lie in
// the volume's free space or past its end, durably, and returns those.
Footholds EraseFootholdsAroundVolume(Device& device, const Environment& environment,
                                     const Footholds& footholds);

}  // namespace epsfs::lib

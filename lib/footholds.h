// Finds and erases footholds. A foothold is a spare copy of an earlier filesystem's superblock, far
// from the start of the device. libblkid does not look for these copies, but repair tools do: given
// one, e2fsck or xfs_repair rebuilds the earlier filesystem on top of the epsfs volume.
#pragma once

#include <cstdint>
#include <map>
#include <string_view>

#include "base/environment.h"
#include "storage/devices/device.h"

namespace epsfs::lib {

// Maps the offset of each block that holds a foothold to the name of its filesystem, such as "XFS".
using Footholds = std::map<uint64_t, std::string_view>;

// Finds the footholds of ext2, ext3, ext4, XFS, btrfs and NTFS, even if the first superblock is
// gone. It reads about 20 MiB, skips what is unreadable, and ignores the first MiB, which mkfs
// clears. Except on Ceph, it also opens device.name() as a path, so a RamDevice will not do.
Footholds FindFootholds(Device& device);

// Durably erases all footholds, and the labels that GPT, HFS+, LVM and ZFS keep at the end of a
// device. Use it only on a device that is about to be formatted.
void EraseFootholds(Device& device);

// Durably erases the footholds that lie in the free space of the device's epsfs volume or past its
// end, and returns the footholds that it erased. The volume must not be open.
Footholds EraseFootholdsAroundVolume(Device& device, const Environment& environment,
                                     const Footholds& footholds);

}  // namespace epsfs::lib

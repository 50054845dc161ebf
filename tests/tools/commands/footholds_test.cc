// After mkfs.epsfs, no other filesystem's repair tool may find a foothold: a spare superblock from
// which that tool could rebuild the earlier filesystem over the volume.
#include <fmt/format.h>

#include <array>
#include <ostream>

#include "tests/support/mount_fixture.h"

namespace epsfs {
namespace {

struct Predecessor {
  const char* name;
  const char* size;
  const char* make;     // Formats $disk.
  const char* revives;  // Succeeds if its tool finds something to rebuild $disk from.

  friend std::ostream& operator<<(std::ostream& out, const Predecessor& it) {
    return out << it.name;
  }
};

// e2fsck's status is 8 also if it finds a backup and gives up later.
constexpr const char* kE2fsckRevives =
    "[[ $(e2fsck -n $disk 2>&1) != *'Bad magic number in super-block while trying to open'* ]]";
// The repair tool would read on to the end of the device, so these devices are small.
constexpr const char* kXfsRepairRevives =
    "[[ $(xfs_repair -f -n $disk 2>&1) == *'found candidate secondary superblock'* ]]";

const std::array kPredecessors = {
    Predecessor{"Ext2With1KBlocks", "300M", "mkfs.ext2 -q -b 1024 -N 999 $disk", kE2fsckRevives},
    Predecessor{"Ext3With2KBlocks", "300M", "mkfs.ext3 -q -b 2048 -N 999 $disk", kE2fsckRevives},
    Predecessor{"Ext4", "1G", "mkfs.ext4 -q -b 4096 -N 999 $disk", kE2fsckRevives},
    Predecessor{"Ext4With8KBlocks", "2G", "mkfs.ext4 -qF -b 8192 -O ^has_journal $disk 2>&1",
                "dumpe2fs -h -o superblock=65528 -o blocksize=8192 $disk"},
    Predecessor{"Ext4With64KBlocks", "9G", "mkfs.ext4 -qF -b 65536 -O ^has_journal $disk 2>&1",
                "dumpe2fs -h -o superblock=65528 -o blocksize=65536 $disk"},
    Predecessor{"Ext4WithBigalloc", "3G", "mkfs.ext4 -q -O bigalloc,^has_journal $disk 2>&1",
                "dumpe2fs -h -o superblock=524288 -o blocksize=4096 $disk"},
    Predecessor{"Ext2WithABackupInEveryGroup", "1G",
                "mkfs.ext2 -q -O ^sparse_super,^resize_inode -N 999 $disk",
                "dumpe2fs -h -o superblock=196608 -o blocksize=4096 $disk"},
    Predecessor{"Xfs", "301M", "mkfs.xfs -q $disk", kXfsRepairRevives},
    Predecessor{"Btrfs", "200M", "mkfs.btrfs -q $disk",
                "btrfs inspect-internal dump-super -s 1 $disk | grep -c _BHRfS_M"},
    Predecessor{"NtfsWithItsLastSectorPastTheLastBlock", "102401K", "mkntfs -qFQ $disk 2>&1",
                "[[ $(ntfsfix -n $disk 2>&1) == *'alternate bootsector is usable'* ]]"},
    Predecessor{"Gpt", "102401K", "sgdisk -n 1 $disk",
                "[[ $(sgdisk -p $disk 2>&1) == *'valid backup'* ]]"}};

// These filesystems keep their spare superblocks near the start of the device.
const std::array kCompactPredecessors = {
    Predecessor{"Fat32", "100M", "mkfs.vfat -F 32 $disk", "grep -qa FAT32 $disk"},
    Predecessor{"Exfat", "100M", "mkfs.exfat $disk", "grep -qa 'EXFAT   ' $disk"},
    Predecessor{"F2fs", "100M", "mkfs.f2fs -q $disk", "fsck.f2fs --dry-run $disk"},
    Predecessor{"Luks2", "100M",
                "echo word | cryptsetup luksFormat -q --pbkdf pbkdf2 --pbkdf-force-iterations 1000"
                " --disable-locks --luks2-metadata-size 4M --luks2-keyslots-size 1M $disk -",
                "cryptsetup luksDump --disable-locks $disk"}};

// Makes $disk what 0.1 left: a volume of `size` whose free space still has the old bytes.
std::string FormatAsVersion01(std::string_view size) {
  return fmt::format(R"(
    mkdir -p files; seq 100000 > files/numbers
    mkfs.epsfs -qf --size {} --from files fresh.img; wipefs -qaf $disk
    dd if=/dev/zero of=$disk bs=1M count=5 conv=notrunc status=none
    dd if=fresh.img of=$disk bs=4K conv=notrunc,sparse status=none
  )",
                     size);
}

class Disk : public MountableVolume {
 protected:
  std::string OnDisk(const std::string& script) const { return Shell(Naming(script)); }
  bool Succeeds(const std::string& script) const { return Try(Naming(script)).status == 0; }

  // ramfs cannot punch holes, so a loop device on it cannot discard. False if there is no loop
  // device.
  bool UseLoopDevice(std::string_view size, bool discards) {
    Shell("mkdir host");
    if (!discards) Shell("mount -t ramfs ramfs host");
    on_ramfs_ = !discards;
    const Outcome outcome =
        Try(fmt::format("truncate -s {} host/disk; losetup --find --show host/disk", size));
    if (outcome.status != 0) return false;
    disk_ = outcome.output.substr(0, outcome.output.find('\n'));
    return true;
  }

  void TearDown() override {
    if (disk_.starts_with("/dev/")) Shell("losetup --detach " + disk_);
    if (on_ramfs_) Shell("umount --lazy host");
    MountableVolume::TearDown();
  }

 private:
  std::string Naming(const std::string& script) const { return "disk=" + disk_ + "\n" + script; }

  std::string disk_ = "disk.img";
  bool on_ramfs_ = false;
};

class Predecessors : public Disk, public testing::WithParamInterface<Predecessor> {
 protected:
  void MakeImage() { OnDisk(fmt::format("truncate -s {} $disk", GetParam().size)); }

  // `preparation` runs between the two formats.
  void ExpectNoFoothold(const std::string& preparation, const std::string& options) {
    OnDisk(GetParam().make);
    OnDisk(preparation);
    OnDisk("mkfs.epsfs -q " + options + " $disk");
    EXPECT_FALSE(Succeeds(GetParam().revives));
    EXPECT_EQ(OnDisk("wipefs $disk; fsck.epsfs $disk > log"), "");
  }
};

TEST_P(Predecessors, AreRevivedByTheirToolsIfOnlyTheirStartIsErased) {
  MakeImage();
  OnDisk(GetParam().make);
  OnDisk("dd if=/dev/zero of=$disk bs=2K count=1 conv=notrunc status=none");
  EXPECT_TRUE(Succeeds(GetParam().revives));
}

TEST_P(Predecessors, LeaveNoFootholdInAnImage) {
  MakeImage();
  ExpectNoFoothold("", "-f");
}

TEST_P(Predecessors, LeaveNoFootholdAfterTheirStartWasZeroed) {
  MakeImage();
  ExpectNoFoothold("dd if=/dev/zero of=$disk bs=1M count=1 conv=notrunc status=none", "-fK");
}

TEST_P(Predecessors, LeaveNoFootholdAfterWipefsOnADeviceThatCannotDiscard) {
  SKIP_UNLESS_ROOT();
  if (!UseLoopDevice(GetParam().size, /*discards=*/false)) GTEST_SKIP() << "no loop device";
  EXPECT_FALSE(Succeeds("blkdiscard --length 1M $disk"));
  ExpectNoFoothold("wipefs -qa $disk", "");
}

TEST_P(Predecessors, LeaveNoFootholdPastAVolumeOnPartOfADevice) {
  SKIP_UNLESS_ROOT();
  if (!UseLoopDevice(GetParam().size, /*discards=*/true)) GTEST_SKIP() << "no loop device";
  ExpectNoFoothold("echo kept | dd of=$disk bs=1M seek=41 conv=fsync status=none", "-f --size 32M");
  EXPECT_EQ(OnDisk("dd if=$disk bs=1 skip=41M count=4 status=none"), "kept");
}

INSTANTIATE_TEST_SUITE_P(WithFarCopies, Predecessors, testing::ValuesIn(kPredecessors),
                         testing::PrintToStringParamName());
INSTANTIATE_TEST_SUITE_P(WithNearCopies, Predecessors, testing::ValuesIn(kCompactPredecessors),
                         testing::PrintToStringParamName());

TEST_F(Disk, WhatWipefsLeavesOfASuperblockLeadsToBackupsInUnusualPlaces) {
  OnDisk(R"(
    truncate -s 900M $disk; mkfs.ext4 -q -g 10000 -N 999 $disk; wipefs -qa $disk
    dumpe2fs -h -o superblock=90000 -o blocksize=4096 $disk; mkfs.epsfs -qK $disk)");
  EXPECT_FALSE(Succeeds("dumpe2fs -h -o superblock=90000 -o blocksize=4096 $disk"));
  OnDisk(R"(
    rm $disk; truncate -s 301M $disk; mkfs.xfs -q -d agsize=81m $disk; wipefs -qa $disk
    mkfs.epsfs -qK $disk)");
  EXPECT_FALSE(Succeeds(kXfsRepairRevives));
}

TEST_F(Disk, XfsOnRaidIsFoundWithoutItsFirstSuperblock) {
  EXPECT_EQ(OnDisk(R"(
    truncate -s 9001M $disk; mkfs.xfs -q -d su=256k,sw=6 $disk
    read -r groups blocks < <(xfs_db -r -c 'sb 0' -c 'print agcount agblocks' $disk | cut -d= -f2 | xargs)
    count() {
      for group in $(seq $((groups - 1))); do
        dd if=$disk bs=4 skip=$((group * blocks * 1024)) count=1 status=none; echo
      done | grep -ac XFSB || true
    }
    dd if=/dev/zero of=$disk bs=1M count=1 conv=notrunc status=none
    count; mkfs.epsfs -qK $disk; count)"),
            "15\n0");
}

TEST_F(Disk, MkfsReadsAndWritesLittleOfAHugeDevice) {
  if (!Succeeds("truncate -s 8T $disk")) GTEST_SKIP() << "the host has no files that large";
  // A shell's counts include those of its children. The log alone has 256 MiB.
  EXPECT_EQ(OnDisk(R"(
    mkfs.btrfs -q $disk > log; btrfs inspect-internal dump-super -s 2 $disk | grep -c _BHRfS_M
    bash -c 'mkfs.epsfs -qfK $0; cat /proc/$$/io; true' $disk |
      awk '/^rchar/ { print $2 < 64 * 2^20 } /^wchar/ { print $2 < 270 * 2^20 }'
    dd if=$disk bs=4K skip=64M count=1 status=none | tr -d '\0' | wc -c)"),
            "1\n1\n1\n0");
}

TEST_F(Disk, MkfsDiscardsOldContentsUnlessToldNotTo) {
  EXPECT_EQ(OnDisk(R"(
    for option in -K '-E nodiscard' '-E nodiscard,discard' ''; do
      truncate -s 64M $disk; echo secret | dd of=$disk bs=1M seek=30 conv=notrunc status=none
      mkfs.epsfs -qf $option $disk; grep -ac secret $disk || true
    done | xargs)"),
            "1 1 0 0");
}

TEST_F(Disk, AnImageWithoutHolesKeepsItsSpace) {
  EXPECT_EQ(
      OnDisk("fallocate -l 64M $disk; mkfs.epsfs -q $disk; echo $(($(stat -c %b $disk) >> 11))"),
      "64");
}

TEST_F(Disk, FsckWarnsOfTheFootholdsThatVersion01LeftAndErasesThem) {
  // The backups lie at 8, 24, 40, 56 and 72 MiB, so the last is past the volume.
  OnDisk("mkfs.ext4 -q -b 1024 $disk 100M > log" + FormatAsVersion01("64M"));
  EXPECT_TRUE(Succeeds(kE2fsckRevives));
  const std::string before = OnDisk("cksum $disk");
  EXPECT_EQ(OnDisk("fsck.epsfs $disk > log"),
            "fsck.epsfs: warning: disk.img has 5 spare superblocks of an earlier filesystem (ext2, "
            "ext3 or ext4), with which another fsck could wreck the volume; fsck.epsfs -pf erases "
            "them");
  EXPECT_EQ(OnDisk("cksum $disk"), before);

  EXPECT_EQ(OnDisk("fsck.epsfs -pf --json $disk | jq -r '.status, .healed[]'"),
            "clean\nerased 5 spare superblocks of an earlier filesystem (ext2, ext3 or ext4)");
  EXPECT_FALSE(Succeeds(kE2fsckRevives));
  EXPECT_EQ(OnDisk("fsck.epsfs $disk > log; epsfs cat $disk numbers | cmp - files/numbers"), "");
}

TEST_F(Disk, FsckErasesTheFootholdsOfXfsAndNtfsToo) {
  OnDisk("truncate -s 301M $disk; mkfs.xfs -q $disk" + FormatAsVersion01("128M"));
  EXPECT_TRUE(Succeeds(kXfsRepairRevives));
  OnDisk("fsck.epsfs -y $disk");
  EXPECT_FALSE(Succeeds(kXfsRepairRevives));
  OnDisk("rm $disk; truncate -s 65537K $disk; mkntfs -qFQ $disk" + FormatAsVersion01("64M"));
  EXPECT_EQ(OnDisk("fsck.epsfs -y $disk | grep erased"),
            "erased 1 spare superblock of an earlier filesystem (NTFS)");
}

TEST_F(Disk, FsckLeavesAloneAnExt4ThatWasMadeOverTheVolume) {
  OnDisk("mkfs.epsfs -q --size 1G $disk; mkfs.ext4 -qF -E nodiscard -N 999 $disk");
  Succeeds("fsck.epsfs -y $disk");
  OnDisk("e2fsck -fn $disk; dumpe2fs -h -o superblock=32768 -o blocksize=4096 $disk");
}

}  // namespace
}  // namespace epsfs

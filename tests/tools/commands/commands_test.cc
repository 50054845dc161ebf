// The programs, as far as they go without a mount.
#include <fcntl.h>
#include <fmt/format.h>

#include "base/file_descriptor.h"
#include "base/units.h"
#include "tests/support/workspace.h"
#include "tools/commands/command_table.h"

namespace epsfs {
namespace {

class Commands : public Workspace {
 protected:
  // mkfs without -f, mount and fsck must all refuse v.img, and leave it as it was.
  void ExpectAllRefuse(std::string_view mkfs_cause, std::string_view cause) {
    const std::string before = Shell("cksum v.img");
    ExpectRefusal("mkfs.epsfs v.img", 1, mkfs_cause);
    ExpectRefusal("mkfs.epsfs --size 128M v.img", 1, mkfs_cause);
    ExpectRefusal("fsck.epsfs -n v.img", 8, cause);
    ExpectRefusal("fsck.epsfs -y v.img", 8, cause);
    if (FileDescriptor(open("/dev/fuse", O_RDWR))) {
      ExpectRefusal("mkdir -p mnt; mount.epsfs v.img mnt", 32, cause);
    }
    EXPECT_EQ(Shell("cksum v.img"), before);
  }
};

TEST_F(Commands, AllHaveHelpWithAnExampleAndAVersion) {
  std::vector<std::string> programs = {"epsfs", "mkfs.epsfs", "mount.epsfs", "fsck.epsfs"};
  for (const auto& command : tools::Commands())
    programs.push_back(fmt::format("epsfs {}", command.name));
  for (const std::string& program : programs) {
    EXPECT_EQ(Shell(program + " --help | awk 'length > 80'"), "");
    const std::string help = Shell(fmt::format("{} --help", program));
    EXPECT_TRUE(help.starts_with(fmt::format("Usage: {} ", program))) << help;
    EXPECT_NE(help.find("Example"), std::string::npos) << help;
    EXPECT_TRUE(Shell(fmt::format("{} --version", program)).starts_with("epsfs 0."));
  }
  EXPECT_EQ(Shell("epsfs help mkfs"), Shell("epsfs mkfs -h"));
}

TEST_F(Commands, NameMistakesOnTheCommandLine) {
  ExpectRefusal("epsfs unmount mnt", 2, "unknown command 'unmount'; did you mean 'umount'?");
  ExpectRefusal("epsfs fcsk v.img", 2, "did you mean 'fsck'?");
  ExpectRefusal("mkfs.epsfs --sise 1G v.img", 2, "unknown option '--sise'; did you mean '--size'?");
  ExpectRefusal("mkfs.epsfs -fx v.img", 2, "unknown option '-x'");
  ExpectRefusal("mkfs.epsfs --force=yes v.img", 2, "'--force' takes no value");
  ExpectRefusal("mkfs.epsfs v.img --size", 2, "'--size' needs a value");
  ExpectRefusal("mkfs.epsfs --size 1G", 2, "VOLUME is missing");
  ExpectRefusal("mkfs.epsfs v.img big", 2, "unexpected argument 'big'");
  ExpectRefusal("mkfs.epsfs --size 1G --compress gzip v.img", 2, "not lz4, zstd or none");
  ExpectRefusal("mkfs.epsfs --size 1G -L $(printf %0256d) v.img", 2, "at most 255 bytes");
  ExpectRefusal("mount.epsfs v.img", 1, "DIR is missing");
  ExpectRefusal("mount.epsfs v.img . -o bogus", 1, "unknown mount option 'bogus'");
  ExpectRefusal("mount.epsfs v.img . -o allow_root", 1, "'allow_root' is not supported");
  ExpectRefusal("mount.epsfs v.img . -o takeover,norecovery", 1, "norecovery needs ro");
  ExpectRefusal("fsck.epsfs -n -y v.img", 16, "cannot be combined");
  ExpectRefusal("epsfs umount .", 1, "not an epsfs mount point");
  EXPECT_EQ(Shell("ls"), "");
  Shell("mkfs.epsfs --size 32M v.img");
  ExpectRefusal("mount.epsfs v.img . -o norecovery", 32, "norecovery needs ro");
}

TEST_F(Commands, MkfsMakesVolumesThatPassFsck) {
  for (const char* options : {"", "--zone-size 0 --compress zstd", "--zone-size unlimited",
                              "--compress none -L 'my label'"}) {
    Shell(fmt::format("mkfs.epsfs -f --size 64M {} v.img", options));
    EXPECT_EQ(Shell("stat -c %s v.img"), std::to_string(64 * kMiB));
    EXPECT_TRUE(Shell("fsck.epsfs -n v.img").starts_with("v.img: clean"));
  }
  Shell("truncate -s 100000001 odd.img; mkfs.epsfs odd.img; fsck.epsfs -a -f odd.img");
}

TEST_F(Commands, MkfsLeavesNoImageBehindWhenItFails) {
  ExpectRefusal("mkfs.epsfs v.img", 1,
                "v.img does not exist; to create an image there, give --size");
  ExpectRefusal("mkfs.epsfs --size 1M v.img", 2, "1 MiB is too small");
  ExpectRefusal("mkfs.epsfs --size 1G missing/v.img", 1, "cannot create missing/v.img");
  ExpectRefusal("ulimit -f 1000; mkfs.epsfs --size 1G v.img", 1, "File too large");
  EXPECT_EQ(Shell("ls"), "");
}

TEST_F(Commands, RefuseWhatIsNoVolumeAtAll) {
  Shell("mkfifo fifo; echo words > small");
  ExpectRefusal("mkfs.epsfs small", 1, "too small");
  EXPECT_EQ(Shell("cat small"), "words");
  ExpectRefusal("fsck.epsfs small", 8, "small is not an epsfs volume");
  ExpectRefusal("fsck.epsfs fifo", 8, "neither an image file nor a block device");
  ExpectRefusal("fsck.epsfs .", 8, "neither an image file nor a block device");
  ExpectRefusal("fsck.epsfs $'two\\nlines'", 8, "cannot open two\\x0alines: No such file");
}

TEST_F(Commands, RefuseAnotherFilesystemUntilMkfsIsForced) {
  Shell("mkfs.ext4 -q -L photos v.img 64M");
  ExpectAllRefuse("holds a filesystem of type ext4, labelled 'photos'",
                  "not an epsfs volume: it holds a filesystem of type ext4");
  Shell("mkfs.epsfs -f v.img; fsck.epsfs v.img");
  EXPECT_EQ(Try("blkid -p v.img").output, "");
}

TEST_F(Commands, RefuseAPartitionTableUntilMkfsIsForced) {
  for (const std::string type : {"gpt", "dos"}) {
    Shell("rm -f v.img; truncate -s 64M v.img; printf 'label: " + type + "\\n,' | sfdisk -q v.img");
    ExpectAllRefuse("holds a partition table of type " + type, "not an epsfs volume");
    Shell("mkfs.epsfs -f v.img; fsck.epsfs v.img");
    EXPECT_EQ(Try("blkid -p v.img").output, "");
  }
}

TEST_F(Commands, MkfsRefusesAnEpsfsVolume) {
  Shell("mkfs.epsfs --size 64M -L mine v.img");
  ExpectRefusal("mkfs.epsfs v.img", 1, "holds an epsfs volume, labelled 'mine'; -f overwrites it");
}

TEST_F(Commands, RefuseATruncatedImage) {
  Shell("mkfs.epsfs --size 64M v.img; truncate -s 48M v.img");
  ExpectAllRefuse("holds an epsfs volume", "v.img is truncated");
}

TEST_F(Commands, MountNamesABadMountPoint) {
  const std::string before = Shell("mkfs.epsfs -q --size 64M v.img; cksum v.img");
  ExpectRefusal("mount.epsfs v.img missing", 32, "/missing does not exist");
  ExpectRefusal("mount.epsfs v.img v.img", 32, "is not a directory");
  EXPECT_EQ(Shell("cksum v.img"), before);
}

TEST_F(Commands, FsckReportsDamageAndChangesNothing) {
  const std::string before = Shell(R"(
    mkfs.epsfs -q --size 64M v.img
    dd if=/dev/zero of=v.img bs=1M seek=1 count=62 conv=notrunc status=none
    cksum v.img)");
  const Outcome outcome = Try("fsck.epsfs -n v.img");
  EXPECT_EQ(outcome.status, 4);
  EXPECT_NE(outcome.output.find("v.img: damaged"), std::string::npos) << outcome.output;
  EXPECT_EQ(Shell("cksum v.img"), before);
}

}  // namespace
}  // namespace epsfs

// Mount options, as they are given, changed and shown.
#include <fmt/format.h>

#include <string>

#include "tests/support/mount_fixture.h"

namespace epsfs {
namespace {

class OptionsInForce : public MountableVolume {
 protected:
  std::string Shown() const {
    return Shell("epsfs info --json mnt | jq -r '.options | join(\",\")'");
  }
  std::string Remount(std::string_view options) const {
    return Shell(fmt::format("mount.epsfs v.img mnt -o remount,{}", options));
  }
  // Runs the script where mount(8) finds the programs.
  std::string WithHelpers(const std::string& script) const {
    return Shell(R"sh(
      mkdir helpers; for name in epsfs mount.epsfs; do ln -s "$(command -v epsfs)" helpers/$name; done
      mount -t overlay -o "lowerdir=$PWD/helpers:/sbin" overlay /sbin
      trap 'umount --lazy /sbin' EXIT
      )sh" + script);
  }
};

TEST_F(OptionsInForce, AreShownByInfo) {
  Mount("nosuid,nodev,cache=64M,commit=0.25,noatime,norangecast,errors=remount-ro,kernel_cache");
  const std::string options =
      "rw,nosuid,nodev,noatime,cache=64M,commit=0.25,nodiscard,errors=remount-ro,norangecast";
  EXPECT_EQ(Shown(), options);
  EXPECT_EQ(Shell("epsfs info v.img | grep Options"), "Options      " + options);
  EXPECT_EQ(Shell("epsfs info --json mnt | jq .cache_bytes"), "67108864");
  Unmount();
  EXPECT_EQ(Shell("epsfs info --json v.img | jq 'has(\"options\")'"), "false");
}

TEST_F(OptionsInForce, ChangeOnARemountAndStayIfItDoesNotNameThem) {
  Mount("nosuid,nodev");
  EXPECT_EQ(Remount("nosuid,nodev,cache=32M,commit=7,discard,noatime,nodiratime"), "");
  EXPECT_EQ(Shown(),
            "rw,nosuid,nodev,noatime,nodiratime,cache=32M,commit=7,discard,errors=remount-ro");
  EXPECT_EQ(Remount("nosuid,nodev,commit=0"), "");
  EXPECT_EQ(Shown(),
            "rw,nosuid,nodev,noatime,nodiratime,cache=32M,commit=1,discard,errors=remount-ro");
}

TEST_F(OptionsInForce, ForAccessTimesTakeEffectOnARemount) {
  Mount();
  Shell("for f in mnt/a mnt/b; do echo text > $f; touch -a -d @1000 $f; done");
  const auto read = [&](const char* name) {
    return Shell(fmt::format(
        "dd if=mnt/{0} iflag=direct status=none > /dev/null; stat --cached=never -c %X mnt/{0}",
        name));
  };
  Remount("noatime");
  EXPECT_EQ(read("a"), "1000");
  Remount("relatime");
  EXPECT_NE(read("b"), "1000");
}

TEST_F(OptionsInForce, IncludeSyncForNamesAfterARemount) {
  SKIP_UNLESS_ROOT();
  Mount("commit=1000");
  Remount("sync");
  EXPECT_EQ(Shell(R"sh(
    syncs() { epsfs stats --json mnt | jq .syncs; }
    before=$(syncs); mkdir mnt/a mnt/b; echo $(($(syncs) - before)))sh"),
            "2");
}

TEST_F(OptionsInForce, ThatARemountCannotChangeGetAWarning) {
  Mount("norangecast");
  EXPECT_EQ(Remount("norangecast,allow_other,strictatime"),
            "mount.epsfs: 'allow_other' is not applied: it takes an unmount and a new mount\n"
            "mount.epsfs: until the next mount, 'strictatime' misses the reads that the kernel's "
            "cache answers");
}

TEST_F(OptionsInForce, SurviveARemountThroughMount) {
  SKIP_UNLESS_ROOT();
  EXPECT_EQ(WithHelpers(R"(
    chmod 600 v.img
    echo "$PWD/v.img $PWD/mnt epsfs strictatime,nosymfollow,allow_other,fsname=data,cache=64M" > fstab
    mount --all --fstab fstab; mount --all --fstab fstab
    mount -o remount,ro mnt; mount -o remount,rw,commit=5 mnt)"),
            "");
  EXPECT_EQ(Shown(),
            "rw,nosymfollow,strictatime,cache=64M,commit=5,nodiscard,errors=remount-ro,"
            "allow_other,fsname=data");
}

TEST_F(OptionsInForce, NosymfollowKeepsPathsFromFollowingLinks) {
  SKIP_UNLESS_ROOT();
  Mount("nosymfollow");
  EXPECT_EQ(Shell("echo text > mnt/file; ln -s file mnt/link; readlink mnt/link"), "file");
  ExpectRefusal("cat mnt/link", 1, "Too many levels of symbolic links");
  Remount("symfollow");
  EXPECT_EQ(Shell("cat mnt/link"), "text");
}

TEST_F(OptionsInForce, FsnameRenamesTheMountAndTheCommandsStillFindTheVolume) {
  Shell("mount.epsfs v.img mnt -o fsname=data");
  EXPECT_EQ(Shell("findmnt --noheadings --output SOURCE mnt"), "data");
  EXPECT_EQ(Shell("epsfs info --json mnt | jq -r .volume"), Path("v.img"));
  ExpectRefusal("fsck.epsfs -n v.img", 8, "already mounted on " + Path("mnt"));
  EXPECT_EQ(Shell("epsfs resize -q mnt 2G; epsfs umount v.img; stat -c %s v.img"), "2147483648");
}

TEST_F(OptionsInForce, ThatAreNotObeyedAreNamedWithTheReason) {
  ExpectRefusal("mount.epsfs v.img mnt -o errors=ignore", 1, "none of remount-ro, continue");
  ExpectRefusal("mount.epsfs v.img mnt -o uid=5", 1, "each file keeps its own owner");
  ExpectRefusal("mount.epsfs v.img mnt -o allow_root", 1, "use allow_other");
  for (const char* option : {"errors=continue", "errors=panic", "mand", "max_read=4096"}) {
    ExpectRefusal(fmt::format("mount.epsfs v.img mnt -o {}; epsfs umount mnt", option), 0,
                  "is ignored: ");
  }
}

TEST_F(OptionsInForce, AllowOtherWarnsIfOthersCanReadTheImage) {
  SKIP_UNLESS_ROOT();
  const std::string cycle = "mount.epsfs v.img mnt -o allow_other; epsfs umount mnt";
  ExpectRefusal("chmod 604 v.img; " + cycle, 0, "other users can read v.img");
  EXPECT_EQ(Shell("mount.epsfs v.img mnt; epsfs umount mnt"), "");
  EXPECT_EQ(Shell("chmod 640 v.img; " + cycle), "");
  ExpectRefusal("chgrp 100 v.img; " + cycle, 0, "other users can read v.img");
}

}  // namespace
}  // namespace epsfs

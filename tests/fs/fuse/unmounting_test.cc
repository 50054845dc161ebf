// When an unmount may say that it is done.
#include <fmt/format.h>

#include <string>

#include "tests/support/mount_fixture.h"

namespace epsfs {
namespace {

class Unmounting : public MountableVolume {
 protected:
  void SetUp() override {
    MountableVolume::SetUp();
    SKIP_UNLESS_ROOT();
  }

  // Runs the script where umount(8) finds its helper.
  std::string WithHelper(const std::string& script) const {
    return Shell(R"sh(
      mkdir helpers; ln -s "$(command -v epsfs)" helpers/umount.fuse.epsfs
      mount -t overlay -o "lowerdir=$PWD/helpers:/sbin" overlay /sbin
      mount -t tmpfs tmpfs /run; trap 'umount --lazy /sbin /run' EXIT
      )sh" + script);
  }
};

TEST_F(Unmounting, FailsWhileABindMountKeepsTheVolumeAndNamesIt) {
  Shell("mount.epsfs v.img mnt; mkdir mnt/sub other; mount --bind mnt/sub other");
  ExpectRefusal("epsfs umount mnt", 1, "v.img is still mounted on " + Path("other"));
  EXPECT_EQ(Shell(R"(
    ls mnt; echo kept > other/file; epsfs umount other; cp v.img copy.img
    epsfs cat copy.img sub/file)"),
            "kept");
}

TEST_F(Unmounting, FailsWhileAnotherNamespaceKeepsTheVolume) {
  Shell("mount.epsfs v.img mnt; mkfifo ready");
  ExpectRefusal(R"(
    unshare --mount sh -c 'echo > ready; exec sleep 60' & trap "kill $!" EXIT; read < ready
    epsfs umount mnt 2>&1 && exit 0; exit 1)",
                1, "still mounted in another namespace");
}

TEST_F(Unmounting, FailsWhileAFileIsOpenThroughADetachedMountOfAReadOnlyVolume) {
  Shell("mount.epsfs v.img mnt -o ro; mkdir other; mount --bind mnt other");
  ExpectRefusal("exec 3< other; umount --lazy other; epsfs umount mnt", 1, "detached lazily");
}

TEST_F(Unmounting, WaitsForTheDaemonOfAnImageThatWasRenamed) {
  Mount("commit=1000");
  EXPECT_EQ(Shell(fmt::format(R"(
    head -c 32M /dev/urandom > mnt/file; mv v.img moved.img; epsfs umount mnt
    grep -o zombie /proc/{}/status; mv moved.img v.img)",
                              daemon())),
            "zombie");
}

TEST_F(Unmounting, WithThePlainCommandWaitsForTheLastCommitHoweverTheMountIsNamed) {
  EXPECT_EQ(WithHelper(R"sh(
    for name in mnt "$PWD/mnt" "$PWD/v.img"; do
      mount.epsfs v.img mnt -o commit=1000; head -c 32M /dev/urandom > mnt/file; umount "$name"
      grep -c ":$(stat -c %i v.img) " /proc/locks || true
    done
    mount.epsfs v.img mnt; epsfs umount mnt; cat /run/mount/utab)sh"),
            "0\n0\n0");
}

TEST_F(Unmounting, ThroughTheHelperKeepsTheMeaningOfThePlainCommand) {
  Mount();
  EXPECT_EQ(WithHelper(fmt::format(R"(
    mkdir other; mount --bind mnt other; umount -c "$PWD/other"; echo $?
    exec 3< mnt; umount mnt 2> errors || echo $?; grep -o 'target is busy' errors
    umount -r mnt 2> errors; findmnt --noheadings --output VFS-OPTIONS mnt | cut -d , -f 1
    kill -STOP {0}; umount --lazy -c "$PWD/mnt"; kill -CONT {0}; findmnt mnt || echo gone)",
                                   daemon())),
            "0\n32\ntarget is busy\nro\ngone");
}

}  // namespace
}  // namespace epsfs

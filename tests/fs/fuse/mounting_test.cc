// Mounting and unmounting, in the ways that people do it.
#include <fcntl.h>
#include <fmt/format.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <array>
#include <csignal>
#include <cstring>
#include <thread>

#include "tests/fs/fuse/dirty_mapping.h"
#include "tests/support/mount_fixture.h"

namespace epsfs {
namespace {

class Mounting : public MountableVolume {
 protected:
  // Replaces /dev, in this test's mount namespace, with one whose FUSE device has that mode.
  void UsePrivateDevices(std::string_view fuse_mode) {
    Shell(fmt::format(R"(
      mkdir dev; mount -t tmpfs -o mode=755 tmpfs dev
      cp -a /dev/null /dev/zero /dev/urandom /dev/fuse /dev/fd dev
      chmod {} dev/fuse; mount --move dev /dev)",
                      fuse_mode));
    mounts_to_undo_ += " /dev";
  }

  // Lets mount(8) and mount.fuse find the programs, in this test's mount namespace.
  bool InstallHelpers() {
    const Outcome outcome = Try(R"sh(
      mkdir helpers
      for name in epsfs {mount,fsck}.epsfs; do ln -s "$(command -v epsfs)" helpers/$name; done
      mount -t overlay -o "lowerdir=$PWD/helpers:/sbin" overlay /sbin)sh");
    if (outcome.status == 0) mounts_to_undo_ += " /sbin";
    return outcome.status == 0;
  }

  // Empty if there are no loop devices.
  const std::string& AttachLoopDevice() {
    const Outcome outcome = Try("losetup --find --show v.img");
    if (outcome.status == 0) loop_device_ = outcome.output.substr(0, outcome.output.find('\n'));
    return loop_device_;
  }

  void TearDown() override {
    if (!mounts_to_undo_.empty()) Shell("umount --lazy" + mounts_to_undo_);
    if (!loop_device_.empty()) Shell("losetup --detach " + loop_device_);
    MountableVolume::TearDown();
  }

 private:
  std::string mounts_to_undo_;
  std::string loop_device_;
};

TEST_F(Mounting, TakesRelativePathsWithSpacesAndCommasAndNamesTheVolume) {
  EXPECT_EQ(Shell(R"(
    mkdir 'a b,c\d'; mv v.img 'v ,1\.img'; cd 'a b,c\d'; mkdir 'm, n'
    mount.epsfs '../v ,1\.img' './m, n/'
    findmnt --noheadings --output FSTYPE,SOURCE 'm, n'; df --output=source 'm, n' | tail -n 1
    epsfs umount 'm, n/'; mv '../v ,1\.img' ../v.img)"),
            fmt::format("fuse.epsfs {0}\n{0}", Path("v ,1\\.img")));
}

TEST_F(Mounting, WorksStraightAfterAPlainUnmountAndSoDoesFsck) {
  Shell(R"(
    head -c 8M /dev/urandom > data
    for round in 1 2 3; do
      mount.epsfs v.img mnt; cp data mnt/a$round; fusermount3 -u mnt
      mount.epsfs v.img mnt; cmp data mnt/a$round; cp data mnt/b$round; fusermount3 -u mnt
      fsck.epsfs -n v.img
    done)");
}

TEST_F(Mounting, KeepsOthersOffAMountedVolume) {
  Mount();
  const std::string cause = "is already mounted on " + Path("mnt");
  ExpectRefusal("mkdir other; mount.epsfs v.img other", 32, cause);
  ExpectRefusal("ln -s v.img link; mount.epsfs -o ro link other", 32, cause);
  ExpectRefusal("mkfs.epsfs -f --size 64M v.img", 1, cause);
  ExpectRefusal("fsck.epsfs -n v.img", 8, cause);
  ExpectRefusal("ln v.img alias; mkfs.epsfs -f alias", 1, "alias is in use");
  ExpectRefusal("cd mnt; epsfs umount .", 1, "busy");
}

TEST_F(Mounting, NeverWritesToAVolumeThatHasSinceBecomeSomethingElse) {
  for (const char* reformat :
       {"mkfs.ext4 -qF -E nodiscard old.img", "echo , | sfdisk -q old.img"}) {
    const std::string before =
        Shell(fmt::format("mkfs.epsfs -qf --size 64M old.img; {}; cksum old.img", reformat));
    ExpectRefusal("mount.epsfs old.img mnt", 32, "old.img now holds a ");
    EXPECT_EQ(Shell("cksum old.img"), before);
  }
}

TEST_F(Mounting, EpsfsUmountReturnsWithTheImageComplete) {
  EXPECT_EQ(Shell(R"(
    mount.epsfs v.img mnt -o commit=1000; echo kept > mnt/file; epsfs umount v.img
    cp v.img copy.img; mount.epsfs copy.img mnt; cat mnt/file; epsfs umount mnt)"),
            "kept");
}

TEST_F(Mounting, SigtermUnmountsCleanlyEvenWhenBusy) {
  Mount("commit=1000");
  Shell("echo written > mnt/other");
  const DirtyMapping mapping(
      FileDescriptor(open(Path("mnt/file").c_str(), O_RDWR | O_CREAT, 0644)));
  EXPECT_EQ(SignalDaemon(SIGTERM), 0);
  EXPECT_EQ(Shell("ls mnt"), "");
  Mount();
  EXPECT_EQ(Shell("cat mnt/other"), "written");
  EXPECT_EQ(Shell(DirtyMapping::CountStores("mnt/file")), std::to_string(DirtyMapping::kStores));
}

TEST_F(Mounting, ADeadDaemonsMountIsNamedAndCanBeClearedAway) {
  Mount();
  SignalDaemon(SIGKILL);
  ExpectRefusal("mount.epsfs v.img mnt", 32, "daemon is gone");
  Shell("epsfs umount mnt/; mount.epsfs v.img mnt");
}

TEST_F(Mounting, CommitsOnceTheVolumeGoesQuietLongBeforeTheInterval) {
  Mount("commit=1000");
  Shell("echo kept > mnt/file; sleep 1.5");
  Crash();
  Mount();
  EXPECT_EQ(Shell("cat mnt/file"), "kept");
}

TEST_F(Mounting, WithSyncEveryChangeIsDurableAtOnce) {
  for (const std::string change : {"echo kept > mnt/a", "mv mnt/a mnt/b"}) {
    Mount("sync,commit=1000");
    Shell(fmt::format("{}; kill -KILL {}", change, daemon()));  // Before the volume goes quiet.
    Crash();
  }
  Mount();
  EXPECT_EQ(Shell("cat mnt/b"), "kept");
}

TEST_F(Mounting, AnIdleDaemonNeverWakes) {
  if (!Shell("grep -l __tsan_init $(command -v epsfs) || true").empty()) {
    GTEST_SKIP() << "ThreadSanitizer adds a thread that wakes by itself";
  }
  Mount("commit=0.2");
  // It may have work left at first, but must come to rest.
  Shell(fmt::format(R"(
    echo data > mnt/file
    switches() {{ cat /proc/{}/task/*/status | grep ctxt_switches; }}
    for _ in $(seq 20); do before=$(switches); sleep 1; [[ $(switches) != "$before" ]] || exit 0; done
    false)",
                    daemon()));
}

TEST_F(Mounting, ReadOnlyReplaysTheLogWithoutWriting) {
  Mount();
  Shell("echo kept > mnt/file; sync mnt/file");
  Crash();
  const std::string before = Shell("chmod 444 v.img; stat -c %y v.img");
  EXPECT_EQ(Shell("mount.epsfs -o ro v.img mnt; cat mnt/file"), "kept");
  ExpectRefusal("touch mnt/new", 1, "Read-only file system");
  EXPECT_EQ(Shell("epsfs umount mnt; fsck.epsfs -n v.img > /dev/null; stat -c %y v.img"), before);
}

TEST_F(Mounting, WorksForAnOrdinaryUserAndGivesNoPrivilege) {
  SKIP_UNLESS_ROOT();
  if (access("/etc/mtab", R_OK) != 0) GTEST_SKIP() << "fusermount3 -u needs /etc/mtab";
  UsePrivateDevices("666");
  Shell(
      "mount.epsfs v.img mnt; cp /usr/bin/id mnt; chmod 4755 mnt/id; mknod mnt/zero c 1 5;"
      "mkdir -m 777 mnt/all; epsfs umount mnt; cp $(command -v epsfs) .; chown 65534 v.img mnt");
  Shell(kAsNobody + "./epsfs mount v.img mnt -o suid,dev");
  EXPECT_EQ(Shell(kAsNobody + "sh -c 'echo mine > mnt/all/file; cat mnt/all/file'"), "mine");
  EXPECT_EQ(Shell(kAsNobody + "mnt/id -u"), "65534");
  ExpectRefusal(kAsNobody + "head -c 1 mnt/zero", 1, "Permission denied");
  Shell(kAsNobody + "./epsfs umount mnt");
  EXPECT_EQ(Shell("ls mnt; chown 0 v.img"), "");

  ExpectRefusal(kAsNobody + "./epsfs mount v.img .", 32, "no write access to the mount point");
  ExpectRefusal(kAsNobody + "./epsfs mount v.img mnt", 0, "write-protected, mounted read-only");
  EXPECT_EQ(Shell(kAsNobody + "cat mnt/all/file"), "mine");
  Shell(kAsNobody + "./epsfs umount mnt");
  ExpectRefusal(kAsNobody + "./epsfs mount v.img mnt -o norecovery", 0, "mounted read-only");
}

TEST_F(Mounting, SaysSoWithoutAccessToTheFuseDevice) {
  SKIP_UNLESS_ROOT();
  UsePrivateDevices("600");
  Shell("cp $(command -v epsfs) .; chown 65534 v.img mnt");
  ExpectRefusal(kAsNobody + "./epsfs mount v.img mnt", 32, "no access to /dev/fuse");
}

TEST_F(Mounting, ABackgroundDaemonLogsToSyslog) {
  SKIP_UNLESS_ROOT();
  UsePrivateDevices("600");
  const FileDescriptor log(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  const sockaddr_un address{AF_UNIX, "/dev/log"};
  ASSERT_EQ(bind(log.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address), 0);
  Shell(R"(
    mkfs.epsfs --size 64M bad.img; mount.epsfs bad.img mnt; head -c 4M /dev/urandom > mnt/file
    epsfs umount mnt; mount.epsfs bad.img mnt -o ro; stat mnt/file; truncate -s 1M bad.img)");
  ExpectRefusal("cat mnt/file > /dev/null", 1, "Input/output error");
  std::array<char, 1024> line{};
  ASSERT_GT(recv(log.get(), line.data(), line.size() - 1, MSG_DONTWAIT), 0);
  EXPECT_NE(std::strstr(line.data(), Path("bad.img").c_str()), nullptr) << line.data();
}

TEST_F(Mounting, WorksThroughMountAndFstab) {
  SKIP_UNLESS_ROOT();
  if (!InstallHelpers()) GTEST_SKIP() << "this test needs overlayfs";
  EXPECT_EQ(Shell(R"(
    mount -n -s -t epsfs -o unheard-of v.img mnt; echo kept > mnt/file; umount mnt
    mount -t fuse.epsfs "$PWD/v.img" mnt; cat mnt/file; umount mnt
    echo "$PWD/v.img $PWD/mnt epsfs defaults,nofail,_netdev,x-any=1,noatime,cache=64M 0 2" > fstab
    mount --fake --all --fstab fstab; ls mnt
    mount --all --fstab fstab; mount --all --fstab fstab
    findmnt --noheadings --output VFS-OPTIONS mnt
    mount -o remount,ro mnt; findmnt --noheadings --output VFS-OPTIONS mnt
    mount -o remount,rw mnt; touch mnt/file; umount mnt
    fsck -T -n -t epsfs v.img > /dev/null)"),
            "kept\nrw,noatime\nro,noatime");
}

TEST_F(Mounting, AnImageOnMountsOwnLoopDeviceIsABlockDevice) {
  SKIP_UNLESS_ROOT();
  if (!InstallHelpers() || Try("losetup --find").status != 0) {
    GTEST_SKIP() << "this test needs overlayfs and a loop device";
  }
  EXPECT_EQ(Shell(R"(
    mount -t epsfs -o loop v.img mnt; findmnt --noheadings --output SOURCE mnt | tr -d 0-9
    echo kept > mnt/file; umount mnt; mount.epsfs v.img mnt; cat mnt/file)"),
            "/dev/loop\nkept");
}

TEST_F(Mounting, OnABlockDeviceUmountWaitsForTheLastCommit) {
  SKIP_UNLESS_ROOT();
  const std::string& device = AttachLoopDevice();
  if (device.empty()) GTEST_SKIP() << "this test needs a loop device";
  Shell(fmt::format("mkfs.epsfs -f {0}; mount.epsfs {0} mnt -o commit=1000", device));
  ExpectRefusal("mkfs.epsfs -f " + device, 1, "already mounted");
  EXPECT_NE(Try("mkfs.ext4 -qF " + device).status, 0);
  if (Shell("findmnt --noheadings --output FSTYPE mnt") != "fuseblk.epsfs") {
    GTEST_SKIP() << "this kernel does not mount a device that is open for writing";
  }
  EXPECT_EQ(Shell(fmt::format(R"(
    echo kept > mnt/file; umount mnt; cp v.img copy.img; fsck.epsfs -n {} > /dev/null
    mount.epsfs copy.img mnt; cat mnt/file)",
                              device)),
            "kept");
}

TEST_F(Mounting, OnABlockDeviceSyncfsReachesTheDaemon) {
  SKIP_UNLESS_ROOT();
  if (!KernelIsAtLeast("6.18")) GTEST_SKIP() << "this test needs Linux 6.18";
  const std::string& device = AttachLoopDevice();
  if (device.empty()) GTEST_SKIP() << "this test needs a loop device";
  EXPECT_EQ(Shell(fmt::format(R"(
    mount.epsfs {} mnt -o commit=1000; echo kept > mnt/file; sync --file-system mnt
    cp v.img copy.img; umount mnt; mount.epsfs copy.img mnt; cat mnt/file)",
                              device)),
            "kept");
}

}  // namespace
}  // namespace epsfs

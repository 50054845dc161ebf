// A snapshot that is mounted by itself, and the holds that keep a snapshot in use from being
// removed.
#include <fcntl.h>

#include <csignal>
#include <string>

#include "tests/support/mount_fixture.h"

namespace epsfs {
namespace {

// The volume has a snapshot "a", in which "f" says "old" and "large" equals the file "copy".
class SnapshotMount : public MountedVolume {
 protected:
  void SetUp() override {
    MountedVolume::SetUp();
    if (IsSkipped() || HasFatalFailure()) return;
    Shell(R"(mkdir snap; echo old > mnt/f; head -c 3M /dev/urandom | tee copy > mnt/large
      epsfs snapshot create mnt a; echo new > mnt/f; rm mnt/large)");
  }

  // Returns the daemon's PID. The daemon has read no file yet.
  std::string MountSnapshot(const std::string& name = "a") {
    return Shell("mount.epsfs -f v.img snap -o snapshot=" + name + R"( > /dev/null 2>&1 &
      until mountpoint -q snap; do kill -0 $!; sleep 0.01; done; echo $!)");
  }

  // Frees space, and fills it again.
  void Churn() {
    Shell(R"(for round in 1 2 3; do head -c 8M /dev/urandom > mnt/churn
      epsfs snapshot create mnt passing; epsfs snapshot delete mnt passing; done)");
  }
};

TEST_F(SnapshotMount, ShowsOldFilesWithTheVolumesInodeNumbersAndRefusesWriters) {
  Shell("mount.epsfs v.img snap -o rw,snapshot=a");
  Churn();
  EXPECT_EQ(Shell("ls -A snap; cat snap/f; cmp copy snap/large; test ! -e snap/.snapshots"),
            "f\nlarge\nold");
  EXPECT_EQ(Shell("stat -c %i snap snap/f"), Shell("stat -c %i mnt mnt/f"));
  EXPECT_EQ(ErrnoOf(open(Path("snap/f").c_str(), O_RDWR)), EROFS);
  EXPECT_EQ(Shell("findmnt -no SOURCE snap"), Path("v.img@a"));
  ExpectRefusal("mount.epsfs v.img snap -o snapshot=a", 32, "already mounted");
}

TEST_F(SnapshotMount, IsNotTakenForTheVolumeByCommands) {
  MountSnapshot();
  EXPECT_EQ(Shell("epsfs snapshot create v.img b; ls mnt/.snapshots"), "a\nb");
  EXPECT_EQ(Shell("epsfs info --json snap | jq .inodes"), "3");
  for (const char* command : {"scrub snap", "snapshot list snap", "send snap a > /dev/null"}) {
    ExpectRefusal(std::string("epsfs ") + command, 1, "only the snapshot 'a' is mounted there");
  }
}

TEST_F(SnapshotMount, NeedsASnapshotThatExists) {
  ExpectRefusal("mount.epsfs v.img snap -o snapshot=b", 32, "there is no snapshot 'b'");
  ExpectRefusal("mount.epsfs v.img snap -o snapshot=", 1, "name of a snapshot is missing");
  EXPECT_EQ(Shell(R"(epsfs snapshot create mnt b,c
    mount.epsfs v.img snap -o 'snapshot="b,c",noatime'; cat snap/f)"),
            "new");
}

TEST_F(SnapshotMount, LetsSqliteReadADatabaseWithAWriteAheadLog) {
  // The snapshot is taken while the database is open, so the row is only in the log.
  Shell(R"(sqlite3 mnt/db 'pragma journal_mode=wal' 'create table t(x)' 'insert into t values(42)' \
    '.shell epsfs snapshot create mnt open' 'delete from t'; test -s mnt/.snapshots/open/db-wal)");
  MountSnapshot("open");
  EXPECT_EQ(Shell("sqlite3 snap/db 'select x from t'"), "42");
}

TEST_F(SnapshotMount, OutlivesTheVolumesMountAndKeepsNoLaterOneOut) {
  MountSnapshot();
  Crash();
  Mount();
  Churn();
  ExpectRefusal("epsfs snapshot delete mnt a", 1, "the snapshot 'a' is mounted");
  Unmount();
  Shell("fsck.epsfs -n v.img; epsfs trim v.img; cmp copy snap/large");
}

TEST_F(SnapshotMount, WorksWhileTheVolumeIsNotMountedOrNeedsReplay) {
  Shell("sync mnt");
  Crash();
  MountSnapshot();
  EXPECT_EQ(Shell("cat snap/f"), "old");
  Mount();
  EXPECT_EQ(Shell("cat mnt/f; cmp copy snap/large"), "new");
}

TEST_F(SnapshotMount, CanBeMadeWhileCheckpointsGoOn) {
  Shell(R"(while [ ! -e stop ]; do date > mnt/g; epsfs label mnt busy; done > /dev/null &
    trap 'touch stop; wait' EXIT
    for round in {1..10}; do
      mount.epsfs v.img snap -o snapshot=a; cmp copy snap/large; epsfs umount snap
    done)");
}

TEST_F(SnapshotMount, KeepsItsSnapshotFromADeleteUntilItIsUnmounted) {
  const std::string pid = MountSnapshot();
  ExpectRefusal("epsfs snapshot delete mnt a", 1,
                "the snapshot 'a' is mounted, by process " + pid + " (mount.epsfs -f v.img snap");
  Shell("cmp copy snap/large; epsfs umount snap; epsfs snapshot delete mnt a");
}

TEST_F(SnapshotMount, HoldsNothingOnceItsDaemonIsKilled) {
  Shell("kill -KILL " + MountSnapshot() + "; epsfs snapshot delete mnt a");
}

TEST_F(SnapshotMount, KeepsItsSnapshotFromARollbackPastItButNotFromAReceive) {
  Shell(R"(epsfs snapshot create mnt b; echo newer > mnt/f; epsfs snapshot create mnt c
    epsfs send mnt c --since b > stream)");
  Unmount();
  MountSnapshot("b");
  ExpectRefusal("epsfs snapshot rollback -y v.img a", 1, "the snapshot 'b' is mounted, by process");
  EXPECT_EQ(Shell(R"(epsfs snapshot rollback -y v.img b; epsfs receive -q v.img < stream
    epsfs cat v.img f; cat snap/f)"),
            "newer\nnew");
}

TEST_F(SnapshotMount, KeepsMkfsAndARepairOffTheVolume) {
  Unmount();
  MountSnapshot();
  ExpectRefusal("mkfs.epsfs -f --size 1G v.img", 1, "a snapshot of v.img is mounted, by process");
  Shell("dd if=/dev/zero of=v.img bs=1M count=1 conv=notrunc status=none");
  const Outcome repair = Try("fsck.epsfs -y v.img");
  EXPECT_EQ(repair.status, 8);
  EXPECT_NE(repair.output.find("is mounted, by process"), std::string::npos) << repair.output;
  Shell("cmp copy snap/large; epsfs umount snap; fsck.epsfs -y v.img || test $? = 1");
}

TEST_F(SnapshotMount, GivesAnErrorAndNoOtherBytesIfTheImageIsReplacedBehindItsBack) {
  Unmount();
  MountSnapshot();
  Shell(R"(stat snap/large; mkdir other; head -c 3M /dev/urandom > other/large
    mkfs.epsfs -q --size 1G --from other other.img; cp --sparse=always other.img v.img)");
  ExpectRefusal("cat snap/large > /dev/null", 1, "Input/output error");
}

TEST_F(SnapshotMount, WorksOnABlockDeviceThatTheKernelHoldsForTheVolume) {
  SKIP_UNLESS_ROOT();
  Unmount();
  if (Try("losetup -f").status != 0) GTEST_SKIP() << "there is no loop device";
  // The device detaches itself once its last user is gone.
  const std::string device =
      Shell(R"(device=$(losetup -f --show v.img); trap 'losetup -d $device' EXIT
    mount.epsfs $device mnt; mount.epsfs $device snap -o snapshot=a; echo $device)");
  ExpectRefusal("epsfs snapshot delete " + device + " a", 1, "the snapshot 'a' is mounted");
  Shell("epsfs umount mnt; mount.epsfs " + device + " mnt");
  Churn();
  Shell("cmp copy snap/large; epsfs umount snap; epsfs umount mnt");
}

TEST_F(SnapshotMount, TakesAnOrdinaryUserWhoCanOnlyReadTheImage) {
  SKIP_UNLESS_ROOT();
  // Where /dev/fuse is only root's, this mount namespace gets one that is everyone's.
  Shell(R"sh(cp "$(command -v epsfs)" .; chmod 644 v.img; chown nobody snap; mkdir dev
    mount -t tmpfs none dev; mknod -m 666 dev/fuse c 10 229; mount --bind dev/fuse /dev/fuse)sh");
  const Outcome read =
      Try(kAsNobody + "sh -c './epsfs mount v.img snap -o snapshot=a; cat snap/f'");
  Shell("umount -l /dev/fuse dev");
  EXPECT_EQ(read.output, "old\n");
  ExpectRefusal("epsfs snapshot delete mnt a", 1, "(./epsfs mount v.img snap -o snapshot=a)");
}

using SnapshotCommand = SnapshotMount;

// Leaves a send of "a" waiting for a pipe that nobody reads, with its PID in $sender.
constexpr const char* kStalledSend = R"(mkfifo pipe; exec 3<> pipe
  epsfs send $volume a > pipe 2> /dev/null & sender=$!
  trap 'kill $sender 2> /dev/null || true' EXIT; head -c 1 <&3 > /dev/null
)";

TEST_F(SnapshotCommand, DeleteIsRefusedDuringASendAndWorksAsSoonAsTheSenderIsKilled) {
  Shell(std::string("volume=mnt; ") + kStalledSend + R"(
    if epsfs snapshot delete mnt a 2> refusal; then exit 1; fi
    grep -F "the snapshot 'a' is being sent, by process $sender (epsfs send mnt a" refusal
    kill -KILL $sender; wait $sender || true; epsfs snapshot delete mnt a)");
}

TEST_F(SnapshotCommand, DeleteNamesTheSenderOfAVolumeThatIsNotMounted) {
  Unmount();
  Shell(std::string("volume=v.img; ") + kStalledSend + R"(
    if epsfs snapshot delete v.img a 2> refusal; then exit 1; fi
    grep -F "in use by process $sender (epsfs send v.img a" refusal)");
}

TEST_F(SnapshotCommand, SendsIntoAClosedPipeLockNothingOut) {
  EXPECT_EQ(Shell(R"(for send in {1..12}; do epsfs send mnt a | head -c 1 > /dev/null || true; done
    epsfs snapshot delete mnt a; epsfs snapshot list mnt)"),
            "");
}

TEST_F(SnapshotCommand, EveryOneTakesTheSlashThatCompletionAdds) {
  EXPECT_EQ(Shell(R"(epsfs snapshot create mnt b/; epsfs snapshot create mnt c
    epsfs snapshot delete mnt c/; epsfs snapshot diff mnt a/ b/ | wc -l
    cmp <(epsfs send mnt b/ --since a/) <(epsfs send mnt b --since a)
    mount.epsfs v.img snap -o snapshot=a/; cat snap/f)"),
            "3\nold");
  Unmount();
  ExpectRefusal("epsfs snapshot rollback v.img a/ < /dev/null", 1, "since 'a', and 1 snapshot");
  EXPECT_EQ(Shell(R"(epsfs ls --snapshot b/ v.img; epsfs cat --snapshot a/ v.img f
    epsfs export --snapshot b/ v.img - | tar xO f
    epsfs snapshot rollback -y v.img a/; epsfs cat v.img f)"),
            "f\nold\nnew\nold");
  ExpectRefusal("epsfs snapshot create v.img /", 1, "cannot be the name");
}

TEST_F(SnapshotCommand, CreateSaysThatASubdirectoryMeansTheWholeVolume) {
  ExpectRefusal("mkdir mnt/sub; epsfs snapshot create mnt/sub b", 0,
                "'b' is a snapshot of the whole volume, not only of mnt/sub");
  EXPECT_EQ(Shell("epsfs snapshot create mnt/ c; epsfs snapshot create v.img d"), "");
}

TEST_F(SnapshotCommand, SendNamesTheFileThatStoppedIt) {
  Unmount();
  Shell(R"(mkdir -p tree/d; head -c 1M /dev/urandom | tee tree/before > tree/later
    for part in 1 2; do head -c 1M /dev/urandom; printf marker-$part; done > tree/d/victim
    mkfs.epsfs -q --size 32M small.img; epsfs snapshot create small.img empty
    epsfs import -q small.img tree; epsfs snapshot create small.img full
    for at in $(LC_ALL=C grep -Fabo marker-1 small.img | cut -d : -f 1); do
      printf X | dd of=small.img bs=1 seek=$at conv=notrunc status=none; done)");
  for (const char* since : {"", "--since empty"}) {
    ExpectRefusal(std::string("epsfs send small.img full > /dev/null ") + since, 1,
                  "cannot read /d/victim: ");
  }
}

}  // namespace
}  // namespace epsfs

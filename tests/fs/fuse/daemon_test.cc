// What the daemon does to stay alive, and what it says when it is in trouble.
#include <fmt/format.h>
#include <sys/prctl.h>

#include <string>

#include "tests/support/mount_fixture.h"

namespace epsfs {
namespace {

class TheDaemon : public MountableVolume {
 protected:
  // Runs the script as if under systemd, with a busctl that notes its arguments and then does that.
  std::string UnderSystemd(const std::string& busctl, const std::string& script) const {
    return Shell(fmt::format(R"sh(
      mkdir bin; printf '#!/bin/bash\ncd "%s"; echo "$*" > call\n' "$PWD" > bin/busctl
      cat >> bin/busctl << 'END'
{}
END
      chmod +x bin/busctl; PATH=$PWD/bin:$PATH
      mount -t tmpfs tmpfs /run; trap 'umount --lazy /run' EXIT; mkdir -p /run/systemd/system
      {})sh",
                             busctl, script));
  }
};

// Unlike the next test, this one needs no privilege.
TEST_F(TheDaemon, AsksToBeAFlusherAndToBeSparedBeforeItStartsAThread) {
  EXPECT_EQ(Shell(R"sh(
    ASAN_OPTIONS=detect_leaks=0 strace -o trace -e prctl,write,clone,clone3 mount.epsfs -f v.img mnt &
    until mountpoint -q mnt; do sleep 0.02; done; epsfs umount mnt; wait
    grep -oE 'PR_SET_IO_FLUSHER, 1|"-1000"|CLONE_THREAD' trace | uniq | tail -n 3)sh"),
            "PR_SET_IO_FLUSHER, 1\n\"-1000\"\nCLONE_THREAD");
}

TEST_F(TheDaemon, IsAFlusherInEveryThreadAndIsSparedByTheOomKiller) {
  if (prctl(PR_GET_IO_FLUSHER, 0UL, 0UL, 0UL, 0UL) < 0) {
    GTEST_SKIP() << "this test needs CAP_SYS_RESOURCE";
  }
  Mount();
  // The ninth field has the thread's flags, of which this is PF_MEMALLOC_NOIO.
  EXPECT_EQ(Shell(fmt::format(R"(
    cat /proc/{0}/oom_score_adj
    cut -d ' ' -f 9 /proc/{0}/task/*/stat | while read flags; do echo $((flags >> 19 & 1)); done | uniq)",
                              daemon())),
            "-1000\n1");
}

TEST_F(TheDaemon, MovesToAScopeOfItsOwnBeforeTheMountReturns) {
  SKIP_UNLESS_ROOT();
  EXPECT_EQ(UnderSystemd(R"(
    echo "0::/system.slice/epsfs-$PPID.scope" > groups; echo $PPID > pid
    (sleep 0.2; mount --bind groups /proc/$PPID/cgroup) &)",
                         R"sh(
    mount.epsfs v.img mnt; pid=$(< pid); grep -c scope /proc/$pid/cgroup
    cut -d ' ' -f 6- call | sed "s/\b$pid\b/PID/g"; epsfs umount mnt)sh"),
            fmt::format("1\nStartTransientUnit ssa(sv)a(sa(sv)) epsfs-PID.scope fail 4 PIDs au 1 "
                        "PID Description s epsfs daemon for {} DefaultDependencies b false "
                        "CollectMode s inactive-or-failed 0",
                        Path("v.img")));
}

TEST_F(TheDaemon, WarnsAndGoesOnIfSystemdRefusesItAScope) {
  SKIP_UNLESS_ROOT();
  EXPECT_EQ(UnderSystemd("echo 'Access denied' >&2; exit 1", R"(
    mount.epsfs v.img mnt 2>&1 | sed 's/-[0-9]*.scope//'; touch mnt/file; epsfs umount mnt)"),
            "mount.epsfs: the mount will end with this login or service, since systemd did not "
            "start epsfs: Access denied");
}

TEST_F(TheDaemon, AsksToOutliveTheFinalKillOnlyFromAnInitrd) {
  SKIP_UNLESS_ROOT();
  const auto first_character = [&] {
    Mount();
    std::string first = Shell(fmt::format("head -c 1 /proc/{}/cmdline", daemon()));
    Unmount();
    return first;
  };
  EXPECT_EQ(first_character(), "m");
  Shell(R"(mkdir etc; touch etc/initrd-release
    mount -t overlay -o "lowerdir=$PWD/etc:/etc" overlay /etc)");
  EXPECT_EQ(first_character(), "@");
  Shell("umount --lazy /etc");
}

TEST_F(TheDaemon, SaysWhetherTheVolumeOrItsHostIsFull) {
  SKIP_UNLESS_ROOT();
  const auto log_of_filling = [&](std::string_view image, std::string_view size) {
    return Shell(fmt::format(R"(
      mkfs.epsfs -q --size {1} {0}; mount.epsfs -f {0} mnt 2> log &
      until mountpoint -q mnt; do sleep 0.02; done
      for _ in 1 2; do dd if=/dev/urandom of=mnt/f bs=1M count=64 conv=fsync 2> errors || true; done
      epsfs umount mnt 2> errors || true; wait; cat log)",
                             image, size));
  };
  EXPECT_EQ(log_of_filling("small.img", "32M"),
            "mount.epsfs: the volume is full: delete files or snapshots, or use 'epsfs resize'");
  Shell("mkdir host; mount -t tmpfs -o size=40M tmpfs host");
  const std::string log = log_of_filling("host/large.img", "256M");
  Shell("umount host");
  EXPECT_NE(log.find("the storage that holds the volume is full, and not the volume"), log.npos)
      << log;
  EXPECT_EQ(log.find("resize"), log.npos) << log;
}

}  // namespace
}  // namespace epsfs

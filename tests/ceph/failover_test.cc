// One writer at a time, and taking its place.
#include <epsfs/filesystem.h>
#include <fmt/format.h>

#include "tests/ceph/fixture.h"
#include "tests/support/seeds.h"

namespace epsfs {
namespace {

TEST_F(OnCluster, OthersAreRefusedAndToldWhoHoldsTheVolume) {
  const std::string holder = Run(
      "mkfs.epsfs -q --size 64M $volume; mkdir second; serve mnt; echo process $! on $(uname -n)");
  ExpectRefused("mount.epsfs $volume second", 32, holder);
  ExpectRefused("mount.epsfs $volume second -o ro", 32, holder);
  ExpectRefused("fsck.epsfs $volume", 8, holder);
  ExpectRefused("mkfs.epsfs -f $volume", 1, holder);
  // It asks for the lock as librbd's clients usually do, and may wait for it.
  Run(R"sh(
    if timeout 10 rbd bench --io-type write --io-total 4K $image > log 2>&1; then cat log; grep -qi read-only log; fi
    echo mine > mnt/file; sync mnt/file; epsfs umount mnt; fsck.epsfs $volume)sh");
}

TEST_F(OnCluster, SilentHolderKeepsTheVolume) {
  Run(R"sh(
    mkfs.epsfs -q --size 64M $volume; mount.epsfs $volume mnt
    rbd image-meta get $image epsfs.holder | cut -d ' ' -f 3 > mnt.pid; kill -STOP $(< mnt.pid)
    until rbd status $image | grep -q 'Watchers: none'; do sleep 2; done)sh");
  // By now, librbd would take it for dead.
  EXPECT_THROW(Filesystem::Open(volume()), std::system_error);
  Run("kill -CONT $(< mnt.pid); echo mine > mnt/file; sync mnt/file; epsfs umount mnt");
}

TEST_F(OnCluster, DaemonThatDiedOnThisMachineNeedsNoTakeover) {
  Run(R"sh(
    mkfs.epsfs -q --size 256M $volume; serve mnt; load mnt; progress 10
    kill -KILL $(< mnt.pid); await_end; umount mnt; fsck.epsfs $volume
    serve mnt; verify mnt; epsfs umount mnt)sh");
}

TEST_F(OnCluster, ReadOnlyMountsShareAndKeepALocalWriterOut) {
  Run("mkfs.epsfs -q --size 64M $volume; serve mnt ro; serve second ro; mkdir third");
  ExpectRefused("mount.epsfs $volume third", 32, "is already mounted");
  ExpectRefused("mount.epsfs $volume mnt -o remount,rw", 32, "was mounted read-only");
  Run("epsfs umount mnt; epsfs umount second");
}

TEST_F(OnCluster, RunningDaemonIsFencedEvenIfTheImageSaysOtherwise) {
  Run(R"sh(
    mkfs.epsfs -q --size 256M $volume
    rbd config image set $image rbd_blocklist_on_break_lock false
    serve mnt; load mnt; progress 10
    serve second takeover; await_end; verify second; echo new > second/file; sync second/file
    grep 'this client is fenced' mnt.log; umount mnt; epsfs umount second; fsck.epsfs $volume)sh");
}

TEST_F(OnCluster, WriterWhoseLockSomebodyElseBrokeIsFenced) {
  Run(R"sh(
    mkfs.epsfs -q --size 64M $volume; mount.epsfs $volume mnt
    rbd image-meta get $image epsfs.holder | cut -d ' ' -f 3 > mnt.pid; kill -STOP $(< mnt.pid)
    lock() { rbd lock ls --format json $image | jq -r ".[0].$1"; }
    lock address > address
    rbd lock rm --rbd_blocklist_on_break_lock=false $image "$(lock id)" "$(lock locker)")sh");
  const Filesystem second = Filesystem::Open(volume());
  second.Root().MakeDirectory("new");
  second.Close();
  EXPECT_EQ(Run(R"sh(
    kill -CONT $(< mnt.pid)
    if { echo late > mnt/late && sync mnt/late; } 2> log; then echo 'it synced a file'; false; fi
    ceph osd blocklist ls &> fences; grep -qFf address fences
    umount mnt; fsck.epsfs $volume > log; epsfs ls $volume)sh"),
            "new");
}

TEST_F(OnCluster, NeitherAWriterThatClosedNorThatOfAnOriginalIsFenced) {
  Run(R"sh(
    fences() { ceph osd blocklist ls 2> log | sort; }
    before=$(fences)
    mkfs.epsfs -q --size 64M $volume; serve mnt; epsfs umount mnt; serve mnt
    rbd cp --no-progress $image $image-copy; rbd image-meta get $image-copy epsfs.holder | grep open
    epsfs label $volume-copy copy; rbd rm --no-progress $image-copy
    [[ -z $(comm -13 <(echo "$before") <(fences)) ]]
    echo mine > mnt/file; sync mnt/file; epsfs umount mnt)sh");
}

TEST_F(OnCluster, UnsafeSettingOfAnImageIsRefusedBeforeAnyoneIsFenced) {
  Run("mkfs.epsfs -q --size 64M $volume; serve mnt; mkdir second");
  for (const auto& [name, value] : {std::pair{"rbd_cache", "true"},
                                    {"rbd_persistent_cache_mode", "ssd"},
                                    {"rbd_read_from_replica_policy", "balance"},
                                    {"rbd_blocklist_expire_seconds", "7200"}}) {
    Run(fmt::format("rbd config image set $image {} {}", name, value));
    ExpectRefused("mount.epsfs $volume second -o takeover", 32, fmt::format("{}={}", name, value));
    Run(fmt::format("rbd config image remove $image {}", name));
  }
  Run(R"sh(
    echo mine > mnt/file; sync mnt/file; epsfs umount mnt
    trap 'rbd config pool remove replicated rbd_cache' EXIT
    rbd config pool set replicated rbd_cache true
    if epsfs label $volume new 2> log; then false; fi
    $(grep -o "rbd config image set [^']*" log); epsfs label $volume new)sh");
}

TEST_F(OnCluster, FenceLastsForYears) {
  Run(R"sh(
    mkfs.epsfs -q --size 64M $volume; serve mnt
    address=$(rbd lock ls --format json $image | jq -r '.[0].address')
    serve second takeover; umount mnt; epsfs umount second
    until=$(ceph osd blocklist ls 2> log | grep -F "$address" | cut -d ' ' -f 2)
    ((${until%%-*} > $(date +%Y) + 5)))sh");
}

TEST_P(OnEachPool, StoppedDaemonIsTakenOverAndNeverWritesAgain) {
  Format("64M");
  ForEachSeed(20, [&](uint64_t seed) {
    // The lock is free when the first daemon goes on, so nothing but the fence holds it back.
    Run(fmt::format("RANDOM={}", seed) + R"sh(
      serve mnt; find mnt -type f -delete; load mnt
      progress $((1 + RANDOM % 20)); sleep 0.0$((RANDOM % 100)); kill -STOP $(< mnt.pid)
      serve second takeover; verify second; cp pattern second/new; epsfs umount second
      before=$(rbd export --no-progress $image - | cksum)

      kill -CONT $(< mnt.pid); await_end
      if { echo late > mnt/late && sync mnt/late; } 2> log; then echo 'it synced a file'; false; fi
      grep 'this client is fenced' mnt.log
      until umount mnt; do sleep 0.1; done
      if wait $(< mnt.pid); then echo 'it ended with success'; false; fi
      [[ $(rbd export --no-progress $image - | cksum) == "$before" ]]

      fsck.epsfs $volume
      serve mnt ro; verify mnt; cmp pattern mnt/new; epsfs umount mnt)sh");
  });
}

}  // namespace
}  // namespace epsfs

// A cluster that refuses, stalls, fills or loses a disk.
#include <fmt/format.h>

#include "tests/ceph/fixture.h"

namespace epsfs {
namespace {

TEST_F(OnCluster, MissingPoolOrImageIsNamed) {
  ExpectRefused("epsfs info rbd:absent/image", 1, "the cluster has no pool 'absent'");
  ExpectRefused("mount.epsfs $volume mnt", 32, "the pool has no image");
  ExpectRefused("mkfs.epsfs $volume", 1, "mkfs.epsfs --size makes one");
  ExpectRefused("mkfs.epsfs --size 1G --data-pool absent $volume", 1, "has no pool 'absent'");
  ExpectRefused("mkfs.epsfs --size 1G rbd:erasure/image", 1, "can only be the data pool");
  Run("rbd create --size 64M --image-feature layering $image");
  ExpectRefused("mkfs.epsfs $volume", 1, "rbd feature enable");
}

TEST_F(OnCluster, KeysComeFromCephArgs) {
  Run(R"sh(
    mkfs.epsfs -q --size 64M $volume
    ceph auth get-or-create client.writer mon 'profile rbd' osd 'profile rbd pool=replicated' > writer
    ceph auth get-or-create client.reader mon 'profile rbd' osd 'profile rbd-read-only' > reader
    ceph-authtool --create-keyring wrong --gen-key --name client.admin
    CEPH_ARGS='--id writer --keyring writer' serve mnt; echo kept > mnt/file; sync mnt/file
    CEPH_ARGS='--name=client.writer --keyring=writer' serve second takeover
    umount mnt; epsfs umount second
    CEPH_ARGS='--id reader --keyring reader' serve mnt; grep kept mnt/file; grep read-only mnt.log
    epsfs umount mnt)sh");
  ExpectRefused("CEPH_ARGS='--keyring wrong' epsfs ls $volume", 1,
                "refuses the key of client.admin");
  ExpectRefused("CEPH_ARGS='--id nobody' epsfs ls $volume", 1, "refuses the key of client.nobody");
  ExpectRefused("CEPH_ARGS='--keyring absent' epsfs ls $volume", 1, "no key for client.admin");
  ExpectRefused("CEPH_ARGS='--id reader --keyring reader' mkfs.epsfs -f $volume", 1,
                "does not allow client.reader");
}

TEST_F(OnCluster, WorkWaitsForAClusterThatIsStalledOrFull) {
  for (const auto& [harm, heal] :
       {std::pair{"ceph osd pause", "ceph osd unpause"}, {"full_at 0.000001", "full_at 0.95"}}) {
    Run(fmt::format("harm='{}' heal='{}'", harm, heal) + R"sh(
      full_at() { for level in nearfull backfillfull full; do ceph osd set-$level-ratio $1; done; }
      mkfs.epsfs -qf --size 2G $volume; serve mnt; load mnt; progress 5
      trap '$heal' EXIT
      $harm
      until count=$(wc -l < synced); sleep 3; (($(wc -l < synced) == count)); do :; done
      [[ ! -e ended ]]
      if CEPH_ARGS=--client_mount_timeout=2 mkfs.epsfs --size 32M $volume-other 2> log; then false; fi
      grep 'no answer in 2 s: the pool is stalled or full' log || { cat log; false; }
      $heal
      progress 5; touch stop; await_end; epsfs umount mnt; [[ ! -s mnt.log ]]
      serve mnt; verify mnt; epsfs umount mnt; fsck.epsfs $volume)sh");
  }
}

// The second OSD is killed once the first has caught up, so the first then serves what it missed.
TEST_P(OnEachPool, KillingAnOsdUnderLoadLosesNothing) {
  Format("2G");
  const std::string osds = R"sh(
    kill_osd() {
      trap "ceph-osd --id $1 &> /dev/null" EXIT
      kill -KILL "$(< "$cluster/osd.$1.pid")"
    }
  )sh";
  const std::string recover = R"sh(
    for group in {1,2}.{0..7}; do
      until [[ $(timeout 20 ceph tell $group query | jq -r .state) == active+clean ]]; do sleep 1; done
    done 2> log)sh";
  Run(osds + "serve mnt; load mnt; progress 30; kill_osd 1; progress 60");
  Run("progress 30; touch stop; await_end; epsfs umount mnt; [[ ! -s mnt.log ]]");
  Run(recover);
  Run(osds + R"sh(
    kill_osd 2; serve mnt; verify mnt; cp pattern mnt/more; epsfs umount mnt; fsck.epsfs $volume)sh");
  Run(recover);
}

}  // namespace
}  // namespace epsfs

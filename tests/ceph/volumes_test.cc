// The commands and the library on a healthy cluster.
#include <epsfs/filesystem.h>

#include "tests/ceph/fixture.h"

namespace epsfs {
namespace {

// EPSFS_TARBALL names another tree than this project's own.
TEST_P(OnEachPool, SourceTreeSurvivesARemountAndASnapshot) {
  Format("2G");
  Run("tarball=${EPSFS_TARBALL:-tree.tar}\n"
      "[[ -v EPSFS_TARBALL ]] || git -C '" EPSFS_SOURCE_DIR
      "' archive HEAD > tree.tar"
      R"sh(
    mkdir expected; tar xf "$tarball" -C expected
    mount.epsfs $volume mnt; mkdir mnt/tree; tar xf "$tarball" -C mnt/tree; umount mnt
    mount.epsfs $volume mnt; diff -r --no-dereference expected mnt/tree)sh");
  Run(R"sh(
    epsfs snapshot create mnt whole; rm -r mnt/tree; epsfs scrub mnt; epsfs umount mnt
    fsck.epsfs $volume
    epsfs export $volume --snapshot whole out; diff -r --no-dereference expected out/tree)sh");
  EXPECT_NE(Run("rados ls --pool " + std::string(GetParam()) +
                " | grep -cF $(rbd info $image | sed -n 's/.*block_name_prefix: //p')"),
            "0");
}

TEST_P(OnEachPool, FsxPasses) {
  if (std::getenv("EPSFS_FSX") == nullptr)
    GTEST_SKIP() << "scripts/test-ceph was given no xfstests";
  Format("256M");
  // The small cache and direct I/O send reads to the cluster.
  Run(R"sh(
    serve mnt cache=1M; "$EPSFS_FSX" -q -S 1 -N 10000 -l 4000000 -P . mnt/buffered
    epsfs umount mnt)sh");
  Run(R"sh(
    serve mnt cache=1M
    "$EPSFS_FSX" -q -S 2 -N 1000 -l 16000000 -o 2000000 -Z -R -W -r 4096 -w 4096 -t 4096 -P . mnt/direct
    epsfs umount mnt; fsck.epsfs $volume)sh");
}

TEST_F(OnCluster, EveryCommandTakesAnImage) {
  EXPECT_EQ(Run(R"sh(
    mkdir tree; echo one > tree/file
    mkfs.epsfs -q --size 64M --from tree $volume; epsfs import -q $volume tree --to again
    epsfs label $volume shared; epsfs probe $volume | grep LABEL=
    epsfs ls $volume; epsfs cat $volume again/file; epsfs info --json $volume | jq -r '.volume[:4]'
    {
      epsfs snapshot create $volume s; epsfs send $volume s | epsfs receive v.img
      mkfs.epsfs -f $volume; epsfs send v.img s | epsfs receive $volume
      epsfs import $volume tree --to later; epsfs snapshot rollback --yes $volume s
      epsfs scrub $volume; fsck.epsfs -y $volume
    } > log
    epsfs ls $volume
    mount.epsfs $volume mnt; epsfs stats $volume > log; epsfs probe $volume > log
    findmnt --noheadings --output SOURCE mnt | grep -cxF $volume
    epsfs umount $volume; rbd lock ls $image)sh"),
            "ID_FS_LABEL=shared\nagain\nfile\none\nrbd:\nagain\nfile\n1");
}

TEST_F(OnCluster, VolumeGrowsWithItsImageAndGivesSpaceBack) {
  EXPECT_EQ(Run(R"sh(
    sizes() { echo $(($(epsfs info --json $volume | jq .size_bytes) >> 20)) $(($(rbd info --format json $image | jq .size) >> 20)); }
    used() { echo $(($(rbd du --format json $image | jq '.images[0].used_size') >> 20)); }
    mkfs.epsfs -q --size 32M $volume; epsfs resize $volume 64M > log; sizes
    serve mnt; epsfs resize mnt +64M > log; sizes
    rbd resize --no-progress --size 256M $image; epsfs resize mnt max > log; sizes
    head -c 100M /dev/urandom > mnt/large; head -c 5M /dev/urandom | tee kept > mnt/kept; sync mnt
    (($(used) > 100)); rm mnt/large; epsfs trim mnt > log; (($(used) < 40))
    epsfs umount mnt; fsck.epsfs $volume > log; epsfs cat $volume kept | cmp - kept)sh"),
            "64 64\n128 128\n256 256");
}

TEST_F(OnCluster, MkfsSparesWhatAnImageHolds) {
  Run("mkfs.ext4 -q ext4.img 64M; rbd import --no-progress ext4.img $image");
  ExpectRefused("mkfs.epsfs --size 64M $volume", 1, "holds a filesystem of type ext4");
  ExpectRefused("mount.epsfs $volume mnt -o takeover", 32, "holds a filesystem of type ext4");
  ExpectRefused("mkfs.epsfs -f --data-pool erasure $volume", 1, "its data is not in the pool");
  Run("rbd export --no-progress $image - | cmp - ext4.img; mkfs.epsfs -f $volume");
  ExpectRefused("mkfs.epsfs $volume", 1, "holds an epsfs volume");
  Run("serve mnt; touch mnt/file; epsfs umount mnt");
}

TEST_F(OnCluster, SignalUnmountsAndLetsGoOfTheLock) {
  EXPECT_EQ(Run(R"sh(
    mkfs.epsfs -q --size 64M $volume; serve mnt; echo kept > mnt/file
    kill -TERM $!; wait $!; rbd lock ls $image; epsfs cat $volume file)sh"),
            "kept");
}

TEST_F(OnCluster, LibraryCreatesOpensAndTakesOver) {
  Filesystem::Create(volume(), {.size_bytes = 64 << 20, .data_pool = "erasure"});
  const Filesystem first = Filesystem::Open(volume());
  first.Root().MakeDirectory("synced");
  first.Sync();
  EXPECT_THROW(Filesystem::Open(volume()), std::system_error);

  const Filesystem second = Filesystem::Open(volume(), {.take_over = true});
  EXPECT_THROW((first.Root().MakeDirectory("late"), first.Sync()), std::system_error);
  second.Close();
  EXPECT_EQ(Run("epsfs ls $volume"), "synced");
}

TEST_F(OnCluster, HundredTebibytesTakeLittleMemory) {
  ExpectHugeVolumeInSmallMemory([&](const std::string& script) { return Run(script); });
}

}  // namespace
}  // namespace epsfs

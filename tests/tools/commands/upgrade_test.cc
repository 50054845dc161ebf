// Which volumes have the format's features, the command that adds them, and what growing changes.
#include "tests/support/mount_fixture.h"

namespace epsfs {
namespace {

using Upgrade = Workspace;

TEST_F(Upgrade, OnlyAVeryLargeNewVolumeHasAFeature) {
  EXPECT_EQ(Shell(R"(for size in 64M 4095G 4T; do
      mkfs.epsfs -qf --size $size v.img; epsfs info --json v.img | jq -c .features; done)"),
            "[]\n[]\n[\"paged_space_map\"]");
}

TEST_F(Upgrade, AddsTheFeatureOnceAndKeepsTheFiles) {
  Shell("mkdir s; head -c 3M /dev/urandom > s/f; mkfs.epsfs -q --size 64M --from s v.img");
  EXPECT_EQ(Shell("epsfs info v.img | grep Features"), "Features     (none)");
  EXPECT_EQ(Shell("epsfs upgrade v.img"),
            "v.img: added paged_space_map, so epsfs 0.1 can no longer open it");
  EXPECT_EQ(Shell("epsfs upgrade v.img"), "v.img: is up to date");
  EXPECT_EQ(Shell("epsfs upgrade --json v.img | jq -c ."), R"({"added_features":[]})");
  EXPECT_EQ(Shell("epsfs info v.img | grep Features"), "Features     paged_space_map");
  Shell("epsfs cat v.img f | cmp - s/f; fsck.epsfs -n v.img");
}

using MountedUpgrade = MountedVolume;

TEST_F(MountedUpgrade, WorksBesideAWriter) {
  Shell(R"(head -c 20M /dev/urandom > f; cp f mnt/f & epsfs upgrade -q mnt; wait $!
    cmp f mnt/f; epsfs info --json mnt | jq -e '.features == ["paged_space_map"]')");
}

TEST_F(MountedUpgrade, IsNotNeededForTheLogAndNodesOfALargerVolume) {
  EXPECT_EQ(Shell(R"(head -c 20M /dev/urandom > f; cp f mnt/f; epsfs snapshot create mnt a
    cp f mnt/g & epsfs resize -q mnt 100G; wait $!; cmp f mnt/g; cmp f mnt/.snapshots/a/f
    epsfs info --json mnt | jq -c '[.log_bytes, .node_bytes, .features]')"),
            "[268435456,4194304,[]]");
}

TEST_F(MountedUpgrade, ResizeWarnsThatAMountedSnapshotKeepsTheLogFromGrowing) {
  const std::string output = Shell(R"(echo kept > mnt/f; epsfs snapshot create mnt a
    mkdir lone; mount.epsfs v.img lone -o snapshot=a; trap 'epsfs umount lone' EXIT
    epsfs resize -q mnt 100G; cat lone/f)");
  EXPECT_TRUE(output.find("keeps a log or nodes that suit a smaller volume") != std::string::npos &&
              output.ends_with("kept"))
      << output;
  EXPECT_EQ(Shell("epsfs resize -q mnt 100G; epsfs info --json mnt | jq .log_bytes"), "268435456");
}

}  // namespace
}  // namespace epsfs

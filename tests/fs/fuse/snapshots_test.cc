// Snapshots and replicas, as a person uses them.
#include <fcntl.h>

#include "tests/fs/fuse/dirty_mapping.h"
#include "tests/support/mount_fixture.h"

namespace epsfs {
namespace {

using MountedSnapshots = MountedVolume;

TEST_F(MountedSnapshots, ShowOldFilesAsOtherInodesAndStayOutOfListings) {
  Shell(R"(test ! -e mnt/.snapshots; mkdir mnt/d; echo old > mnt/d/f; ln -s f mnt/d/link
    setfattr -n user.a -v 1 mnt/d/f; epsfs snapshot create mnt a; echo new > mnt/d/f)");
  ExpectWarmAndCold(
      "ls -A mnt mnt/.snapshots; cat mnt/.snapshots/a/d/link; getfattr --only-values -n user.a "
      "mnt/.snapshots/a/d/f",
      "mnt:\nd\n\nmnt/.snapshots:\na\nold\n1");
  EXPECT_EQ(Shell("cmp -s mnt/{.snapshots/a/,}d/f || echo differ; cd mnt/.snapshots/a; /bin/pwd | "
                  "grep -c ts/a$"),
            "differ\n1");
  for (const char* change :
       {"echo x >> a/d/f", "rm a/d/f", "touch a/new", "mkdir b", "rmdir a", "chmod 0 a/d/f"}) {
    ExpectRefusal(std::string("cd mnt/.snapshots; ") + change, 1, "Read-only file system");
  }
  EXPECT_EQ(Shell("cp mnt/.snapshots/a/d/f mnt/d/f; cat mnt/d/f"), "old");
}

TEST_F(MountedSnapshots, ListTheirOwnEntriesWithTheNumbersThatStatGives) {
  Shell(R"(mkdir mnt/d; touch mnt/d/{1..500}; epsfs snapshot create mnt a
    rm mnt/d/1??; touch mnt/new)");
  ExpectWarmAndCold(R"(cd mnt/.snapshots/a; ls -A; ls d | wc -l
    cmp <(find d -printf '%i\n') <(find d -print0 | xargs -0 stat -c %i)
    find d ../../d -printf '%i\n' | sort -u | wc -l)",
                    "d\n500\n902");
}

TEST_F(MountedSnapshots, ThatAreDeletedVanishFromTheKernelsCaches) {
  EXPECT_EQ(Shell(R"(echo 1 > mnt/f; epsfs snapshot create mnt kept; epsfs snapshot create mnt a
    ls mnt/.snapshots; cat mnt/.snapshots/a/f; epsfs snapshot delete mnt a
    ls mnt/.snapshots; test ! -e mnt/.snapshots/a
    echo 2 > mnt/f; epsfs snapshot create mnt a; cat mnt/.snapshots/a/f
    epsfs snapshot delete mnt a; epsfs snapshot delete mnt kept; test ! -e mnt/.snapshots)"),
            "a\nkept\n1\nkept\n2");
}

TEST_F(MountedSnapshots, HoldWhatWasWrittenThroughAMapping) {
  const DirtyMapping mapping(Open("f", O_RDWR | O_CREAT));
  EXPECT_EQ(
      Shell("epsfs snapshot create mnt a; " + DirtyMapping::CountStores("mnt/.snapshots/a/f")),
      std::to_string(DirtyMapping::kStores));
}

TEST_F(MountedSnapshots, GiveAnotherUserOnlyWhatTheirPermissionsAllow) {
  SKIP_UNLESS_ROOT();
  Shell(
      "echo secret > mnt/f; chmod 600 mnt/f; echo open > mnt/g; epsfs snapshot create mnt a; cp "
      "$(command -v epsfs) .");
  EXPECT_EQ(Shell(kAsNobody + "cat mnt/.snapshots/a/g"), "open");
  ExpectRefusal(kAsNobody + "cat mnt/.snapshots/a/f", 1, "Permission denied");
  for (const char* command :
       {"send mnt a", "snapshot diff mnt a a", "snapshot delete mnt a", "snapshot create mnt b"}) {
    ExpectRefusal(kAsNobody + "./epsfs " + command, 1, "only root and the user who mounted");
  }
}

TEST_F(MountedSnapshots, DoNotShowOthersWhatAFilesOwnerStoresThroughAMapping) {
  SKIP_UNLESS_ROOT();
  Shell(
      "echo old > mnt/f; chown nobody mnt/f; epsfs snapshot create mnt a; cat mnt/.snapshots/a/f");
  Shell(kAsNobody + R"(/usr/bin/python3 -c 'import mmap, os
mmap.mmap(os.open("mnt/.snapshots/a/f", os.O_RDWR), 3)[:] = b"new"')");
  EXPECT_EQ(Shell("cat mnt/.snapshots/a/f"), "old");
}

TEST_F(MountedSnapshots, AreListedComparedReadAndRolledBackTo) {
  Shell(R"(echo old > mnt/f; head -c 3M /dev/urandom > mnt/gone; epsfs snapshot create mnt a
    mv mnt/f mnt/g; rm mnt/gone; epsfs snapshot create mnt b)");
  const auto check = [&] {
    EXPECT_EQ(Shell("epsfs snapshot diff v.img a b"),
              "changed  /\nrenamed  /f -> /g\nremoved  /gone");
    EXPECT_EQ(Shell("epsfs snapshot list v.img | awk '{ print $NF }' | xargs"), "NAME a b");
    EXPECT_EQ(
        Shell("epsfs snapshot diff --json v.img a b"),
        R"({"changes":[{"change":"changed","path":"/"},{"change":"renamed","path":"/g","old_path":"/f"},{"change":"removed","path":"/gone"}]})");
    ExpectRefusal("epsfs snapshot diff v.img a c", 1, "there is no snapshot 'c'");
  };
  check();
  ExpectRefusal("epsfs snapshot rollback v.img a", 1, "must be unmounted");
  Unmount();
  check();
  EXPECT_EQ(Shell("epsfs ls --snapshot a v.img; epsfs cat --snapshot a v.img f; epsfs export "
                  "--snapshot a v.img - | tar xO f"),
            "f\ngone\nold\nold");
  ExpectRefusal("epsfs snapshot rollback v.img a < /dev/null", 1,
                "and 1 snapshot from 'b' on; --yes");
  ExpectRefusal("epsfs snapshot crate v.img a", 2, "did you mean 'snapshot create'?");
  EXPECT_EQ(Shell("epsfs snapshot rollback -y v.img a; epsfs ls v.img; epsfs snapshot list --json "
                  "v.img | grep -o '\"name\":\"[a-z]*'"),
            "f\ngone\n\"name\":\"a");
}

TEST_F(MountedSnapshots, TheManualsBackupRecipeWorks) {
  const std::string recipe = "source <(sed -n '/^## A backup/,/^```$/p' " EPSFS_SOURCE_DIR
                             "/docs/snapshots.md | sed '1,/^```sh/d; $d')";
  Shell("mkdir mnt/d; head -c 5M /dev/urandom > mnt/d/large; ln mnt/d/large mnt/link; " + recipe);
  EXPECT_EQ(Shell("ls mnt/.snapshots; fsck.epsfs -n backup.img > /dev/null; epsfs export -q "
                  "backup.img copy; diff -r mnt copy; stat -c %h copy/link"),
            "tuesday\n2");
  ExpectRefusal(
      "epsfs send mnt tuesday | head -c 100000 > cut || true; mkfs.epsfs -q --size 32M new.img; "
      "epsfs receive new.img < cut",
      1, "the stream ends early");
  EXPECT_EQ(Shell("epsfs ls new.img; epsfs snapshot list new.img"), "");
}

}  // namespace
}  // namespace epsfs

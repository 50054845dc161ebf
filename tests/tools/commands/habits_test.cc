// What people and programs that know mkfs.ext4 and e2fsck pass to mkfs.epsfs and fsck.epsfs.
#include "base/units.h"
#include "tests/support/workspace.h"
#include "tools/cli/text.h"

namespace epsfs {
namespace {

using Habits = Workspace;

TEST_F(Habits, ASizeMayEndInI) {
  EXPECT_EQ(tools::ParseSize("size", "64Mi"), 64 * kMiB);
  EXPECT_EQ(tools::ParseSize("size", "1.5gi"), 1536 * kMiB);
  ExpectRefusal("mkfs.epsfs --size 64i v.img", 2, "'64i' is not a size");
}

TEST_F(Habits, MkfsTakesTheOptionsOfMke2fsThatHaveAMeaning) {
  EXPECT_EQ(Shell(R"(
    mkdir tree; touch tree/file; mkfs.epsfs -q --size 32M v.img
    mkfs -t epsfs -F -F -q -m 0 -b 4096 -E lazy_itable_init=1,nodiscard -U random -d tree v.img 64Mi
    stat -c %s v.img; epsfs ls v.img; mkfs.epsfs -Fv v.img | tail -1)"),
            "67108864\nfile\nIt has a log of 4 MiB, nodes of 256 KiB and compression lz4.");
}

TEST_F(Habits, MkfsRefusesTheValuesThatItCannotHonour) {
  ExpectRefusal("mkfs.epsfs v.img 65536", 2, "the size '65536' needs a unit, as in 65536K");
  ExpectRefusal("mkfs.epsfs -s 1G v.img 2G", 2, "the size is given twice");
  ExpectRefusal("mkfs.epsfs v.img 1G 2G", 2, "unexpected argument '2G'");
  ExpectRefusal("mkfs.epsfs -m 5 v.img 1G", 2, "only 0 is possible");
  ExpectRefusal("mkfs.epsfs -b 1024 v.img 1G", 2, "always have 4096 bytes");
  ExpectRefusal("mkfs.epsfs -E stride=16 v.img 1G", 2, "'stride=16' is not discard or nodiscard");
  for (const std::string uuid : {"clear", "''", "6f1c0a52-9d3e-4b78-a1c4-02e5d7b8f39",
                                 "6f1c0a52-9d3e-4b78-a1c4-02e5d7b8f39g"}) {
    ExpectRefusal("mkfs.epsfs v.img 1G -U " + uuid, 2, "is not a UUID");
  }
  EXPECT_EQ(Shell("ls"), "");
}

TEST_F(Habits, MkfsTakesAUuidInEitherCaseWithOrWithoutDashes) {
  EXPECT_EQ(Shell(R"(
    for uuid in 6F1C0A52-9D3E-4B78-A1C4-02E5D7B8F390 6f1c0a529d3e4b78a1c402e5d7b8f390; do
      mkfs.epsfs -qf -U $uuid v.img 32M; epsfs info --json v.img | jq -r .uuid
    done | uniq -d)"),
            "6f1c0a52-9d3e-4b78-a1c4-02e5d7b8f390");
}

TEST_F(Habits, FsckTakesTheOptionsOfE2fsckThatHaveAMeaning) {
  Shell("mkfs.epsfs -U 6f1c0a52-9d3e-4b78-a1c4-02e5d7b8f390 v.img 32M");
  EXPECT_EQ(Shell("fsck -T -t epsfs -fvy $PWD/v.img | grep -o 'UUID.*'"),
            "UUID 6f1c0a52-9d3e-4b78-a1c4-02e5d7b8f390, unmounted cleanly");
  Shell("fsck.epsfs -fyDt -C 0 v.img | grep -E 'clean, .*, in [0-9.]+ s$'; fsck.epsfs -pC0 v.img");
  ExpectRefusal("fsck.epsfs -C -y v.img", 16, "'-y' is not a file descriptor");
}

}  // namespace
}  // namespace epsfs

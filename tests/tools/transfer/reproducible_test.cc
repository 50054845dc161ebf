// With -U and SOURCE_DATE_EPOCH, mkfs --from makes the same bytes from the same files.
#include <string>

#include "tests/support/workspace.h"

namespace epsfs {
namespace {

class Reproducible : public Workspace {
 protected:
  // The script has `build IMAGE SOURCE [OPTION...]`, and `fill FOLDER cat|tac`, which makes one
  // tree in either order. The tree is large enough for several checkpoints of a small volume.
  std::string Building(const std::string& script) const {
    return Shell(R"sh(
      export SOURCE_DATE_EPOCH=1600000000
      build() {
        ${prefix:-} mkfs.epsfs -qf -U 6f1c0a52-9d3e-4b78-a1c4-02e5d7b8f390 --from "$2" "${@:3}" "$1"
      }
      fill() {
        [[ -e noise ]] || head -c 9M /dev/urandom > noise
        mkdir -p "$1"/{a,b}; cp noise "$1/a"; seq 900000 > "$1/b/numbers"
        for name in $(seq 1500 | $2); do echo $name > "$1/b/$name"; done
        for name in $(seq 3 | $2); do setfattr -n user.$name -v $name "$1/a/noise"; done
        ln "$1/b/1" "$1/a/link"; ln -s noise "$1/a/symlink"; mkfifo "$1/fifo"
        touch -m -d @1500000000.5 "$1/b/2"
      }
    )sh" + script);
  }
};

TEST_F(Reproducible, ADirectoryGivesTheSameBytesWhateverItsOrderTimesAndHoles) {
  Building(R"sh(
    fill one cat; fill two tac; touch -a -d @1 two/b/2
    truncate -s 3M one/sparse; echo middle | dd of=one/sparse bs=1K seek=1500 conv=notrunc status=none
    cp --sparse=never one/sparse two
    build one.img one --size 64M; build two.img two --size 64M; cmp one.img two.img
    fsck.epsfs one.img; epsfs export one.img out; diff -r -x fifo one out)sh");
}

TEST_F(Reproducible, AnArchiveGivesTheSameBytesOnOneCoreAndFromASlowPipe) {
  Building(R"sh(
    fill tree cat; tar --xattrs -C tree -cf tree.tar .
    core=$(awk '/^Cpus_allowed_list/ { print $2 + 0 }' /proc/self/status)
    for codec in lz4 zstd; do
      build one.img tree.tar --size 64M --compress $codec
      { head -c 5000001 tree.tar; sleep 0.3; tail -c +5000002 tree.tar; } |
        prefix="taskset -c $core" build two.img - --size 64M --compress $codec
      cmp one.img two.img
    done)sh");
}

TEST_F(Reproducible, WhatTheImageHeldBeforeMakesNoDifference) {
  Building(R"sh(
    mkdir tree; echo text > tree/file; build one.img tree --size 32M
    for option in '--size 32M' '' -K; do
      head -c 32M /dev/urandom > two.img; build two.img tree $option; cmp one.img two.img
    done)sh");
}

TEST_F(Reproducible, AnEmptyVolumeIsTheSameEachTime) {
  Shell(R"(
    for image in one.img two.img; do
      SOURCE_DATE_EPOCH=0 mkfs.epsfs -U 6f1c0a52-9d3e-4b78-a1c4-02e5d7b8f390 --size 32M $image
    done; cmp one.img two.img)");
}

TEST_F(Reproducible, LaterTimesBecomeTheEpochAndEarlierOnesStay) {
  EXPECT_EQ(Building(R"sh(
    mkdir tree; touch tree/new; touch -m -d @1500000000.5 tree/old
    build v.img tree --size 32M; epsfs export -q v.img out; stat -c '%.1X %.1Y' out/{new,old})sh"),
            "1600000000.0 1600000000.0\n1500000000.5 1500000000.5");
}

TEST_F(Reproducible, AFullVolumeIsReportedAndLeftClean) {
  EXPECT_EQ(Building(R"sh(
    mkdir tree; head -c 40M /dev/urandom > tree/large
    build v.img tree --size 32M 2> log || echo $?; grep -ciE 'full|space' log
    fsck.epsfs v.img > log)sh"),
            "1\n1");
}

TEST_F(Reproducible, AMalformedEpochIsRefused) {
  for (const std::string epoch : {"yesterday", "-1", "1.5", "99999999999999999999"}) {
    ExpectRefusal("SOURCE_DATE_EPOCH=" + epoch + " mkfs.epsfs --size 32M v.img", 2,
                  "is not a number of seconds since 1970");
  }
  EXPECT_EQ(Shell("ls"), "");
}

}  // namespace
}  // namespace epsfs

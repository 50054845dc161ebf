// How much memory the daemon takes, against its `cache=`.
#include <fmt/format.h>

#include <string>

#include "base/units.h"
#include "tests/support/mount_fixture.h"

namespace epsfs {
namespace {

class Footprint : public MountedVolume {
 protected:
  void SetUp() override {
    MountedVolume::SetUp();
    if (!IsSkipped() && Try("grep -qE '__[at]san_init' $(command -v epsfs)").status == 0) {
      GTEST_SKIP() << "a sanitizer brings its own allocator";
    }
  }

  uint64_t StatusBytes(const std::string& field) {
    return kKiB * std::stoull(Shell(
                      fmt::format("awk '/^{}:/ {{ print $2 }}' /proc/{}/status", field, daemon())));
  }
};

// Small blocks fill the heap first, and large ones then need room between those that are left.
TEST_F(Footprint, StaysWithinTheCacheAndAThird) {
  Remount("cache=64M");
  Shell(R"(
    head -c 8M /dev/urandom > noise
    (cd mnt; seq -f %0200g 20000 | xargs touch)
    for _ in 1 2; do
      for file in {1..8}; do dd if=noise of=mnt/$file bs=$((file * file))K status=none & done; wait
      for file in {1..8}; do dd if=mnt/$file iflag=direct bs=1M status=none | cmp - noise & done
      wait; ls -l mnt > /dev/null
    done)");
  EXPECT_LE(StatusBytes("VmHWM") - StatusBytes("RssFile"), 64 * kMiB / 3 * 4);
}

TEST_F(Footprint, ShrinksAfterARemountWithASmallerCache) {
  Shell(R"(
    head -c 96M /dev/urandom > mnt/file; epsfs snapshot create mnt checkpointed
    for _ in 1 2 3; do dd if=mnt/file iflag=direct bs=64K status=none | wc -c; done)");
  ASSERT_GT(StatusBytes("RssAnon"), 96 * kMiB);
  Shell("mount.epsfs v.img mnt -o remount,cache=48M");
  // The daemon looks at its memory only while it works.
  for (int i = 0; i < 50 && StatusBytes("RssAnon") > 64 * kMiB; ++i) {
    Shell("dd if=mnt/file iflag=direct bs=64K status=none | wc -c");
  }
  EXPECT_LE(StatusBytes("RssAnon"), 64 * kMiB);
}

}  // namespace
}  // namespace epsfs

#include "tests/ceph/fixture.h"

#include <fmt/format.h>

#include <filesystem>
#include <fstream>

namespace epsfs {
namespace {

constexpr const char* kFunctions = R"sh(
  volume=rbd:$image
  serve() {
    mkdir -p "$1"
    mount.epsfs -f "$volume" "$1" -o "${2:-defaults}" &> "$1.log" &
    echo $! > "$1.pid"
    until grep -qF " $PWD/$1 " /proc/self/mounts; do kill -0 $! || { cat "$1.log"; return 1; }; sleep 0.02; done
  }
  piece() { dd if=pattern bs=4k skip="$1" count=$(($1 * 7919 % ($1 % 4 ? 16 : 400) + 1)) status=none "${@:2}"; }
  load() {
    [[ -e pattern ]] || head -c 8M /dev/urandom > pattern
    rm -f stop ended; : > synced
    (
      while [[ ! -e ended ]] && dd if=pattern of="$1/never-synced" bs=64k count=40 conv=notrunc status=none; do sleep 0.05; done &
      for ((i = $RANDOM; ; i++)); do
        [[ ! -e stop ]] && piece $((i % 1500)) of="$1/$i" conv=fsync || break
        echo $i >> synced
      done
      touch ended.soon; kill $! || true; wait; mv ended.soon ended
    ) &> load.log &
  }
  progress() {
    local goal=$(($(wc -l < synced) + $1))
    until (($(wc -l < synced) >= goal)); do [[ ! -e ended ]] || { cat load.log; return 1; }; sleep 0.01; done
  }
  await_end() { until [[ -e ended ]]; do sleep 0.02; done; }
  verify() { for i in $(< synced); do piece $((i % 1500)) | cmp - "$1/$i" || return; done; }
)sh";

}  // namespace

void OnCluster::SetUp() {
  MountableVolume::SetUp();
  if (IsSkipped()) return;
  const char* const file = std::getenv("CEPH_CONF");
  const std::filesystem::path cluster =
      std::filesystem::path(file != nullptr ? file : "").parent_path();
  ASSERT_TRUE(cluster.is_absolute() && std::filesystem::exists(cluster / "scratch-cluster"))
      << "run this through scripts/test-ceph";
  unsetenv("CEPH_ARGS");
  unsetenv("CEPH_KEYRING");
  const std::string image = "replicated/" + Shell("basename \"$PWD\"");
  volume_ = "rbd:" + image;
  std::ofstream(Path("prelude")) << fmt::format("cluster='{}' image='{}'{}", cluster.native(),
                                                image, kFunctions);
  prelude_ = "source ./prelude\n";
}

void OnCluster::TearDown() {
  if (!prelude_.empty()) {
    Run(R"sh(
      touch stop
      for file in *.pid; do
        pid=$(cat "$file" 2> /dev/null) || continue
        if grep -qF "$volume" "/proc/$pid/cmdline" 2> /dev/null; then kill -KILL "$pid"; fi
      done
      timeout 30 rbd rm --no-progress "$image" &> /dev/null || true)sh");
  }
  MountableVolume::TearDown();
}

void OnEachPool::Format(const std::string& size) const {
  Run(fmt::format("mkfs.epsfs --size {} --data-pool {} $volume", size, GetParam()));
}

INSTANTIATE_TEST_SUITE_P(Pool, OnEachPool, testing::Values("replicated", "erasure"),
                         [](const auto& pool) { return std::string(pool.param); });

void ExpectHugeVolumeInSmallMemory(const std::function<std::string(const std::string&)>& run) {
  // One bit for each block would take 3 GiB. A sanitizer has much memory of its own.
  constexpr int kMostMib = EPSFS_SANITIZED != 0 ? 2048 : 256;
  EXPECT_EQ(run(fmt::format("most_mib={}", kMostMib) + R"sh(
    small() {
      /usr/bin/time --append --output=peaks --format="%M KiB %e s %C" "$@"
      (($(tail -n 1 peaks | cut -d ' ' -f 1) < most_mib * 1024)) || { tail -n 1 peaks; return 1; }
    }
    mkdir tree; head -c 20M /dev/urandom > tree/large; seq 1000 | split --lines=1 - tree/small
    small mkfs.epsfs -q --size 100T "$volume"
    small epsfs import -q "$volume" tree
    small mount.epsfs -f "$volume" mnt -o cache=64M &
    until [[ -e mnt/large ]]; do kill -0 $!; sleep 0.02; done
    diff -r tree mnt; cp -r tree mnt/copy; epsfs snapshot create mnt s > log; rm mnt/large
    echo far | dd of=mnt/sparse bs=1 seek=90T status=none
    echo $(($(stat --file-system --format='%a * %S' mnt) >> 40))
    epsfs umount mnt; wait $!
    small epsfs scrub "$volume" > log
    small fsck.epsfs "$volume" > log
    small epsfs cat "$volume" copy/large | cmp - tree/large
    epsfs ls "$volume" | grep -c sparse)sh"),
            "98\n1");
  fmt::print("{}\n", run("cat peaks"));
}

}  // namespace epsfs

// FUSE over io_uring, and the way back to /dev/fuse. The script with-transport has the kernel offer
// io_uring, so that these tests run.
#include <fcntl.h>
#include <fmt/format.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/xattr.h>

#include <atomic>
#include <filesystem>
#include <fstream>
#include <map>
#include <string>
#include <thread>
#include <vector>

#include "tests/support/mount_fixture.h"

namespace epsfs {
namespace {

bool KernelOffersRing() {
  const auto first_word = [](const char* path) {
    std::string word;
    std::ifstream(path) >> word;
    return word;
  };
  return first_word("/sys/module/fuse/parameters/enable_uring") == "Y" &&
         first_word("/proc/sys/kernel/io_uring_disabled") == "0";
}

std::vector<int> AllowedCpus() {
  cpu_set_t set;
  EXPECT_EQ(sched_getaffinity(0, sizeof set, &set), 0);
  std::vector<int> cpus;
  for (int cpu = 0; cpu < CPU_SETSIZE; ++cpu) {
    if (CPU_ISSET(cpu, &set)) cpus.push_back(cpu);
  }
  return cpus;
}

std::jthread StartOnCpu(int cpu, std::function<void()> work) {
  return std::jthread([cpu, work = std::move(work)] {
    cpu_set_t set{};
    CPU_SET(cpu, &set);
    EXPECT_EQ(sched_setaffinity(0, sizeof set, &set), 0);
    work();
  });
}

using Transport = MountedVolume;

TEST_F(Transport, IsTheOneThatTheKernelOffersAndInfoNamesIt) {
  const std::string expected = KernelOffersRing() ? "io_uring" : "/dev/fuse";
  EXPECT_EQ(TransportOf("mnt"), expected);
  EXPECT_NE(Shell("epsfs info --json mnt | grep '\"transport\"'").find(expected),
            std::string::npos);
}

// Over io_uring, each seek holds an entry while it waits for pages, which need an entry too.
TEST_F(Transport, ManySeeksOnOneCpuAllFindAStoreThroughAMapping) {
  constexpr off_t kBytes = 1 << 20;
  constexpr off_t kStored = kBytes / 2;
  std::atomic<int> found = 0;
  std::vector<std::jthread> seekers;
  for (int seeker = 0; seeker < 40; ++seeker) {
    seekers.push_back(StartOnCpu(AllowedCpus().front(), [&, seeker] {
      const FileDescriptor file = Open(std::to_string(seeker), O_RDWR | O_CREAT);
      ASSERT_EQ(ftruncate(file.get(), kBytes), 0);
      void* const mapping = mmap(nullptr, kBytes, PROT_WRITE, MAP_SHARED, file.get(), 0);
      ASSERT_NE(mapping, MAP_FAILED);
      static_cast<char*>(mapping)[kStored] = 'm';
      for (int round = 0; round < 20; ++round) {
        const off_t data = lseek(file.get(), 0, SEEK_DATA);
        if (data >= 0 && data <= kStored) ++found;
      }
      munmap(mapping, kBytes);
    }));
  }
  seekers.clear();
  EXPECT_EQ(found, 40 * 20);
}

class OverIoUring : public MountableVolume {
 protected:
  void SetUp() override {
    MountableVolume::SetUp();
    if (!IsSkipped() && !KernelOffersRing()) {
      GTEST_SKIP() << "the kernel does not offer FUSE over io_uring: see with-transport";
    }
  }

  // How often the daemon's threads have left a CPU, by the list of CPUs that a thread may use.
  std::map<std::string, int64_t> Switches() const {
    std::map<std::string, int64_t> switches;
    for (const auto& task :
         std::filesystem::directory_iterator(fmt::format("/proc/{}/task", daemon()))) {
      std::ifstream status(task.path() / "status");
      std::string cpus;
      for (std::string word; status >> word;) {
        if (word == "Cpus_allowed_list:") status >> cpus;
        if (word.ends_with("ctxt_switches:") && status >> word) switches[cpus] += std::stoll(word);
      }
    }
    return switches;
  }

  // Mounts with `prefix` before the command, and uses the mount. Returns the daemon's log.
  std::string LogOfFallback(const std::string& prefix) const {
    Shell(prefix + R"( mount.epsfs -f v.img mnt 2> log &
      until mountpoint -q mnt; do kill -0 $!; sleep 0.02; done
      echo text > mnt/f; sync mnt/f; epsfs info mnt > info; epsfs umount mnt; wait $!)");
    EXPECT_EQ(Shell("grep Transport info"), "Transport    /dev/fuse");
    return Shell("sed 's|^mount.epsfs: serving through /dev/fuse, and not io_uring: ||' log");
  }

  // A prefix that makes a system call fail, as a seccomp filter would.
  static std::string Failing(std::string_view call, std::string_view how) {
    return fmt::format("ASAN_OPTIONS=detect_leaks=0 strace -f -o trace -e {0} -e inject={0}:{1}",
                       call, how);
  }
};

TEST_F(OverIoUring, ARequestIsServedOnTheCpuThatMadeIt) {
  constexpr int kRequests = 1000;
  const std::vector<int> cpus = AllowedCpus();
  if (cpus.size() < 2) GTEST_SKIP() << "this test needs two CPUs";
  Mount();
  for (const auto& [caller, other] : {std::pair(cpus[0], cpus[1]), std::pair(cpus[1], cpus[0])}) {
    auto before = Switches();
    StartOnCpu(caller, [&] {
      for (int request = 0; request < kRequests; ++request) {
        EXPECT_EQ(ErrnoOf(getxattr(Path("mnt").c_str(), "user.absent", nullptr, 0)), ENODATA);
      }
    }).join();
    auto after = Switches();
    EXPECT_GE(after[std::to_string(caller)] - before[std::to_string(caller)], kRequests - 1);
    EXPECT_LT(after[std::to_string(other)] - before[std::to_string(other)], kRequests / 10);
  }
}

TEST_F(OverIoUring, AnIdleMountWakesNoThread) {
  Mount();
  Shell("echo text > mnt/f; epsfs snapshot create mnt a");
  Unmount();
  Mount();
  Shell("cat mnt/f");
  bool slept = false;
  for (int tries = 0; tries < 20 && !slept; ++tries) {
    const auto before = Switches();
    std::this_thread::sleep_for(std::chrono::milliseconds(300));
    slept = Switches() == before;
  }
  EXPECT_TRUE(slept);
}

TEST_F(OverIoUring, AJobIsNotBoundToTheCpuThatStartedIt) {
  Mount();
  EXPECT_EQ(Shell(fmt::format(R"sh(
    head -c 16M /dev/urandom > mnt/f; epsfs snapshot create mnt a; ls /proc/{0}/task > before
    epsfs send mnt a | {{
      head -c 1 > /dev/null
      for job in $(ls /proc/{0}/task | grep -vxFf before); do
        grep -hs Cpus_allowed_list /proc/$job/status || true
      done | uniq
      cat > /dev/null
    }})sh",
                              daemon())),
            Shell("grep Cpus_allowed_list /proc/self/status"));
}

TEST_F(OverIoUring, ADaemonThatIsConfinedToOneCpuServesTheOthersFromThere) {
  const std::vector<int> cpus = AllowedCpus();
  EXPECT_EQ(Shell(fmt::format(R"(
    taskset -c {0} mount.epsfs -f v.img mnt &
    until mountpoint -q mnt; do kill -0 $!; sleep 0.02; done
    taskset -c {1} mkdir mnt/d; epsfs info mnt | grep -o io_uring
    grep -hs Cpus_allowed_list /proc/$!/task/*/status | cut -f 2 | uniq; epsfs umount mnt; wait)",
                              cpus.front(), cpus.back())),
            fmt::format("io_uring\n{}", cpus.front()));
}

TEST_F(OverIoUring, FallsBackIfIoUringIsForbidden) {
  EXPECT_EQ(LogOfFallback(Failing("io_uring_setup", "error=EPERM")),
            "cannot set up an io_uring: Operation not permitted");
  EXPECT_EQ(LogOfFallback(Failing("io_uring_enter", "error=EPERM")),
            "cannot send io_uring commands to /dev/fuse: Operation not permitted");
}

TEST_F(OverIoUring, FallsBackIfOnlySomeRingsCanBeSetUp) {
  EXPECT_EQ(LogOfFallback(Failing("io_uring_setup", "error=ENOMEM:when=5")),
            "cannot set up an io_uring: Cannot allocate memory");
}

TEST_F(OverIoUring, FallsBackIfTheNumberOfCpusIsUnknownOrTheKernelRefusesAQueue) {
  SKIP_UNLESS_ROOT();
  if (Shell("cut -d - -f 2 /sys/devices/system/cpu/possible").size() > 1) {
    GTEST_SKIP() << "this test needs a machine with at most ten CPUs";
  }
  Shell("touch possible; mount --bind possible /sys/devices/system/cpu/possible");
  EXPECT_EQ(LogOfFallback(""), "/sys does not tell how many CPUs are possible");
  EXPECT_EQ(LogOfFallback("echo 0-10 > possible;"), "the kernel refused a queue: Invalid argument");
  Shell("umount /sys/devices/system/cpu/possible");
}

}  // namespace
}  // namespace epsfs

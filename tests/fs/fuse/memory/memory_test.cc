// A daemon whose address space is capped.
#include <fcntl.h>
#include <fmt/format.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include <csignal>
#include <cstdio>
#include <filesystem>
#include <ranges>
#include <set>
#include <string>
#include <vector>

#include "tests/support/mount_fixture.h"

namespace epsfs {
namespace {

class ShortOfMemory : public MountedVolume {
 protected:
  void SetUp() override {
    MountedVolume::SetUp();
    if (!IsSkipped() && Try("grep -qE '__[at]san_init' $(command -v epsfs)").status == 0) {
      GTEST_SKIP() << "a sanitizer cannot run with its address space capped";
    }
  }

  // With 0, the daemon keeps what it has, and gets no more.
  void CapAddressSpace(rlim_t bytes) const {
    const rlimit limit{.rlim_cur = bytes, .rlim_max = RLIM_INFINITY};
    ASSERT_EQ(ErrnoOf(prlimit(daemon(), RLIMIT_AS, &limit, nullptr)), 0);
  }

  std::set<std::string> Names() const {
    std::set<std::string> names;
    for (const auto& entry : std::filesystem::directory_iterator(In(""))) {
      names.insert(entry.path().filename());
    }
    return names;
  }

  // Creates, renames and links until a call fails, and returns its errno. `names` follows the calls
  // that succeeded.
  int ChangeUntilRefused(std::set<std::string>& names) {
    for (const int end = next_ + 100000; next_ < end;) {
      const std::string made = fmt::format("{:0200}", next_++);
      const std::string moved = made + "m";
      const std::string linked = made + "l";
      if (mknod(In(made).c_str(), S_IFREG | 0644, 0) != 0) return errno;
      names.insert(made);
      if (rename(In(made).c_str(), In(moved).c_str()) != 0) return errno;
      names.erase(made);
      names.insert(moved);
      if (link(In(moved).c_str(), In(linked).c_str()) != 0) return errno;
      names.insert(linked);
    }
    return 0;
  }

 private:
  int next_ = 0;
};

// The fixture then expects the daemon to end well, and fsck to find nothing.
TEST_F(ShortOfMemory, ACallFailsWholeAndEveryOtherIsKept) {
  std::set<std::string> names;
  CapAddressSpace(0);
  ASSERT_EQ(ChangeUntilRefused(names), ENOMEM);
  // That refusal may have come at a harmless point. Other calls, on other names, meet other points.
  const std::vector<std::string> earlier(names.begin(), names.end());
  for (const std::string& name : earlier | std::views::take(1000)) {
    const auto succeeds = [](int result) {
      EXPECT_TRUE(result == 0 || errno == ENOMEM) << errno;
      return result == 0;
    };
    if (succeeds(link(In(name).c_str(), In(name + "2").c_str()))) names.insert(name + "2");
    if (succeeds(rename(In(name).c_str(), In(name + "3").c_str()))) {
      names.erase(name);
      names.insert(name + "3");
    } else if (succeeds(unlink(In(name).c_str()))) {
      names.erase(name);
    }
  }
  CapAddressSpace(RLIM_INFINITY);
  CheckWarmAndCold([&] { EXPECT_TRUE(Names() == names); });
}

TEST_F(ShortOfMemory, EveryKindOfRequestIsAnsweredAndTheDaemonLives) {
  Shell("echo text > mnt/file; epsfs snapshot create mnt old");
  Remount();
  std::set<std::string> names;
  CapAddressSpace(0);
  EXPECT_NE(ChangeUntilRefused(names), 0);
  // Each may fail. Side by side, they reach threads that have served nothing yet.
  Shell(R"(
    for _ in $(seq 4); do
      for command in 'ls -l mnt' 'cat mnt/file' 'cat mnt/.snapshots/old/file' 'df mnt' 'sync mnt' \
                     'epsfs info mnt' 'epsfs scrub mnt' 'getfattr -d mnt/file'; do
        $command &> /dev/null &
      done
    done; wait)");
  CapAddressSpace(RLIM_INFINITY);
  EXPECT_EQ(Shell("cat mnt/file mnt/.snapshots/old/file; epsfs info mnt > /dev/null"),
            "text\ntext");
  // If even a commit found no memory, the volume has stopped, and the daemon ends by saying so.
  const int status = SignalDaemon(SIGTERM);
  EXPECT_TRUE(WIFEXITED(status)) << status;
}

}  // namespace
}  // namespace epsfs

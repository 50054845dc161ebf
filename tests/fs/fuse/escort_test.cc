// A serving thread that shares a CPU with its caller, at a low priority.
#include "fs/fuse/escort.h"

#include <fmt/format.h>
#include <sched.h>
#include <sys/resource.h>
#include <sys/xattr.h>

#include <chrono>
#include <filesystem>
#include <string>
#include <thread>
#include <vector>

#include "fs/fuse/polling.h"
#include "tests/support/mount_fixture.h"

namespace epsfs {
namespace {

class Escorting : public MountableVolume {
 protected:
  void SetUp() override {
    MountableVolume::SetUp();
    if (!IsSkipped() && Try("chrt -i 0 chrt -o 0 true").status != 0) {
      GTEST_SKIP() << "this test needs the right to leave SCHED_IDLE";
    }
  }

  // Mounts under strace, with `prefix` before the command. One process then sends many requests,
  // with an fsync now and then. The file `trace` has the daemon's flushes and changes of policy.
  void TraceBusyCaller(const std::string& prefix) const {
    Shell(prefix + R"sh( env ASAN_OPTIONS=detect_leaks=0 strace -f --seccomp-bpf -o trace \
        -e sched_setscheduler,fdatasync mount.epsfs -f v.img mnt &
      until mountpoint -q mnt; do kill -0 $!; sleep 0.02; done
      python3 -c 'import os
file = os.open("mnt/f", os.O_WRONLY | os.O_CREAT)
for count in range(2000):
    os.write(file, b"x")
    if count % 100 == 99: os.fsync(file)'
      epsfs umount mnt; wait $!)sh");
  }
};

TEST_F(Escorting, ABusyCallerSharesItsCpuWithItsServerUntilItSendsNoMoreRequests) {
  Mount();
  std::vector<pid_t> threads;
  for (const auto& task :
       std::filesystem::directory_iterator(fmt::format("/proc/{}/task", daemon()))) {
    threads.push_back(std::stoi(task.path().filename()));
  }
  std::jthread([&] {
    cpu_set_t own{};
    CPU_SET(sched_getcpu(), &own);
    ASSERT_EQ(sched_setaffinity(0, sizeof own, &own), 0);
    const auto is_escort = [&](pid_t thread) {
      cpu_set_t cpus{};
      return sched_getscheduler(thread) == SCHED_IDLE &&
             sched_getaffinity(thread, sizeof cpus, &cpus) == 0 && CPU_EQUAL(&cpus, &own);
    };
    auto escort = threads.end();
    for (int round = 0; round < 1000 && escort == threads.end(); ++round) {
      for (int request = 0; request < 50; ++request) {
        getxattr(Path("mnt").c_str(), "user.absent", nullptr, 0);
      }
      escort = std::ranges::find_if(threads, is_escort);
    }
    ASSERT_NE(escort, threads.end());

    // This loop keeps the CPU from the escort, so only the guard can end the low priority.
    const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(5);
    while (is_escort(*escort) && std::chrono::steady_clock::now() < deadline) {
    }
    EXPECT_EQ(sched_getscheduler(*escort), SCHED_OTHER);
  }).join();
}

TEST_F(Escorting, NoJobInheritsTheLowPriorityEvenIfItsCallerIsInAnotherNamespace) {
  fuse::EscortGuard guard;
  std::jthread([&] {
    fuse::Escort escort(guard, fuse::Escort::Place::kGiven);
    for (int i = 0; i < 100'000 && sched_getscheduler(0) != SCHED_IDLE; ++i) {
      escort.BeforeRequest({.thread = 1});
      fuse::Escort::BeforeReply();
    }
    escort.BeforeRequest({.thread = 0, .may_start_job = true});
    EXPECT_EQ(sched_getscheduler(0), SCHED_OTHER);
  }).join();
}

TEST_F(Escorting, NoThreadUsesTheDeviceAtTheLowPriority) {
  TraceBusyCaller("");
  EXPECT_EQ(Shell(R"(awk -F '[ (,]+' '
    $2 == "sched_setscheduler" { low[$3 ? $3 : $1] = $4 == "SCHED_IDLE" }
    $4 == "SCHED_IDLE" { lowered = 1 }
    $2 == "fdatasync" && low[$1] { ++low_flushes }
    END { print lowered + 0, low_flushes + 0 }' trace)"),
            "1 0");
}

TEST_F(Escorting, ADaemonThatCouldNotRaiseItsPriorityAgainNeverLowersIt) {
  SKIP_UNLESS_ROOT();
  TraceBusyCaller("ulimit -e 0; setpriv --bounding-set -sys_nice --inh-caps -sys_nice");
  EXPECT_EQ(Shell("grep -q fdatasync trace; grep -c SCHED_IDLE trace || true"), "0");
}

TEST_F(Escorting, APolicyThatTheAdministratorChoseIsKept) {
  TraceBusyCaller("chrt -b 0");
  EXPECT_EQ(Shell("grep -q fdatasync trace; grep -c sched_setscheduler trace || true"), "0");
}

TEST_F(Escorting, ARunningDaemonThatIsConfinedToOneCpuStaysThere) {
  Mount();
  EXPECT_EQ(Shell(fmt::format(R"sh(
    cpus=($(python3 -c 'import os; print(*sorted(os.sched_getaffinity(0)))'))
    taskset -acp ${{cpus[0]}} {0} > log
    for cpu in ${{cpus[0]}} ${{cpus[-1]}}; do
      taskset -c $cpu dd if=/dev/zero of=mnt/f bs=1 count=1000 status=none
      taskset -c $cpu epsfs info mnt > log
    done
    grep -hs Cpus_allowed_list /proc/{0}/task/*/status | cut -f 2 | grep -cvx ${{cpus[0]}} || true)sh",
                              daemon())),
            "0");
}

TEST(Polling, BecomesRareWhilePollsFindNothingAndComesBackWhenTheyDo) {
  fuse::Polling polling;
  const auto polls_in_1000_waits = [&](bool found_request) {
    int polls = 0;
    for (int wait = 0; wait < 1000; ++wait) {
      if (!polling.IsDue()) continue;
      ++polls;
      polling.NoteOutcome(found_request);
    }
    return polls;
  };
  EXPECT_EQ(polls_in_1000_waits(true), 1000);
  EXPECT_LT(polls_in_1000_waits(false), 20);
  EXPECT_GT(polls_in_1000_waits(true), 850);
}

}  // namespace
}  // namespace epsfs

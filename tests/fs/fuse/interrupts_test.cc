// Callers that get a signal while the daemon waits for its drive.
#include <fmt/format.h>

#include <csignal>
#include <string>

#include "tests/support/mount_fixture.h"

namespace epsfs {
namespace {

// The volume under test is mounted on `inner`. Its image is in the fixture's mount, so stopping the
// fixture's daemon stalls its drive.
class StalledDrive : public MountedVolume {
 protected:
  // Runs the script with the volume mounted, and with these functions.
  std::string Run(const std::string& script) {
    std::string output = Shell(fmt::format(R"sh(
      stall() {{ kill -STOP {0}; }}
      resume() {{ kill -CONT {0}; }}
      # Until that job has slept for a while without waking.
      await_stuck() {{
        local before=
        until [[ $before == "$(grep ctxt_switches /proc/$1/status)" ]]; do
          before=$(grep ctxt_switches /proc/$1/status); sleep 0.3
          grep -q 'State:.[SD]' /proc/$1/status || before=
          test -e /proc/$1
        done
      }}
      # Prints the exit code of that job, which must end while the drive is stalled.
      end_with() {{
        kill -$1 $2
        for _ in $(seq 500); do [[ -e /proc/$2 ]] || break; sleep 0.01; done
        if [[ -e /proc/$2 ]]; then echo "still waiting"; else wait $2 || echo $?; fi
      }} 2> /dev/null
      remount() {{ epsfs umount inner; mount.epsfs mnt/inner.img inner -o cache=8M; }}
      trap 'resume; wait; epsfs umount inner' EXIT
      mkdir inner; mkfs.epsfs -q --size 256M mnt/inner.img
      mount.epsfs mnt/inner.img inner -o cache=8M
      {1})sh",
                                           daemon(), script));
    kill(daemon(), SIGCONT);
    Shell("fsck.epsfs -n mnt/inner.img");
    return output;
  }
};

TEST_F(StalledDrive, AnFsyncCanBeKilled) {
  EXPECT_EQ(Run(R"(
    touch inner/f; stall; echo text > inner/f
    sync inner/f & await_stuck $!; end_with TERM $!)"),
            "143");
}

TEST_F(StalledDrive, AnFsyncOutlastsASignalThatIsHandledAndCanBeKilledAfterIt) {
  EXPECT_EQ(Run(R"sh(
    touch inner/{a,b}; stall; echo text > inner/a
    fsync='import ctypes, os, signal, sys
signal.signal(signal.SIGUSR1, lambda *_: None)
print(ctypes.CDLL(None).fsync(os.open(sys.argv[1], os.O_RDONLY)))'
    python3 -c "$fsync" inner/a > result & patient=$!
    python3 -c "$fsync" inner/b & doomed=$!
    await_stuck $patient; await_stuck $doomed; kill -USR1 $patient $doomed; await_stuck $doomed
    end_with KILL $doomed; wc -c < result; resume; wait $patient; cat result)sh"),
            "137\n0\n0");
}

TEST_F(StalledDrive, MoreCallersThanThereAreThreadsCanBeKilled) {
  EXPECT_EQ(Run(R"(
    touch inner/{1..36}; stall; echo text > inner/1
    for name in {1..36}; do sync inner/$name & callers+=($!); done
    await_stuck $!
    for caller in "${callers[@]}"; do end_with TERM $caller >> codes; done; uniq codes)"),
            "143");
}

// Over io_uring, these callers use up the entries of their CPU and then the spare threads.
TEST_F(StalledDrive, AnyNumberOfCallersOnOneCpuCanBeKilledAndTheMountGoesOn) {
  EXPECT_EQ(Run(R"sh(
    touch inner/{1..80}; stall; echo text > inner/1; taskset -cp $(cut -d ' ' -f 39 /proc/$$/stat) $$ > log
    for name in {1..80}; do sync inner/$name & callers+=($!); done
    await_stuck $!
    for caller in "${callers[@]}"; do end_with TERM $caller >> codes; done; uniq codes
    resume; for name in {1..80}; do echo $name > inner/$name & done; wait; remount; cat inner/80)sh"),
            "143\n80");
}

TEST_F(StalledDrive, RequestsThatWaitDoNotHoldUpOthersOnTheirCpu) {
  EXPECT_EQ(Run(R"sh(
    touch inner/{0..24}; setfattr -n user.a -v answered inner/0; stall; echo text > inner/1
    taskset -cp $(cut -d ' ' -f 39 /proc/$$/stat) $$ > log
    for name in {1..24}; do sync inner/$name & done; await_stuck $!
    timeout 5 getfattr --only-values -n user.a inner/0; echo; jobs -r | wc -l)sh"),
            "answered\n24");
}

TEST_F(StalledDrive, ChangesThatWaitBehindAWriterCanBeKilledAndNeverHappen) {
  EXPECT_EQ(Run(R"sh(
    mkdir inner/{a,b,c}; touch inner/{big,sparse,b/old,c/kept}; sync inner; stall
    dd if=/dev/urandom of=inner/big bs=64K count=2000 conv=notrunc status=none &
    await_stuck $!; end_with TERM $!
    for change in 'fallocate -l 1M inner/sparse' 'mkdir inner/a/d' 'mv inner/b/old inner/b/new' \
                  'rm inner/c/kept'; do
      $change & await_stuck $!; end_with TERM $!
    done
    resume; sync inner; size=$(stat -c %s inner/big); remount
    test $size = $(stat -c %s inner/big); stat -c %s inner/sparse; echo inner/?/*)sh"),
            "143\n143\n143\n143\n143\n0\ninner/b/old inner/c/kept");
}

TEST_F(StalledDrive, AKilledCopyKeepsExactlyWhatItHadDone) {
  EXPECT_EQ(Run(R"sh(
    head -c 64M /dev/zero > inner/from; touch inner/to; sync inner; stall
    python3 -c 'import os
os.copy_file_range(os.open("inner/from", os.O_RDONLY), os.open("inner/to", os.O_WRONLY), 64 << 20)' &
    await_stuck $!; end_with TERM $!
    resume; sync inner; size=$(stat -c %s inner/to); remount
    test $size = $(stat -c %s inner/to); test $size -lt $((64 << 20)))sh"),
            "143");
}

}  // namespace
}  // namespace epsfs

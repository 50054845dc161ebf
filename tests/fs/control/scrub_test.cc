// Scrubbing and repairing as a person would, and the control channel that a scrub goes through.
#include "base/error.h"
#include "fs/control/server.h"
#include "tests/support/mount_fixture.h"

namespace epsfs {
namespace {

class DamagedMount : public MountedVolume {
 protected:
  // These tests read the whole image, so it is small.
  void SetUp() override {
    MountedVolume::SetUp();
    if (IsSkipped() || HasFatalFailure()) return;
    Unmount();
    Shell("mkfs.epsfs -q -f --size 32M v.img");
    Mount(geteuid() == 0 ? "allow_other" : "defaults");
  }

  // The file is incompressible, so that its marker can be found in the image.
  void DamageAFile() {
    Shell(R"(cd mnt; mkdir d; echo whole > d/other; sync .
      for part in 1 2; do head -c 1M /dev/urandom; printf marker-$part; done > d/victim)");
    Unmount();
    Shell(R"(for at in $(LC_ALL=C grep -Fabo marker-1 v.img | cut -d : -f 1); do
      printf X | dd of=v.img bs=1 seek=$at conv=notrunc status=none; done)");
  }

  void ExpectSays(const std::string& command, int status, const std::string& words) {
    const Outcome outcome = Try(command);
    EXPECT_EQ(outcome.status, status) << command << ": " << outcome.output;
    EXPECT_NE(outcome.output.find(words), std::string::npos) << command << ": " << outcome.output;
  }
};

TEST_F(DamagedMount, ScrubNamesTheFileMountedOrNotAndOnlyFsckYDropsIt) {
  DamageAFile();
  ExpectSays("epsfs scrub v.img", 4, "damaged: /d/victim: ");
  Mount();
  ExpectSays("cat mnt/d/victim > /dev/null", 1, "Input/output error");
  ExpectSays("epsfs scrub mnt", 4, "damaged: /d/victim: ");
  ExpectSays("epsfs scrub --json v.img", 4, R"("damaged_files":[{"path":"/d/victim",)");
  Unmount();

  const std::string before = Shell("cksum v.img");
  ExpectSays("fsck.epsfs -n v.img", 4, "nothing changed");
  EXPECT_EQ(Shell("cksum v.img"), before);
  ExpectSays("fsck.epsfs -p v.img", 0, "-f reads it all");
  ExpectSays("fsck.epsfs -p -f v.img", 4, "takes -y");
  ExpectSays("fsck.epsfs -y v.img", 1, "damaged: /d/victim: ");
  ExpectSays("fsck.epsfs -y v.img", 0, "clean");
  Mount();
  EXPECT_EQ(Shell("cat mnt/d/other; tail -c 8 mnt/d/victim"), "whole\nmarker-2");
  EXPECT_EQ(Shell("epsfs scrub --json mnt"),
            R"({"status":"clean","healed":[],"problems":[],"damaged_files":[]})");
}

TEST_F(DamagedMount, PreeningLeavesALogAloneAndRestoresTheFirstMebibyte) {
  Shell("echo kept > mnt/f; sync mnt/f");
  Crash();
  const std::string before = Shell("cksum v.img");
  ExpectSays("fsck.epsfs -a -f v.img", 0, "clean");
  EXPECT_EQ(Shell("cksum v.img"), before);
  Shell("dd if=/dev/zero of=v.img bs=1M count=1 conv=notrunc status=none");
  ExpectSays("fsck.epsfs -p v.img", 1, "repaired, with 0 damaged files");
  Mount();
  EXPECT_EQ(Shell("cat mnt/f"), "kept");
}

TEST_F(DamagedMount, ScrubTellsOfSuperblocksThatOpeningHasMended) {
  Unmount();
  Shell("dd if=/dev/zero of=v.img bs=1M count=1 conv=notrunc status=none");
  EXPECT_EQ(Shell("epsfs scrub --json v.img | jq -r '.status, .healed[]'"),
            "healed\nthe superblocks at the start of the volume are damaged; written anew");
  Mount();
}

TEST_F(DamagedMount, ScrubRefusesOtherUsersAndOtherDirectories) {
  ExpectRefusal("epsfs scrub .", 1, "not an epsfs mount point");
  SKIP_UNLESS_ROOT();
  ExpectRefusal("cp \"$(command -v epsfs)\" .; " + kAsNobody + "./epsfs scrub mnt", 1,
                "only root and the user who mounted");
}

class ControlChannel : public testing::Test {
 protected:
  static constexpr uint32_t kOwner = 1000;
  static constexpr uint32_t kStranger = 1001;

  control::Reply Ask(uint32_t uid, const control::Request& request) {
    const control::Packet packet = request.Encode();
    const control::Packet reply = server.Serve(uid, {packet.data(), packet.size()});
    return control::Reply::Decode({reply.data(), reply.size()});
  }

  static void Echo(std::span<const std::string> words, control::Output& output) {
    output.Emit({words[0], std::string(20'000, 'x')});
    Fail(EDOM, "and then it fails");
  }
  static void Chatter(std::span<const std::string> /*words*/, control::Output& output) {
    while (true) output.Emit({"more"});
  }

  control::Server server{
      {{.name = "echo", .access = control::Command::Access::kAnyone, .run = Echo},
       {.name = "chatter", .run = Chatter}},
      kOwner};
};

TEST_F(ControlChannel, CarriesRecordsLargerThanAPacketAndThenTheError) {
  control::Reply reply = Ask(kStranger, {.words = {"echo", "hello"}});
  std::string output = reply.output;
  for (; !reply.ended; output += reply.output) {
    reply = Ask(kStranger, {.verb = control::Verb::kPoll, .job = reply.job});
  }
  EXPECT_EQ(control::TakeRecords(output),
            std::vector<control::Words>({{"hello", std::string(20'000, 'x')}}));
  EXPECT_EQ(reply.error, EDOM);
}

TEST_F(ControlChannel, KeepsAJobToItsCallerWhoCanCancelIt) {
  EXPECT_EQ(Ask(kStranger, {.words = {"chatter"}}).error, EPERM);
  EXPECT_EQ(Ask(0, {.words = {"unheard of"}}).error, ENOTSUP);
  control::Reply reply = Ask(kOwner, {.words = {"chatter"}});
  EXPECT_EQ(Ask(kStranger, {.verb = control::Verb::kPoll, .job = reply.job}).error, ESRCH);
  while (!reply.ended) reply = Ask(kOwner, {.verb = control::Verb::kCancel, .job = reply.job});
  EXPECT_EQ(reply.error, ECANCELED);

  EXPECT_FALSE(Ask(0, {.words = {"chatter"}}).ended);
  server.Stop();
  EXPECT_EQ(Ask(0, {.words = {"chatter"}}).error, ESHUTDOWN);
}

}  // namespace
}  // namespace epsfs

// A second user on root's mount.
#include <fmt/format.h>

#include "tests/support/mount_fixture.h"

namespace epsfs {
namespace {

class SecondUser : public MountedVolume {
 protected:
  void SetUp() override {
    MountedVolume::SetUp();
    SKIP_UNLESS_ROOT();
  }

  static std::string Running(const std::string& script) {
    return "cd mnt; " + kAsNobody + "bash -ec '" + script + "'";
  }
};

TEST_F(SecondUser, IsKeptOutWithoutAllowOther) {
  Unmount();
  Mount();
  ExpectRefusal(kAsNobody + "ls mnt", 2, "Permission denied");
}

TEST_F(SecondUser, IsRefusedWhatModesAndAclsRefuse) {
  Shell(R"(
    cd mnt; mkdir -m 700 private; mkdir -m 1777 sticky
    echo text | tee private/f sticky/f public secret granted denied
    chmod 600 secret granted; setfacl -m u:65534:r granted; setfacl -m u:65534:- denied)");
  CheckWarmAndCold([&] {
    EXPECT_EQ(Shell(Running("cat public granted")), "text\ntext");
    for (const char* script :
         {"cat secret", "cat denied", "cat private/f", "echo >> public", "echo >> granted",
          "truncate -s 0 public", "touch new", "rm -f public", "mv public other", "mkdir d",
          "setfattr -n user.a -v 1 public"}) {
      ExpectRefusal(Running(script), 1, "Permission denied");
    }
    for (const char* script :
         {"rm -f sticky/f", "mv sticky/f sticky/g", "chmod 666 public", "chown 65534 public",
          "touch -c -d @1 public", "setfacl -m u:65534:rw public", "mknod sticky/zero c 1 5",
          "setfattr -n trusted.a -v 1 sticky"}) {
      ExpectRefusal(Running(script), 1, "Operation not permitted");
    }
  });
}

TEST_F(SecondUser, DoesNotSeeTrustedAttributes) {
  Shell("touch mnt/f; setfattr -n trusted.a mnt/f; setfattr -n user.b mnt/f");
  EXPECT_EQ(Shell(Running("getfattr -m - f")), "# file: f\nuser.b\n");
}

TEST_F(SecondUser, ClearsSetidAndCapabilitiesByChangingAFile) {
  Shell("echo text > mnt/source");
  for (const std::string change :
       {"echo more >> f", ": > f", "truncate -s 1 f", "fallocate -l 8192 f", "fallocate -p -l 1 f",
        "dd if=/dev/zero of=f count=1 conv=notrunc oflag=direct status=none", "cp source f"}) {
    SCOPED_TRACE(change);
    Shell("echo text > mnt/f; chmod 6777 mnt/f; setcap cap_net_raw=p mnt/f");
    Shell(Running(change));
    ExpectWarmAndCold("stat -c %a mnt/f; getcap mnt/f", "777");
  }
}

TEST_F(SecondUser, ClearsSetidWhereLibfuseRefusesCustomIo) {
  Shell("echo text > mnt/f; chmod 6777 mnt/f");
  setenv("LD_PRELOAD", EPSFS_NO_CUSTOM_IO, /*overwrite=*/1);
  Remount();
  unsetenv("LD_PRELOAD");
  Shell(fmt::format("grep -q no_custom_io /proc/{}/maps", daemon()));
  Shell(Running("echo more >> f"));
  ExpectWarmAndCold("stat -c %a mnt/f; cat mnt/f", "777\ntext\nmore");
}

TEST_F(SecondUser, CannotClearSetuidWithAnEmptyChownButRootMayWriteAndKeepIt) {
  Shell("echo text > mnt/f; chmod 4755 mnt/f; echo more >> mnt/f; fallocate -l 8192 mnt/f");
  Try(Running("chown : f"));
  ExpectWarmAndCold("stat -c %a mnt/f", "4755");
  EXPECT_EQ(Shell("chown : mnt/f; stat -c %a mnt/f"), "755");
}

TEST_F(SecondUser, KeepsSetgidThroughAnAclOnlyAsAMemberOfTheGroup) {
  Shell(
      "cd mnt; touch in out; chown 65534:7 in; chown 65534:8 out; chmod 2755 in out;"
      "setpriv --reuid 65534 --regid 65534 --groups 7 setfacl -m u:9:r in out");
  ExpectWarmAndCold("stat -c %a mnt/in mnt/out", "2755\n755");
}

}  // namespace
}  // namespace epsfs

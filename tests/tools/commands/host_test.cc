// What the commands rely on in the kernel, libfuse, libblkid and libarchive.
#include <fcntl.h>
#include <fmt/format.h>

#include <csignal>
#include <thread>

#include "storage/devices/file_device.h"
#include "tests/support/mount_fixture.h"

namespace epsfs {
namespace {

class LoopDevice : public MountableVolume {
 protected:
  // Sets up a loop device on v.img. Returns false if the kernel refuses that size of sector.
  bool Attach(int sector_bytes) {
    const Outcome outcome =
        Try(fmt::format("losetup --find --show --sector-size {} v.img", sector_bytes));
    if (outcome.status != 0) return false;
    Shell("ln -s " + outcome.output.substr(0, outcome.output.find('\n')) + " disk");
    return true;
  }

  void TearDown() override {
    Try("losetup --detach \"$(readlink disk)\"");  // The device goes once it is closed.
    MountableVolume::TearDown();
  }
};

TEST_F(LoopDevice, With4KiBSectorsIsWrittenTrimmedAndChecked) {
  if (!Attach(4096)) GTEST_SKIP() << "this test needs a loop device";
  Shell(R"(mkfs.epsfs -qf disk; mount.epsfs disk mnt; seq 500000 > f; cp f mnt/f; cp f mnt/g
    rm mnt/g; epsfs trim mnt; epsfs umount mnt; fsck.epsfs disk; epsfs cat disk f | cmp - f)");
}

TEST_F(LoopDevice, WithLargerSectorsIsOnlyRead) {
  if (!Attach(16384)) GTEST_SKIP() << "this test needs a loop device with sectors of 16 KiB";
  ExpectRefusal("mkfs.epsfs -f disk", 1, "has sectors of 16384 bytes");
  ExpectRefusal("mount.epsfs disk mnt", 32, "has sectors of 16384 bytes");
  Shell("fsck.epsfs -n disk");
}

TEST_F(LoopDevice, IsSharedByReaders) {
  Shell("mkdir s second; echo shared > s/f; epsfs import v.img s");
  if (!Attach(512)) GTEST_SKIP() << "this test needs a loop device";
  EXPECT_EQ(Shell(R"(mount.epsfs disk mnt -o ro; epsfs cat disk f
    mount.epsfs disk second -o ro; cat second/f; umount second; cat mnt/f; umount mnt)"),
            "shared\nshared\nshared");
}

// Another volume is the host, as it counts its syncs and can be given a bad sector.
class InnerImage : public MountedVolume {
 protected:
  int Syncs() const { return std::stoi(Shell("epsfs stats --json mnt | jq .syncs")); }
};

TEST_F(InnerImage, HasItsNameSyncedByAWriterWhoeverMadeIt) {
  Shell("truncate -s 1M mnt/inner.img; ln -s mnt/inner.img link");
  const int before = Syncs();
  FileDevice(Path("link"), FileDevice::Access::kRead).AnnounceClosing();
  EXPECT_EQ(Syncs(), before);
  FileDevice(Path("link"), FileDevice::Access::kWrite).AnnounceClosing();
  EXPECT_EQ(Syncs(), before + 1);
}

TEST_F(InnerImage, IsNoLessWritableForABadSectorThatOnlyBlkidReads) {
  Unmount();
  Shell(R"(mkdir s; mkfs.epsfs -q --size 32M s/inner.img
    { head -c 192K /dev/urandom; echo marker; head -c 128K /dev/urandom; } |
      dd of=s/inner.img bs=64K seek=1 conv=notrunc iflag=fullblock status=none
    mkfs.epsfs -q --size 128M --compress none --from s outer.img
    printf X | dd of=outer.img bs=1 seek=$(grep -Fabo marker outer.img | cut -d : -f 1) conv=notrunc status=none
    mount.epsfs outer.img mnt)");
  EXPECT_NE(Try("blkid -p mnt/inner.img; cat mnt/inner.img > /dev/null").status, 0);
  EXPECT_EQ(Shell("epsfs label mnt/inner.img new; epsfs label mnt/inner.img"), "new");
  Shell("epsfs umount mnt");
}

using HostFolder = InnerImage;

TEST_F(HostFolder, IsSyncedAfterAnExportEvenIfItIsFuse) {
  Shell("mkfs.epsfs -q --size 32M w.img");
  const int before = Syncs();
  Shell("epsfs export w.img mnt/out");
  EXPECT_GT(Syncs(), before);
}

using HostHelpers = MountableVolume;

TEST_F(HostHelpers, FusermountDoesNotHoldTheCallersPipeWithAutoUnmount) {
  // With a subtype, libfuse itself redirects the output of fusermount3.
  Shell("mount.epsfs v.img mnt -o auto_unmount,subtype= | timeout 20 cat; epsfs umount mnt");
}

using Host = Workspace;

TEST_F(Host, AnImageThatAFileServerHasLeasedIsWaitedFor) {
  Shell("mkfs.epsfs -q --size 32M v.img");
  const FileDescriptor server(open(Path("v.img").c_str(), O_RDONLY | O_CLOEXEC));
  fcntl(server.get(), F_SETSIG, SIGURG);  // Unlike SIGIO, SIGURG is ignored by default.
  if (fcntl(server.get(), F_SETLEASE, F_RDLCK) != 0) GTEST_SKIP() << "this folder has no leases";
  const std::jthread yielder([&](const std::stop_token& stop) {
    while (!stop.stop_requested() && fcntl(server.get(), F_GETLEASE) == F_RDLCK) {
      std::this_thread::sleep_for(std::chrono::milliseconds(10));
    }
    fcntl(server.get(), F_SETLEASE, F_UNLCK);
  });
  EXPECT_EQ(Shell("epsfs label v.img new; epsfs label v.img"), "new");
}

TEST_F(Host, AReceiveEndsAtCtrlCEvenIfThePipeIsSilent) {
  EXPECT_EQ(Shell(R"(mkfs.epsfs -q --size 32M v.img; mkfs.epsfs -q --size 32M w.img; mkfifo pipe
    mkdir s; head -c 2M /dev/urandom > s/f; epsfs import -q v.img s
    epsfs snapshot create v.img a; epsfs send v.img a > stream
    env --default-signal=INT epsfs receive w.img < pipe & exec 3> pipe
    head -c 1M stream >&3; sleep 0.2; kill -INT $!; wait $! || echo $?; epsfs ls w.img)"),
            "epsfs receive: interrupted\n130");
}

TEST_F(Host, ATimeThatAnArchiveCannotHoldIsNamed) {
  Shell(R"(mkdir s; touch -d 1960-01-01 s/early; touch -d 2200-01-01 s/late; touch s/fine
    mkfs.epsfs -q --size 32M --from s v.img)");
  for (const std::string archive : {"a.cpio", "a.zip"}) {
    EXPECT_EQ(Shell("{ epsfs export --json v.img " + archive +
                    " 2> errors || true; } | jq -r '.incomplete_files[].path'"),
              "early\nlate");
  }
}

TEST_F(Host, AnAttributeThatBsdtarWroteTwiceArrivesOnce) {
  EXPECT_EQ(Shell(R"(python3 - << 'END'
import tarfile
with tarfile.open("a.tar", "w") as archive:
    member = tarfile.TarInfo("f")
    member.pax_headers = {"LIBARCHIVE.xattr.user.a%2541": "dg", "SCHILY.xattr.user.a%2541": "v"}
    archive.addfile(member)
END
    mkfs.epsfs -q --size 32M --from a.tar v.img; epsfs export v.img - | grep -ao 'xattr.user.*')"),
            "xattr.user.a%2541=v");
}

}  // namespace
}  // namespace epsfs

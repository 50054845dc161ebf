// What can be tested without a cluster.
#include <fmt/format.h>
#include <netinet/in.h>
#include <sys/mman.h>
#include <sys/socket.h>

#include "tests/ceph/fixture.h"

namespace epsfs {
namespace {

class WithoutCluster : public MountableVolume {
 protected:
  // So that nothing looks for the machine's own cluster.
  const std::string own_configuration_ =
      "unset CEPH_ARGS CEPH_KEYRING; export CEPH_CONF=$PWD/ceph.conf\n";
};

TEST_F(WithoutCluster, HundredTebibytesTakeLittleMemory) {
  const FileDescriptor image(memfd_create("image", MFD_CLOEXEC));  // ext4 stops at 16 TiB.
  ExpectHugeVolumeInSmallMemory([&](const std::string& script) {
    return Shell(fmt::format("volume=/proc/{}/fd/{}\n{}", getpid(), image.get(), script));
  });
}

TEST_F(WithoutCluster, OnlyVolumesOnCephNeedLibrbd) {
  const std::string without =
      own_configuration_ + "touch librbd.so.1 librados.so.2; export LD_LIBRARY_PATH=$PWD\n";
  Shell(without + "fsck.epsfs v.img; mkfs.epsfs --size 32M ./rbd:file; fsck.epsfs ./rbd:file");
  ExpectRefusal(without + "epsfs info rbd:pool/image", 1, "install ");
}

TEST_F(WithoutCluster, OptionsForCephAreRefusedOnAnImageFile) {
  ExpectRefusal("mount.epsfs v.img mnt -o takeover", 32, "is not on Ceph");
  ExpectRefusal("mkfs.epsfs --size 32M --data-pool erasure w.img", 1, "is not on Ceph");
  Shell("[[ ! -e w.img ]]");
}

#ifdef EPSFS_HAS_RBD

TEST_F(WithoutCluster, MalformedNameOrMissingConfigurationIsNamed) {
  for (const char* name : {"rbd:", "rbd:pool", "rbd:/image", "rbd:a/b/c", "rbd:pool/image@snap"}) {
    ExpectRefusal(own_configuration_ + "epsfs ls " + name, 1, "not of the form rbd:POOL/IMAGE");
  }
  ExpectRefusal(own_configuration_ + "epsfs ls rbd:pool/image", 1, Path("ceph.conf: No such file"));
}

TEST_F(WithoutCluster, UnreachableMonitorIsGivenUp) {
  // While it is bound and does not listen, the port is closed and nobody else can have it.
  const FileDescriptor port(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
  sockaddr_in address{.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  socklen_t size = sizeof address;
  ASSERT_EQ(bind(port.get(), reinterpret_cast<sockaddr*>(&address), size), 0);
  ASSERT_EQ(getsockname(port.get(), reinterpret_cast<sockaddr*>(&address), &size), 0);
  const std::string monitor = fmt::format("v2:127.0.0.1:{}", ntohs(address.sin_port));
  Shell(
      fmt::format("printf '%s\\n' [global] mon_host={} client_mount_timeout=1 keyring=none "
                  "auth_client_required=none > ceph.conf",
                  monitor));
  ExpectRefusal(own_configuration_ + "mount.epsfs rbd:pool/image mnt", 32,
                "no answer in 1 s: Ceph's monitors (" + monitor + ") cannot be reached");
}

#endif

}  // namespace
}  // namespace epsfs

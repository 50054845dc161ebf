// What is agreed with kernels other than the one that runs the tests.
#include "fs/fuse/raw_requests.h"

#include <fcntl.h>
#include <gtest/gtest.h>
#include <linux/fuse.h>

#include <array>

#include "base/file_descriptor.h"

namespace epsfs {
namespace {

constexpr uint32_t kHasSyncfsInFlags2 = 1U << 12U;

// The upper flags of the reply to a kernel of that minor version, which offers those.
uint32_t Flags2InReplyTo(uint32_t minor, uint32_t offered) {
  struct {
    fuse_in_header header;
    fuse_init_in init;
  } request{{.opcode = FUSE_INIT},
            {.major = 7, .minor = minor, .flags = FUSE_INIT_EXT, .flags2 = offered}};
  fuse::ProtocolShim protocol;
  protocol.Translate({reinterpret_cast<char*>(&request), sizeof request});
  fuse_out_header header{};
  fuse_init_out reply{};
  std::array<iovec, 2> parts{{{&header, sizeof header}, {&reply, sizeof reply}}};
  const FileDescriptor device(open("/dev/null", O_WRONLY | O_CLOEXEC));
  protocol.Send(device.get(), parts.data(), parts.size());
  return (reply.flags & FUSE_INIT_EXT) != 0 ? reply.flags2 : 0;
}

TEST(Negotiation, AsksForSyncfsExactlyWhereTheKernelOffersIt) {
  EXPECT_EQ(Flags2InReplyTo(47, UINT32_MAX), kHasSyncfsInFlags2);
  EXPECT_EQ(Flags2InReplyTo(47, ~kHasSyncfsInFlags2), 0U);
  EXPECT_EQ(Flags2InReplyTo(46, UINT32_MAX), 0U);
}

}  // namespace
}  // namespace epsfs

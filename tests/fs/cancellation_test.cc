// Operations that are called off from outside.
#include "base/cancellation.h"

#include <optional>
#include <string>
#include <vector>

#include "tests/fs/fixture.h"

namespace epsfs {
namespace {

class Cancelling : public VolumeFixture {
 protected:
  Cancellation cancellation;
};

TEST_F(Cancelling, BeforeTheFirstChangeLeavesNone) {
  const InodeNumber file = volume.MakeFile(kRootInode, "file", "text");
  {
    const Cancellation::Scope scope(&cancellation);
    EXPECT_EQ(cancellation.Cancel(), 0U);
    EXPECT_ERRNO(EINTR, volume->Unlink(kRootInode, "file"));
    EXPECT_ERRNO(EINTR, volume->Rename({}, kRootInode, "file", kRootInode, "other"));
    EXPECT_ERRNO(EINTR, volume->MakeDirectory({}, kRootInode, "directory", 0755));
    EXPECT_ERRNO(EINTR, volume->Write({}, file, 0, "changed"));
    EXPECT_ERRNO(EINTR, volume->Allocate({}, file, 0, kMiB));
    EXPECT_ERRNO(EINTR, volume->Copy({}, {file, 0}, {file, 100}, 4));
  }
  WarmAndCold([&] {
    EXPECT_EQ(volume.Names(kRootInode), std::vector<std::string>{"file"});
    EXPECT_EQ(volume.Contents(file), "text");
  });
}

TEST_F(Cancelling, AfterTheFirstChangeIsRefusedAndTheRestGoesThrough) {
  const Cancellation::Scope scope(&cancellation);
  const InodeNumber file = volume.MakeFile(kRootInode, "file");
  EXPECT_EQ(cancellation.Cancel(), std::nullopt);
  EXPECT_EQ(volume->Write({}, file, 0, "text"), 4U);
}

TEST_F(Cancelling, IsStillPossibleAfterAChangeThatFoundNoRoom) {
  const InodeNumber file = volume.MakeFile(kRootInode, "file");
  volume->Allocate({}, volume.MakeFile(kRootInode, "filler"), 0,
                   volume->space().available_bytes * 9 / 10);
  const std::string block(kMiB, 'x');
  for (uint64_t offset = 0;; offset += block.size()) {
    const Cancellation::Scope scope(&cancellation);
    if (CodeOf([&] { volume->Allocate({}, file, offset, block.size()); }) == ENOSPC) break;
  }
  const Cancellation::Scope scope(&cancellation);
  EXPECT_ERRNO(ENOSPC, volume->Write({}, file, kGiB, block));
  EXPECT_EQ(cancellation.Cancel(), 0U);
}

TEST_F(Cancelling, EndsACopyAfterThePieceThatItIsIn) {
  const uint64_t piece_bytes = volume->atomic_write_bytes();
  const std::string bytes(4 * piece_bytes, 'x');
  const InodeNumber from = volume.MakeFile(kRootInode, "from", bytes);
  const InodeNumber to = volume.MakeFile(kRootInode, "to");
  {
    const Cancellation::Scope scope(&cancellation);
    const Cancellation::Change first_piece;
    EXPECT_EQ(cancellation.Cancel(), std::nullopt);
    EXPECT_EQ(volume->Copy({}, {from, 0}, {to, 0}, bytes.size()), piece_bytes);
  }
  WarmAndCold([&] { EXPECT_EQ(Stat(to).size_bytes, piece_bytes); });
}

}  // namespace
}  // namespace epsfs

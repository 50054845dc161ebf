#include "tests/lib/fixture.h"

namespace epsfs {
namespace {

using LibrarySnapshots = OpenLibrary;

TEST_F(LibrarySnapshots, AreReadBesideTheLiveFilesUntilTheVolumeCloses) {
  Root().WriteFile("f", "old");
  volume->CreateSnapshot("a");
  Root().WriteFile("f", "new");
  const Directory then = volume->OpenSnapshot("a");
  EXPECT_EQ(then.ReadFile("/f"), "old");
  EXPECT_EQ(ErrnoFrom([&] { then.WriteFile("f", "x"); }), EROFS);
  EXPECT_EQ(ErrnoFrom([&] { Root().Link(then.OpenFile("f"), "g"); }), EXDEV);
  EXPECT_EQ(ErrnoFrom([&] { volume->OpenSnapshot("b"); }), ENOENT);
  volume.reset();
  EXPECT_EQ(ErrnoFrom([&] { then.ReadFile("f"); }), EBADF);

  Filesystem::RollBack(Path("v.img"), "a");
  Reopen();
  EXPECT_EQ(Root().ReadFile("f"), "old");
}

TEST_F(LibrarySnapshots, AreComparedSentAndReceived) {
  volume->CreateSnapshot("a");
  Root().WriteFile("f", "bytes");
  volume->CreateSnapshot("b");
  std::string added;
  volume->CompareSnapshots("a", "b", [&](const Difference& difference) {
    if (difference.kind == Difference::Kind::kAdded) added += difference.path;
  });
  EXPECT_EQ(added, "/f");

  std::string stream;
  volume->Send("b", "", [&](std::string_view bytes) { stream += bytes; });
  Filesystem::Create(Path("replica.img"), {.size_bytes = 32 << 20});
  const SnapshotStatus received =
      Filesystem::Receive(Path("replica.img"), [&](std::span<char> buffer) {
        const size_t size = stream.copy(buffer.data(), buffer.size());
        stream.erase(0, size);
        return size;
      });
  EXPECT_EQ(received.uuid, volume->ListSnapshots().at(1).uuid);
  EXPECT_EQ(Filesystem::Open(Path("replica.img")).Root().ReadFile("f"), "bytes");
}

}  // namespace
}  // namespace epsfs

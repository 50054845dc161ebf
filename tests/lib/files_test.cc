#include <sys/wait.h>

#include <atomic>
#include <random>
#include <thread>

#include "tests/lib/fixture.h"

namespace epsfs {
namespace {

using Library = OpenLibrary;

std::string Incompressible(size_t size) {
  std::mt19937 random(1);
  std::string bytes(size, '\0');
  for (char& byte : bytes) byte = static_cast<char>(random());
  return bytes;
}

TEST_F(Library, KeepsContentsHolesAndAttributes) {
  const File file = Root().MakeDirectory("d").CreateFile("f");
  file.Write(0, "head");
  file.Write(1 << 20, "middle");
  file.Append("!");
  file.Resize(4 << 20);
  file.SetXattr("user.a", "1");
  file.SetXattr("user.b", "2");
  file.RemoveXattr("user.a");
  file.SetStatus({.permissions = 04711, .uid = 7, .modified = FileTime{-5, 6}});
  Reopen({.read_only = true});

  const File again = Root().OpenFile("/d/f");
  EXPECT_EQ(Root().ReadFile("d/f").substr(1 << 20, 8), std::string("middle!\0", 8));
  EXPECT_EQ(again.FindHole(0), 4096U);
  EXPECT_EQ(again.FindData(4096), 1U << 20U);
  EXPECT_EQ(again.ListXattrs(), std::vector<std::string>{"user.b"});
  EXPECT_EQ(again.GetXattr("user.b"), "2");
  const FileStatus status = again.Status();
  EXPECT_EQ(status.mode, S_IFREG | 04711U);
  EXPECT_EQ(status.uid, 7U);
  EXPECT_EQ(status.size_bytes, 4U << 20U);
  EXPECT_EQ(status.allocated_bytes, 8192U);
  EXPECT_EQ(status.modified, (FileTime{-5, 6}));
  EXPECT_EQ(volume->label(), "shelf");
  EXPECT_EQ(volume->usage().inodes, 3U);
  EXPECT_EQ(ErrnoFrom([&] { again.PunchHole(0, 1); }), EROFS);
}

TEST_F(Library, CountsALargeDeletionAsFreeAtOnce) {
  constexpr size_t kBytes = 8 << 20;
  Root().WriteFile("f", Incompressible(kBytes));
  Reopen();
  const uint64_t before = volume->usage().available_bytes;
  Root().Remove("f");
  EXPECT_GT(volume->usage().available_bytes, before + (kBytes * 9 / 10));
}

TEST_F(Library, GivesANewFileTheStatusAskedForWhateverItsDirectorySays) {
  const Directory shared = Root().MakeDirectory("shared", {.permissions = 02775, .gid = 50});
  const StatusChanges wanted{.permissions = 06750, .uid = 1, .gid = 2, .modified = FileTime{3, 4}};
  shared.WriteFile("small", "x", wanted);
  shared.WriteFile("large", std::string(3 << 20, 'x'), wanted);
  shared.CreateFile("empty", wanted);
  shared.MakeDirectory("directory", wanted);
  shared.MakeSpecial("fifo", S_IFIFO, 0, wanted);
  for (const ListedName& listed : shared.List()) {
    const FileStatus status = shared.Find(listed.name)->Status();
    EXPECT_EQ(std::tuple(status.mode, status.uid, status.gid, status.modified.seconds),
              std::tuple(listed.type | 06750, 1, 2, 3))
        << listed.name;
  }
  EXPECT_EQ(shared.CreateFile("plain").Status().gid, 50U);
  EXPECT_EQ(ErrnoFrom([&] { shared.CreateFile("bad", {.accessed = FileTime{0, 2'000'000'000}}); }),
            EINVAL);
  EXPECT_FALSE(shared.Find("bad"));
}

TEST_F(Library, FollowsSymlinksWithinTheVolume) {
  const Directory inner = Root().MakeDirectory("a").MakeDirectory("b");
  Root().WriteFile("etc", "the volume's");
  inner.MakeSymlink("absolute", "/etc");
  inner.MakeSymlink("up", "../../../../..");
  inner.MakeSymlink("loop", "loop");
  EXPECT_EQ(inner.ReadFile("absolute"), "the volume's");
  EXPECT_EQ(Root().ReadFile("a//b/./up/etc"), "the volume's");
  EXPECT_EQ(inner.Find("absolute")->ReadSymlink(), "/etc");
  EXPECT_EQ(ErrnoFrom([&] { inner.ReadFile("loop"); }), ELOOP);
}

TEST_F(Library, FailsWithTheUsualErrno) {
  const Directory root = Root();
  root.MakeDirectory("d").WriteFile("f", "");
  EXPECT_EQ(ErrnoFrom([&] { root.OpenFile("missing"); }), ENOENT);
  EXPECT_EQ(ErrnoFrom([&] { root.OpenFile(""); }), ENOENT);
  EXPECT_EQ(ErrnoFrom([&] { root.OpenFile("d"); }), EISDIR);
  EXPECT_EQ(ErrnoFrom([&] { root.WriteFile("d", "x"); }), EISDIR);
  EXPECT_EQ(ErrnoFrom([&] { root.OpenDirectory("d/f"); }), ENOTDIR);
  EXPECT_EQ(ErrnoFrom([&] { root.Find("d/f/g"); }), ENOTDIR);
  EXPECT_EQ(ErrnoFrom([&] { root.CreateFile("d/f"); }), EEXIST);
  EXPECT_EQ(ErrnoFrom([&] { root.Remove("d"); }), ENOTEMPTY);
  EXPECT_EQ(ErrnoFrom([&] { root.WriteFile(std::string(256, 'n'), ""); }), ENAMETOOLONG);
  EXPECT_EQ(ErrnoFrom([&] { Filesystem::Open(Path("none.img")); }), ENOENT);
  Filesystem::Create(Path("other.img"), {.size_bytes = 32 << 20});
  EXPECT_EQ(ErrnoFrom([&] { Filesystem::Create(Path("other.img")); }), EEXIST);
  const Filesystem other = Filesystem::Open(Path("other.img"));
  EXPECT_EQ(ErrnoFrom([&] { other.Root().Link(root.OpenFile("d/f"), "f"); }), EXDEV);
}

TEST_F(Library, ListsInPagesFromAnyName) {
  const Directory root = Root();
  for (int i = 1000; i < 3500; ++i) root.WriteFile(std::to_string(i), "");
  EXPECT_EQ(root.List().size(), 2500U);
  EXPECT_EQ(Names(root.List("", 2)), "1000 1001");
  EXPECT_EQ(Names(root.List("2999x", 2)), "3000 3001");
  EXPECT_EQ(Names(root.List("3498")), "3499");
  EXPECT_EQ(Names(root.List("", 0)), "");
}

TEST_F(Library, AHandleOutlivesItsNameAndItsVolume) {
  const File file = Root().CreateFile("f");
  file.Write(0, "old");
  Root().WriteFile("f", "new");
  std::string bytes(8, '\0');
  EXPECT_EQ(bytes.substr(0, file.Read(0, bytes)), "old");
  Reopen();
  EXPECT_EQ(ErrnoFrom([&] { file.Status(); }), EBADF);
  EXPECT_EQ(volume->usage().inodes, 2U);
}

TEST_F(Library, AFileThatDoesNotFitLeavesTheOldOneInPlace) {
  Root().WriteFile("f", "old");
  EXPECT_EQ(ErrnoFrom([&] { Root().WriteFile("f", Incompressible(64 << 20)); }), ENOSPC);
  EXPECT_EQ(Root().ReadFile("f"), "old");
  const std::string large = Incompressible(30 << 20);
  Root().WriteFile("f", large);
  EXPECT_TRUE(Root().ReadFile("f") == large);
}

TEST_F(Library, ReplacesAFileLargerThanABatchWhateverTheZoneSize) {
  for (const uint64_t zone_bytes : {uint64_t{0}, UINT64_MAX}) {
    volume.reset();
    Filesystem::Create(Path("v.img"), {.zone_bytes = zone_bytes, .overwrite = true});
    Reopen();
    for (const char letter : {'a', 'b'}) Root().WriteFile("f", std::string(4 << 20, letter));
    EXPECT_TRUE(Root().ReadFile("f") == std::string(4 << 20, 'b'));
  }
}

TEST_F(Library, GrowsAFullVolumeAndTrimsAnEmptiedOne) {
  const std::string large = Incompressible(64 << 20);
  EXPECT_EQ(ErrnoFrom([&] { Root().WriteFile("f", large); }), ENOSPC);
  volume->Grow(128 << 20);
  Root().WriteFile("f", large);
  volume->Sync();
  EXPECT_GT(std::stoi(Shell("du -m v.img")), 64);
  Root().Remove("f");
  EXPECT_GT(volume->Trim(), 64U << 20U);
  EXPECT_LT(std::stoi(Shell("du -m v.img")), 8);
}

TEST_F(Library, WhatWasSyncedSurvivesTheProgramsDeath) {
  volume.reset();
  if (const pid_t child = fork(); child != 0) {
    waitpid(child, nullptr, 0);
  } else {
    Reopen({.commit_interval = std::chrono::hours(1)});
    Root().WriteFile("f", "synced");
    volume->Sync();
    _exit(0);
  }
  Reopen();
  EXPECT_EQ(Root().ReadFile("f"), "synced");
}

TEST_F(Library, ThreadsShareHandlesAndCloseKeepsEveryCallThatReturned) {
  const File log = Root().CreateFile("log");
  std::atomic<uint64_t> appended = 0;
  std::vector<std::jthread> threads;
  for (int i = 0; i < 4; ++i) {
    threads.emplace_back([&] {
      EXPECT_EQ(ErrnoFrom([&] {
                  for (;; ++appended) log.Append("x");
                }),
                EBADF);
    });
  }
  while (appended < 2000) std::this_thread::yield();
  volume->Close();
  threads.clear();
  Reopen();
  EXPECT_EQ(Root().ReadFile("log"), std::string(appended, 'x'));
}

}  // namespace
}  // namespace epsfs

#include <atomic>
#include <thread>

#include "tests/lib/fixture.h"

namespace epsfs {
namespace {

using Batches = OpenLibrary;

TEST_F(Batches, MakeEveryKindOfChangeInOrder) {
  Root().WriteFile("old", "gone soon");
  WriteBatch batch;
  batch.MakeDirectory("d").WriteFile("d/f", "first").WriteFile("d/f", "hello world");
  batch.MakeSymlink("link", "d/f").Write("link", 0, "H").Resize("d/f", 5).Append("d/f", "!");
  batch.Link("d/f", "hard").Rename("d", "e").Remove("old");
  batch.SetStatus("hard", {.permissions = 0600});
  batch.SetXattr("e", "user.a", "1").SetXattr("e", "user.b", "2").RemoveXattr("e", "user.a");
  batch.WriteFile("large", std::string(1200 << 10, 'x'));
  Root().Apply(batch);
  Reopen();
  EXPECT_EQ(Names(Root().List()), "e hard large link");
  EXPECT_EQ(Root().ReadFile("e/f"), "Hello!");
  EXPECT_EQ(Root().Find("e/f")->Status().mode, S_IFREG | 0600U);
  EXPECT_EQ(Root().Find("e")->ListXattrs(), std::vector<std::string>{"user.b"});
  EXPECT_EQ(Root().Find("large")->Status().size_bytes, 1200U << 10U);
}

TEST_F(Batches, ChangeNothingIfAStepFails) {
  Root().WriteFile("kept", "old");
  WriteBatch batch;
  batch.WriteFile("kept", "new").MakeDirectory("d").Remove("missing");
  EXPECT_EQ(ErrnoFrom([&] { Root().Apply(batch); }), ENOENT);
  EXPECT_EQ(Names(Root().List()), "kept");
  EXPECT_EQ(Root().ReadFile("kept"), "old");
  Root().WriteFile("missing", "");
  Root().Apply(batch);
  EXPECT_EQ(Names(Root().List()), "d kept");
}

// The manual gives this rule: a change counts its bytes, and at most 1 KiB more.
TEST_F(Batches, AreTakenWithinTheStatedLimitAndRefusedWholePastIt) {
  const std::string contents(3 << 10, 'x');
  const auto batch_of = [&](uint64_t files) {
    WriteBatch batch;
    for (uint64_t i = 0; i < files; ++i) batch.WriteFile(std::to_string(i), contents);
    return batch;
  };
  const uint64_t limit = volume->max_batch_bytes();
  EXPECT_EQ(ErrnoFrom([&] { Root().Apply(batch_of((limit / contents.size()) + 1)); }), E2BIG);
  EXPECT_EQ(Names(Root().List()), "");
  Reopen();
  EXPECT_EQ(volume->usage().inodes, 1U);
  Root().Apply(batch_of(limit / 4096));
  EXPECT_EQ(Root().List().size(), limit / 4096);
}

TEST_F(Batches, AreNeverSeenHalfDoneByAnotherThread) {
  const Directory root = Root();
  root.WriteFile("0", "");
  std::atomic<bool> done = false;
  const std::jthread mover([&] {
    for (int i = 0; i < 2000; ++i) {
      root.Apply(WriteBatch().Remove(std::to_string(i)).WriteFile(std::to_string(i + 1), ""));
    }
    done = true;
  });
  while (!done) ASSERT_EQ(root.List().size(), 1U);
}

}  // namespace
}  // namespace epsfs

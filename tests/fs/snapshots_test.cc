// Snapshots, their differences and their replicas, held against the model.
#include "tests/fs/snapshot_fixture.h"
#include "tests/fs/workload.h"
#include "tests/support/problems.h"

namespace epsfs {
namespace {

// With every path of each inode.
using PathsByInode = std::map<InodeNumber, std::set<std::string>>;

void GatherPaths(const Model& model, InodeNumber inode, const std::string& path,
                 PathsByInode& paths) {
  paths[inode].insert(path.empty() ? "/" : path);
  for (const auto& [name, child] : model.nodes().at(inode).entries)
    GatherPaths(model, child, path + "/" + name, paths);
}

// Each inode that differs must come up under one of its paths, and no other may.
void ExpectChangesBetween(const Volume& volume, const std::string& older, const Model& before,
                          const std::string& newer, const Model& after) {
  std::array<PathsByInode, 2> paths;
  GatherPaths(before, kRootInode, "", paths[0]);
  GatherPaths(after, kRootInode, "", paths[1]);
  std::set<InodeNumber> expected;
  for (const PathsByInode& side : paths) {
    for (const auto& [inode, names] : side) {
      if (!paths[0].contains(inode) || !paths[1].contains(inode) ||
          before.nodes().at(inode).attributes != after.nodes().at(inode).attributes) {
        expected.insert(inode);
      }
    }
  }
  std::set<InodeNumber> found;
  volume.snapshots().Compare(older, newer, [&](const PathChange& change) {
    for (const auto& [inode, names] : paths[change.kind == PathChange::Kind::kRemoved ? 0 : 1]) {
      if (names.contains(change.path)) found.insert(inode);
    }
  });
  EXPECT_EQ(found, expected);
}

void RunSnapshotHistory(uint64_t seed) {
  TestVolumeOptions options = seed % 3 == 0 ? TestVolumeOptions{} : TestVolumeOptions::Tiny();
  options.mount.atime = AtimePolicy::kNever;
  Random random(seed);
  TestVolume volume(options);
  TestVolume replica(options);
  Model model(volume->GetAttributes(kRootInode));
  Workload workload(random);
  std::vector<std::pair<std::string, Model>> kept;
  std::string sent;
  for (int round = 0; round < 12 && !testing::Test::HasFailure(); ++round) {
    for (uint64_t i = random.Skewed(300); i > 0; --i) {
      const Action action = workload.Next(model);
      volume.clock().Set(action.time);
      ASSERT_EQ(Describe(Perform(*volume, action)), Describe(model.Perform(action)));
      if (random.OneIn(3)) volume.executor().RunOne(random.Next());
      if (random.OneIn(100)) volume.Idle();
    }
    const std::string name = std::to_string(round);
    volume->snapshots().Create(name);
    kept.emplace_back(name, model);
    const auto& [older, before] = random.Pick(kept);
    ExpectChangesBetween(*volume, older, before, name, model);
    if (random.OneIn(2)) {
      replica.Receive(StreamOf(*volume, name, std::exchange(sent, name)));
      ASSERT_EQ(Dump(*replica), model.Dump());
      ASSERT_EQ(Dump(*replica->snapshots().Open(name)), model.Dump());
      ASSERT_EQ(replica.Problems(), "");
    }
    if (const auto victim = kept.begin() + static_cast<ptrdiff_t>(random.Below(kept.size()));
        victim->first != sent && random.OneIn(2)) {
      volume->snapshots().Delete(victim->first);
      kept.erase(victim);
    }
    for (auto& [one, state] : kept)
      ASSERT_EQ(Dump(*volume->snapshots().Open(one)), state.Dump()) << one;
    ASSERT_EQ(volume.Problems(), "");
  }
}

TEST(Snapshots, AndTheirDifferencesAndReplicasAreLikeTheModel) {
  ForEachSeed(9, RunSnapshotHistory);
}

TEST_F(Snapshotted, NamesAreChecked) {
  volume->snapshots().Create("a");
  EXPECT_ERRNO(EEXIST, volume->snapshots().Create("a"));
  for (const char* name : {"", ".", "..", "a/b"})
    EXPECT_ERRNO(EINVAL, volume->snapshots().Create(name));
  EXPECT_ERRNO(ENAMETOOLONG, volume->snapshots().Create(std::string(256, 'n')));
  EXPECT_ERRNO(ENOENT, volume->snapshots().Delete("b"));
  EXPECT_ERRNO(EROFS, volume->snapshots().Open("a")->Create({}, kRootInode, "file", 0644));
}

TEST_F(Snapshotted, AFullVolumeGetsItsSpaceBackWhenTheSnapshotGoes) {
  const uint64_t empty_bytes = Available();
  const InodeNumber file = volume.MakeFile(kRootInode, "held", random.Bytes(30 * kMiB));
  volume->snapshots().Create("a");
  const std::unique_ptr<Volume> open = volume->snapshots().Open("a");
  volume->Unlink(kRootInode, "held");
  EXPECT_LT(Available(), empty_bytes - (29 * kMiB));
  EXPECT_EQ(volume->store().snapshots().UniqueBytes("a") / kMiB, 30);
  EXPECT_ERRNO(ENOSPC, volume.MakeFile(kRootInode, "filler", random.Bytes(30 * kMiB)));

  volume->snapshots().Delete("a");
  std::string bytes(kMiB, '?');
  EXPECT_ERRNO(ESTALE, open->Read(file, 0, bytes));
  volume->Unlink(kRootInode, "filler");
  EXPECT_GT(Available(), empty_bytes - (128 * kKiB));
}

TEST_F(Snapshotted, ManyAreCheapAndDeletingThemInAnyOrderReturnsAllTheirSpace) {
  const InodeNumber file = volume.MakeFile(kRootInode, "file", random.Bytes(4 * kMiB));
  volume.Remount();
  const uint64_t before = Available();
  std::vector<std::string> names;
  for (int i = 0; i < 200; ++i) {
    volume->Write({}, file, random.Below(1024) * kFileBlockBytes, random.Bytes(kFileBlockBytes));
    volume->snapshots().Create(names.emplace_back(std::to_string(i)));
  }
  volume.device().TakeTraffic();
  volume->snapshots().Create(names.emplace_back("idle"));
  EXPECT_LT(volume.device().TakeTraffic().written_bytes, 128 * kKiB);
  EXPECT_EQ(volume.Problems(), "");
  EXPECT_LT(volume.device().TakeTraffic().read_bytes, 10 * (64 * kMiB - Available()));
  for (; !names.empty(); names.pop_back()) {
    std::swap(random.Pick(names), names.back());
    volume->snapshots().Delete(names.back());
  }
  volume->store().RequireRoom(before - (512 * kKiB));
}

TEST_F(Snapshotted, ARollbackDiscardsAllThatIsNewer) {
  volume.MakeFile(kRootInode, "old", "bytes");
  const std::string dump = Dump(*volume);
  volume->snapshots().Create("a");
  const uint64_t before = Available();
  volume.MakeFile(kRootInode, "new", random.Bytes(8 * kMiB));
  volume->snapshots().Create("b");
  volume->Unlink(kRootInode, "old");
  volume.RollBack("a");
  EXPECT_EQ(Dump(*volume), dump);
  EXPECT_EQ(volume->snapshots().List().size(), 1);
  EXPECT_GT(Available(), before - (64 * kKiB));
}

// The overwrites stay buffered, and flushing them would copy all of the snapshot's file.
class ScatteredOverSnapshot : public Snapshotted {
 protected:
  ScatteredOverSnapshot() {
    const InodeNumber file = volume.MakeFile(kRootInode, "held", random.Bytes(24 * kMiB));
    volume->snapshots().Create("a");
    for (uint64_t at = 0; at < 24 * kMiB; at += 32 * kKiB) volume->Write({}, file, at, "patch");
  }
};

TEST_F(ScatteredOverSnapshot, AskingForTooMuchTakesNoSpace) {
  const InodeNumber file = volume.MakeFile(kRootInode, "new");
  const uint64_t before = Available();
  EXPECT_ERRNO(ENOSPC, volume->Allocate({}, file, 0, before + (4 * kMiB), {}));
  EXPECT_GT(Available(), before - kMiB);
  const uint64_t checkpoints = volume->store().stats().checkpoints;
  EXPECT_ERRNO(ENOSPC, volume->Allocate({}, file, 0, before + (4 * kMiB), {}));
  EXPECT_EQ(volume->store().stats().checkpoints, checkpoints);
}

TEST_F(ScatteredOverSnapshot, NoFlushSpendsWhatWasAllocated) {
  const InodeNumber file = volume.MakeFile(kRootInode, "allocated");
  volume->Allocate({}, file, 0, 20 * kMiB, {});
  const InodeNumber held = volume.Find(kRootInode, "held");
  EXPECT_ERRNO(ENOSPC, while (true) volume->Write({}, held, random.Below(24 * kMiB),
                                                  random.Bytes(2 * kKiB)));
  for (uint64_t at = 0; at < 20 * kMiB; at += 64 * kKiB) {
    volume->Write({}, file, at, random.Bytes(64 * kKiB));
  }
}

}  // namespace
}  // namespace epsfs

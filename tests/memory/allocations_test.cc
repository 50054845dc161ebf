// Fails each allocation of each kind of operation in turn: once, and then for good. The operation
// must be wholly done or wholly undone, and the volume sound.
#include <gtest/gtest.h>

#include <map>
#include <ostream>

#include "base/error.h"
#include "tests/fs/action.h"
#include "tests/fs/test_volume.h"
#include "tests/memory/allocation_faults.h"
#include "tests/support/errors.h"
#include "tests/support/problems.h"
#include "tests/support/seeds.h"

namespace epsfs {
namespace {

using Span = AllocationFault::Span;

// A device in memory whose own allocations never fail. A copy shares its blocks.
class CopyableDevice final : public Device {
 public:
  std::string name() const override { return "device"; }
  uint64_t size_bytes() const override { return size_bytes_; }
  void Read(uint64_t offset, std::span<char> out) override {
    std::ranges::fill(out, '\0');
    for (auto it = blocks_.lower_bound(offset); it != blocks_.lower_bound(offset + out.size());
         ++it) {
      it->second->copy(&out[it->first - offset], kBlockBytes);
    }
  }
  void Write(uint64_t offset, std::span<const char> bytes) override {
    const AllocationFault::Exemption exemption;
    for (size_t at = 0; at < bytes.size(); at += kBlockBytes) {
      const std::string_view block(&bytes[at], kBlockBytes);
      blocks_.erase(offset + at);
      if (block.find_first_not_of('\0') == std::string_view::npos) continue;
      blocks_[offset + at] = std::make_shared<std::string>(block);
    }
  }
  void Flush() override {}
  void Grow(uint64_t size_bytes) override { size_bytes_ = std::max(size_bytes_, size_bytes); }
  void Discard(uint64_t offset, uint64_t bytes) override {
    blocks_.erase(blocks_.lower_bound(offset), blocks_.lower_bound(offset + bytes));
  }

 private:
  uint64_t size_bytes_ = 32 * kMiB;
  std::map<uint64_t, std::shared_ptr<const std::string>> blocks_;
};

// The inodes of every World, in the order in which they are made.
constexpr InodeNumber kFolder{2};
constexpr InodeNumber kFile{3};    // In the folder, with a hole and an attribute.
constexpr InodeNumber kLinked{4};  // It has two names.
constexpr InodeNumber kEmptyFolder{5};
constexpr InodeNumber kOrphan{6};  // Open and deleted.
// Too long for a std::string to hold in itself.
constexpr std::string_view kOldName = "a name that needs memory of its own";
constexpr std::string_view kNewName = "another name that needs its own memory";

const std::string& Noise() {
  static const std::string noise = Random(1).Bytes(kMiB);
  return noise;
}
std::string_view Noise(size_t bytes) { return std::string_view(Noise()).substr(0, bytes); }

// A small volume, with some of its changes in the trees and some only in the log.
class World {
 public:
  World() : device_(Template()) {
    Mount();
    (*this)->Lookup(kFolder, "orphan");
    (*this)->Unlink(kFolder, "orphan");
    (*this)->Write({}, kFile, 100, Noise(50));
    (*this)->Sync();
    clock_.Tick();
  }

  Volume* operator->() { return &*volume_; }
  bool stopped() const { return volume_ && volume_->store().read_only() && !closed_; }
  const std::string& log() const { return log_; }
  void Idle() { executor_.Advance(std::chrono::seconds(10)); }

  // As after a crash, unless the volume was closed.
  void Mount() {
    volume_.reset();
    volume_.emplace(device_, environment_,
                    VolumeOptions{.cache_bytes = 32 * kMiB, .atime = AtimePolicy::kNever});
    closed_ = false;
  }
  void Close() {
    if (volume_ && !closed_) volume_->Close();
    closed_ = true;
  }
  void RollBack() {
    volume_.reset();
    VolumeSnapshots::RollBack(device_, environment_, "old");
  }
  void MountIfClosed() {
    if (!volume_ || closed_) Mount();
  }

  // All that a user can see, but for open files that are deleted.
  std::string State() {
    std::string state = Dump(*volume_);
    for (const Snapshot& snapshot : volume_->snapshots().List()) state += snapshot.name;
    return state;
  }
  std::string Faults() {
    Problems problems;
    volume_->integrity().Check(problems);
    return problems.text();
  }

 private:
  static const CopyableDevice& Template() {
    static const CopyableDevice made = [] {
      CopyableDevice device;
      ManualExecutor executor;
      // With a paged space map, writing has to load regions too.
      const SpaceLayout layout{.region_bytes = 256 * kKiB, .regions_per_directory_page = 4};
      Volume::Format(device, executor.environment(),
                     {.store = {.uuid = {1}, .space_layout = layout}, .zone_bytes = 24 * kKiB});
      Volume volume(device, executor.environment(), {});
      volume.MakeDirectory({}, kRootInode, "folder", 0755);
      volume.Create({}, kFolder, kOldName, 0644);
      volume.Create({}, kRootInode, "linked", 0644);
      volume.MakeDirectory({}, kRootInode, "empty", 0755);
      volume.Create({}, kFolder, "orphan", 0644);
      volume.Link(kLinked, kFolder, "link");
      volume.snapshots().Create("old");
      for (const uint64_t offset : {0, 12'000}) volume.Write({}, kFile, offset, Noise(4000));
      volume.Write({}, kOrphan, 0, Noise(5000));
      volume.SetXattr({}, kFile, "user.name", "value");
      volume.Close();
      return device;
    }();
    return made;
  }

  CopyableDevice device_;
  ManualExecutor executor_;
  SetClock clock_{executor_};
  std::string log_;
  const Environment environment_{clock_, executor_, [this](std::string_view line) {
                                   const AllocationFault::Exemption exemption;
                                   (log_ += line) += '\n';
                                 }};
  std::optional<Volume> volume_;
  bool closed_ = false;
};

// What a single failure may do to the volume.
enum class Harm : uint8_t {
  kNone,
  kMayStop,  // The operation writes to the device, and cannot start that again.
};

struct Scenario {
  friend void PrintTo(const Scenario& scenario, std::ostream* out) { *out << scenario.name; }

  const char* name;
  void (*run)(World&);
  Harm harm = Harm::kNone;
  void (*prepare)(World&) = [](World&) {};
};

void WriteALongRun(World& world) { world->Write({}, kLinked, 0, Noise(kMiB)); }

void ChangeMuch(World& world) {
  world->Write({}, kLinked, 0, Noise(300 * kKiB));
  world->store().maintenance().Checkpoint();
  world->SetAttributes({}, kLinked, {.size_bytes = 10});  // Its zone merges, and its deletes drain.
  world->Sync();
}

const std::vector<Scenario> kScenarios{
    {"Lookup", [](World& w) { w->Lookup(kFolder, kOldName); }, Harm::kNone,
     [](World& w) { w.Mount(); }},
    {"List",
     [](World& w) {
       w->ReadDirectory(kFolder, 0, Listing::kAttributesAndPins, [](auto&) { return true; });
     }},
    {"Read",
     [](World& w) {
       std::array<char, 16'000> bytes{};
       w->Read(kFile, 0, bytes);
     }},
    {"Create", [](World& w) { w->Create({}, kFolder, kNewName, 0644); }},
    {"CreateWhole", [](World& w) { w->CreateWhole({}, kFolder, kNewName, Noise(30'000)); }},
    {"CreateTemporary", [](World& w) { w->CreateTemporary({}, kFolder, 0644); }},
    {"MakeDirectory", [](World& w) { w->MakeDirectory({}, kFolder, kNewName, 0755); }},
    {"MakeSymlink", [](World& w) { w->MakeSymlink({}, kFolder, kNewName, kOldName); }},
    {"Link", [](World& w) { w->Link(kFile, kRootInode, kNewName); }},
    {"Unlink", [](World& w) { w->Unlink(kFolder, kOldName); }},
    {"UnlinkOneOfTwo", [](World& w) { w->Unlink(kFolder, "link"); }},
    {"Forget", [](World& w) { w->Forget(kOrphan); }},
    {"RemoveDirectory", [](World& w) { w->RemoveDirectory(kRootInode, "empty"); }},
    {"RenameFile", [](World& w) { w->Rename({}, kFolder, kOldName, kEmptyFolder, kNewName); }},
    {"RenameOver", [](World& w) { w->Rename({}, kRootInode, "linked", kFolder, kOldName); }},
    {"RenameFolder", [](World& w) { w->Rename({}, kRootInode, "folder", kEmptyFolder, kNewName); }},
    {"Exchange",
     [](World& w) {
       w->Rename({}, kFolder, kOldName, kRootInode, "empty", {.mode = RenameMode::kExchange});
     }},
    {"Write", [](World& w) { w->Write({}, kFile, 90, Noise(9000)); }},
    {"WriteThatSplitsAZone", [](World& w) { w->Write({}, kFile, 20'000, Noise(60'000)); }},
    {"WriteThatIsBoundLate", WriteALongRun},
    {"TruncateWhatIsBound", [](World& w) { w->SetAttributes({}, kLinked, {.size_bytes = 50'000}); },
     Harm::kNone,
     [](World& w) {
       WriteALongRun(w);
       w->Sync();
     }},
    {"Truncate", [](World& w) { w->SetAttributes({}, kFile, {.size_bytes = 120}); }},
    {"SetMode", [](World& w) { w->SetAttributes({}, kFile, {.mode = 0600}); }},
    {"Allocate", [](World& w) { w->Allocate({}, kFile, 0, 100'000); }},
    {"PunchHole",
     [](World& w) { w->Allocate({}, kFile, 10, 13'000, {.mode = AllocateMode::kPunchHole}); }},
    {"Copy", [](World& w) { w->Copy({}, {kFile, 0}, {kLinked, 0}, 4000); }},
    {"SetXattr", [](World& w) { w->SetXattr({}, kFile, "user.other", kNewName); }},
    {"RemoveXattr", [](World& w) { w->RemoveXattr(kFile, "user.name"); }},
    {"Atomically",
     [](World& w) {
       w->Atomically([&] {
         w->CreateWhole({}, kEmptyFolder, kNewName, Noise(100));
         w->Rename({}, kRootInode, "folder", kEmptyFolder, "moved");
         w->Unlink(kRootInode, "linked");
       });
     }},
    {"Sync",
     [](World& w) {
       w->SetAttributes({}, kFile, {.mode = 0600});
       w->Sync();
     }},
    {"Background", [](World& w) { w.Idle(); }, Harm::kMayStop, ChangeMuch},
    {"CreateSnapshot", [](World& w) { w->snapshots().Create("new"); }, Harm::kMayStop},
    {"DeleteSnapshot", [](World& w) { w->snapshots().Delete("old"); }, Harm::kMayStop},
    {"RollBack", [](World& w) { w.RollBack(); }, Harm::kMayStop, [](World& w) { w.Close(); }},
    {"Grow", [](World& w) { w->store().maintenance().Grow(40 * kMiB); }, Harm::kMayStop},
    {"GrowTheLog", [](World& w) { w->store().maintenance().Grow(160 * kMiB); }, Harm::kMayStop},
    {"Trim",
     [](World& w) {
       Unheard progress;
       w->store().maintenance().Trim(progress);
     },
     Harm::kMayStop},
    {"Recover", [](World& w) { w.Mount(); }, Harm::kMayStop},
    {"Close", [](World& w) { w.Close(); }, Harm::kMayStop},
};

class FailedAllocation : public testing::TestWithParam<Scenario> {
 protected:
  FailedAllocation() {
    World world;
    GetParam().prepare(world);
    before_ = world.State();
    GetParam().run(world);
    world.MountIfClosed();
    after_ = world.State();
    world.Close();
    world.Mount();
    inodes_after_ = world->space().used_inodes;
  }

  // False if the operation makes fewer allocations than that.
  bool FailAfter(uint64_t successes, Span span) {
    World world;
    GetParam().prepare(world);
    bool threw = false;
    {
      const AllocationFault fault(successes, span);
      try {
        GetParam().run(world);
      } catch (const std::exception&) {
        threw = true;
      }
      if (!fault.struck()) return false;
    }
    if (world.stopped() || GetParam().harm == Harm::kMayStop) {
      EXPECT_TRUE(span == Span::kLasting || GetParam().harm == Harm::kMayStop) << world.log();
      ExpectWholeAfterStopping(world, threw);
    } else {
      ExpectToGoOn(world, threw);
    }
    return true;
  }

 private:
  // The volume may have stopped writing, before the operation was durable or after.
  void ExpectWholeAfterStopping(World& world, bool threw) {
    if (world.stopped()) {
      EXPECT_NE(world.log().find("is now read-only: memory ran out"), std::string::npos);
      if (CodeOf([&] { world->Lookup(kRootInode, "folder"); }) != EIO) {
        const std::string seen = world.State();
        EXPECT_TRUE(seen == before_ || seen == after_) << seen;
      }
      EXPECT_EQ(CodeOf([&] { world->Sync(); }), EIO);
    }
    world.Mount();
    const std::string state = world.State();
    EXPECT_TRUE(state == before_ || state == after_) << state;
    if (std::string_view(GetParam().name).ends_with("Snapshot")) {
      EXPECT_EQ(state, threw ? before_ : after_);
    }
    EXPECT_EQ(world.Faults(), "");
  }

  void ExpectToGoOn(World& world, bool threw) {
    if (threw && std::string_view(GetParam().name) != "Sync") {
      EXPECT_EQ(world.State(), before_);
    }
    if (threw) GetParam().run(world);
    EXPECT_EQ(world.State(), after_);
    world->Sync();
    world.Mount();
    EXPECT_EQ(world.State(), after_);
    EXPECT_EQ(world->space().used_inodes, inodes_after_);
    EXPECT_EQ(world.Faults(), "");
  }

  std::string before_;
  std::string after_;
  uint64_t inodes_after_ = 0;
};

TEST_P(FailedAllocation, LeavesTheOperationWhollyDoneOrWhollyUndone) {
  uint64_t points = 0;
  for (const Span span : {Span::kOnce, Span::kLasting}) {
    for (points = 0; FailAfter(points, span); ++points) {
      ASSERT_FALSE(HasFailure()) << "allocation " << points << " failed "
                                 << (span == Span::kOnce ? "once" : "for good");
    }
  }
  fmt::print("{} allocations\n", points);
  EXPECT_GT(points, 0);
}

INSTANTIATE_TEST_SUITE_P(Each, FailedAllocation, testing::ValuesIn(kScenarios),
                         testing::PrintToStringParamName());

TEST(ShortMemory, RefusesChangesAndCommitsWhatWasAccepted) {
  RamDevice device(32 * kMiB);
  ManualExecutor executor;
  bool spare = true;
  Environment environment = executor.environment();
  environment.has_memory_to_spare = [&] { return spare; };
  Volume::Format(device, environment, {.store = {.uuid = {1}}});
  Volume volume(device, environment, {});
  volume.Create({}, kRootInode, "accepted", 0644);
  spare = false;
  EXPECT_EQ(CodeOf([&] { volume.Create({}, kRootInode, "refused", 0644); }), ENOMEM);
  executor.Advance(std::chrono::seconds(1));
  Volume recovered(device, environment, {.read_only = true});
  EXPECT_TRUE(recovered.Lookup(kRootInode, "accepted"));
  EXPECT_FALSE(recovered.Lookup(kRootInode, "refused"));
  spare = true;
  EXPECT_EQ(CodeOf([&] { volume.Create({}, kRootInode, "refused", 0644); }), 0);
}

}  // namespace
}  // namespace epsfs

// Random histories, then random damage to the disk. No read may be wrong, a repair must leave the
// volume clean, and each file must then be whole or have been named.
#include <gtest/gtest.h>

#include <sstream>

#include "tests/fs/test_volume.h"
#include "tests/fs/workload.h"
#include "tests/repair/failing_disk.h"
#include "tests/support/crash_device.h"
#include "tests/support/errors.h"
#include "tests/support/problems.h"

namespace epsfs {
namespace {

constexpr uint64_t kDiskBytes = 64 * kMiB;

using Inodes = std::set<InodeNumber>;
using Tally = std::map<std::string, uint64_t>;

// The inodes of a model that a volume gives other answers about.
struct Comparison {
  Comparison(Volume& volume, Model& model) {
    Dump([&](const Action& action) {
      Answer expected = model.Perform(action);
      Answer actual = Perform(volume, action);
      for (const auto& [name, child] : expected.entries) parents.emplace(child, action.inode);
      if (actual.error == EIO) {
        unreadable.insert(action.inode);
      } else if (actual != expected) {
        wrong.emplace(action.inode,
                      Describe(action) + ":" + Describe(actual) + ", not" + Describe(expected));
        if (actual.error == ESTALE) gone.insert(action.inode);
      }
      return expected;
    });
  }

  Inodes unreadable;
  std::map<InodeNumber, std::string> wrong;
  Inodes gone;
  std::multimap<InodeNumber, InodeNumber> parents;
};

// The inodes that paths lead to, in the model or on the volume.
struct Named {
  Named(const std::set<std::string>& paths, Volume& volume, Model& model) {
    for (const std::string& path : paths) {
      if (path.starts_with("/.snapshots/")) continue;
      Follow(path, [&](const Action& action) { return model.Perform(action); });
      Follow(path, [&](const Action& action) { return Perform(volume, action); });
      if (path.starts_with("/lost+found/")) directories.insert(kRootInode);
    }
  }

  void Follow(const std::string& path, const std::function<Answer(const Action&)>& perform) {
    InodeNumber at = kRootInode;
    std::istringstream names(path.substr(1));
    for (std::string name; std::getline(names, name, '/');) {
      if (names.eof()) directories.insert(at);
      const Answer found = perform({.verb = Verb::kLookup, .inode = at, .name = name});
      if (!found.attributes) return;
      at = found.attributes->number;
    }
    files.insert(at);
  }

  // A file that is gone without a trace can only be named by its directory.
  bool Explains(InodeNumber inode, const Comparison& comparison) const {
    if (files.contains(inode) || directories.contains(inode)) return true;
    const auto [first, last] = comparison.parents.equal_range(inode);
    return comparison.gone.contains(inode) && std::any_of(first, last, [&](const auto& link) {
             return files.contains(link.second) ||
                    (comparison.gone.contains(link.second) && Explains(link.second, comparison));
           });
  }

  Inodes files;
  Inodes directories;  // The directories that hold those files.
};

class Trial {
 public:
  Trial(uint64_t seed, Tally& tally) : random_(seed), tally_(tally) {
    // Tiny nodes make deep trees, and only a larger log has room for late binding.
    TestVolumeOptions options = TestVolumeOptions::Tiny();
    geometry_ = *options.format.store.geometry;
    geometry_.volume_bytes = kDiskBytes;
    if (random_.OneIn(2)) {
      geometry_ = Geometry::For(kDiskBytes);
      options.mount.cache_bytes = 32 * kMiB;
    }
    options.format.store = {.uuid = {1}, .geometry = geometry_};
    if (seed % 2 == 0) {
      options.format.store.space_layout = {.region_bytes = 64 * kKiB,
                                           .regions_per_directory_page = 4};
    }
    options.format.zone_bytes = random_.OneIn(2) ? 24 * kKiB : kDefaultZoneBytes;
    options_ = {.cache_bytes = options.mount.cache_bytes, .atime = AtimePolicy::kNever};
    Volume::Format(disk_, environment_, options.format);
    Live();
    Damage();
  }

  FailingDisk& disk() { return disk_; }
  Random& random() { return random_; }

  // Unless a repair has named it already, a file gives the right answers or EIO.
  void ExpectNoWrongRead(Device& device) {
    std::unique_ptr<Volume> volume;
    const int refusal = CodeOf([&] { volume = Open(device, true); });
    if (refusal != 0) {
      EXPECT_EQ(refusal, EIO);
      ++tally_["mounts refused"];
      return;
    }
    ExpectSomeState([&](Model& model) { return Unexplained(*volume, model, true); });
  }

  void ExpectScrubToNameWhatIsUnreadable() {
    std::unique_ptr<Volume> volume;
    if (CodeOf([&] { volume = Open(disk_, false); }) != 0) return;
    Problems problems;
    volume->integrity().Scrub(problems);
    tally_["scrubs that named files"] += problems.damaged().empty() ? 0 : 1;
    // Lost metadata hides the names of what lies below it.
    if (problems.text().find("metadata tree") == std::string::npos) {
      ExpectSomeState([&](Model& model) {
        const Comparison comparison(*volume, model);
        if (!comparison.wrong.empty()) return comparison.wrong.begin()->second;
        const bool exact = Named(problems.damaged(), *volume, model).files == comparison.unreadable;
        return exact ? "" : "the scrub named other files than are unreadable:\n" + problems.text();
      });
    }
    // A checkpoint that needs a lost page of the space map stops the store.
    const std::string failure = MessageOf([&] { volume->Close(); });
    EXPECT_TRUE(failure.empty() ||
                failure.find("fsck.epsfs -pf makes a new map") != std::string::npos)
        << failure;
  }

  bool Repair(Device& device) {
    return VolumeIntegrity::Repair(device, environment_, {.cache_bytes = options_.cache_bytes},
                                   repairs_);
  }

  void RepairAndExpectWholeOrNamed(Device& device) {
    ASSERT_TRUE(Repair(device)) << repairs_.text();
    for (const char* event : {"healed", "made anew", "reconnected", "newest changes are lost",
                              "log binds", "space map is lost", "using the one before"}) {
      tally_[event] += Reported(event) ? 1 : 0;
    }
    tally_["repairs that named files"] += repairs_.damaged().empty() ? 0 : 1;
    const std::unique_ptr<Volume> volume = Open(device, false);
    Problems problems;
    volume->integrity().Check(problems);
    ASSERT_EQ(problems.text(), "") << repairs_.text();
    ExpectSnapshotsWholeOrNamed(*volume);
    ExpectSomeState([&](Model& model) { return Unexplained(*volume, model, false); });
  }

 private:
  std::unique_ptr<Volume> Open(Device& device, bool read_only) {
    options_.read_only = read_only;
    return std::make_unique<Volume>(device, environment_, options_);
  }

  void ExpectSnapshotsWholeOrNamed(Volume& volume) {
    for (auto& [name, model] : snapshots_) {
      const bool named = repairs_.damaged().contains("/.snapshots/" + name) ||
                         Reported("every snapshot is lost") || Reported("using the one before");
      std::unique_ptr<Volume> snapshot;
      if (CodeOf([&] { snapshot = volume.snapshots().Open(name); }) != 0) {
        EXPECT_TRUE(named) << name << repairs_.text();
        continue;
      }
      const Comparison comparison(*snapshot, model);
      EXPECT_TRUE(comparison.wrong.empty() && (named || comparison.unreadable.empty()))
          << name << repairs_.text();
      ++tally_[named ? "snapshots named" : "snapshots whole"];
    }
  }

  bool Reported(std::string_view what) const {
    return repairs_.text().find(what) != std::string::npos;
  }

  void Live() {
    const std::unique_ptr<Volume> volume = Open(disk_, false);
    first_state_.emplace(volume->GetAttributes(kRootInode));
    last_state_ = first_state_;
    Workload workload(random_);
    const auto perform = [&](const Action& action) {
      clock_.Set(action.time);
      Perform(*volume, history_.emplace_back(action));
      last_state_->Perform(action);
    };
    const bool snapshots = random_.OneIn(3);
    for (uint64_t actions = random_.Between(100, 500); actions > 0; --actions) {
      perform(workload.Next(*last_state_));
      if (random_.OneIn(3)) executor_.RunOne(random_.Next());
      if (random_.OneIn(25)) volume->Sync();
      if (random_.OneIn(100)) volume->store().maintenance().Checkpoint();
      if (snapshots && random_.OneIn(80)) {
        volume->snapshots().Create(std::to_string(actions));
        snapshots_.emplace(std::to_string(actions), *last_state_);
      }
    }
    if (random_.OneIn(2)) return volume->Close();
    volume->Sync();
    executor_.Advance(std::chrono::seconds(1));  // Then the daemon dies.
  }

  // Damage is aimed at blocks that are in use, and at mirrors more often than their share.
  void Damage() {
    disk_.TakeBlocksRead();
    Problems problems;
    Open(disk_, true)->integrity().Check(problems);
    ASSERT_EQ(problems.text(), "");
    const std::vector<uint64_t> used = disk_.TakeBlocksRead();
    std::vector<uint64_t> mirrors;
    std::ranges::copy_if(used, std::back_inserter(mirrors), [&](uint64_t offset) {
      return offset > kDiskBytes / 2 && offset < geometry_.segments_end();
    });

    const bool both_copies = random_.OneIn(3);
    for (uint64_t count = both_copies ? random_.Between(1, 2) : 0; count > 0; --count) {
      const std::string bytes(disk_.Block(random_.Pick(mirrors)));
      if (bytes.empty()) continue;
      for (const uint64_t offset : disk_.Find(bytes)) disk_.Zero({offset, kBlockBytes});
    }
    const uint64_t count = 1 + random_.Skewed(3);
    for (uint64_t i = 0; i < count; ++i) Hit(random_.Pick(random_.OneIn(4) ? mirrors : used), used);
  }

  void Hit(uint64_t offset, const std::vector<uint64_t>& used) {
    switch (random_.Below(5)) {
      case 0:
        return disk_.FlipBit(offset, random_.Below(8 * kBlockBytes));
      case 1:
        return disk_.Zero({offset, kBlockBytes * (1 + random_.Skewed(64))});
      case 2:
        disk_.LoseWrite(offset);
        return;
      case 3:
        return disk_.MisdirectWrite(offset, random_.Pick(used));
      default:
        return disk_.MakeUnreadable(offset);
    }
  }

  std::string Unexplained(Volume& volume, Model& model, bool may_fail) const {
    const Comparison comparison(volume, model);
    if (!may_fail && !comparison.unreadable.empty()) return "a file is still unreadable";
    const Named named(repairs_.damaged(), volume, model);
    for (const auto& [inode, how] : comparison.wrong) {
      if (!named.Explains(inode, comparison)) return how;
    }
    return "";
  }

  // `objection` must accept the last state or, if a repair has said that changes are lost, an
  // earlier state.
  void ExpectSomeState(const std::function<std::string(Model&)>& objection) {
    const std::string last = objection(*last_state_);
    if (last.empty()) return;
    if (Reported("newest changes are lost")) {
      Model model = *first_state_;
      for (const Action& action : history_) {
        if (Model copy = model; objection(copy).empty()) return;
        model.Perform(action);
      }
    }
    ADD_FAILURE() << last << "\n" << repairs_.text();
  }

  Random random_;
  Tally& tally_;
  FailingDisk disk_{kDiskBytes};
  ManualExecutor executor_;
  SetClock clock_{executor_};
  const Environment environment_{clock_, executor_};
  Geometry geometry_;
  VolumeOptions options_;
  std::optional<Model> first_state_;
  std::vector<Action> history_;
  std::optional<Model> last_state_;
  std::map<std::string, Model> snapshots_;
  Problems repairs_;
};

void ExpectReached(Tally& tally, std::initializer_list<const char*> events) {
  for (const auto& [event, count] : tally) fmt::print("{}: {}\n", event, count);
  if (ReplayingOneSeed() || testing::Test::HasFailure()) return;
  for (const char* event : events) EXPECT_GT(tally[event], 0) << event;
}

TEST(RandomDamage, GivesNoWrongReadAndEachFileEndsWholeOrNamed) {
  Tally tally;
  ForEachSeed(40, [&](uint64_t seed) {
    Trial trial(seed, tally);
    trial.ExpectNoWrongRead(trial.disk());
    if (trial.random().OneIn(2)) trial.ExpectScrubToNameWhatIsUnreadable();
    trial.RepairAndExpectWholeOrNamed(trial.disk());
  });
  ExpectReached(tally,
                {"healed", "made anew", "repairs that named files", "scrubs that named files"});
}

TEST(RandomDamage, IsRepairedAndNamedThroughPowerCuts) {
  Tally tally;
  ForEachSeed(15, [&](uint64_t seed) {
    Trial trial(seed, tally);
    CrashDevice device(kDiskBytes);
    trial.disk().CopyTo(device);
    for (int cut = 0; cut < 3; ++cut) {
      device.CutPowerAfter(trial.random().Below(40));
      CodeOf([&] { trial.Repair(device); });
      tally["cuts"] += device.powered() ? 0 : 1;
      device.PowerCycle(trial.random());
      trial.ExpectNoWrongRead(device);
    }
    trial.RepairAndExpectWholeOrNamed(device);
  });
  ExpectReached(tally, {"cuts", "mounts refused", "repairs that named files"});
}

}  // namespace
}  // namespace epsfs

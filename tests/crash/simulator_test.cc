// The crash simulator: the whole stack below FUSE beside a model, under power cuts. One seed picks
// the sizes, the drive's speed, the actions, each switch between threads, each cut and the sectors
// that survive it.
#include <gtest/gtest.h>

#include <map>

#include "storage/superblock.h"
#include "tests/crash/crowd.h"
#include "tests/crash/history.h"
#include "tests/crash/interleaver.h"
#include "tests/crash/shape.h"
#include "tests/crash/syncer.h"
#include "tests/crash/timed_device.h"
#include "tests/fs/test_volume.h"
#include "tests/fs/workload.h"
#include "tests/support/crash_device.h"
#include "tests/support/errors.h"
#include "tests/support/problems.h"

namespace epsfs {
namespace {

using std::chrono::milliseconds;

constexpr int kMountsPerSeed = 25;

// How often each state was reached, over all seeds.
using Reached = std::map<std::string_view, uint64_t>;

class Trial {
 public:
  Trial(uint64_t seed, Reached& reached)
      : random_(seed),
        reached_(reached),
        shape_(random_),
        threads_(random_.Next()),
        device_(shape_.geometry.volume_bytes),
        workload_(random_, random_.Between(8, 40)) {
    constexpr std::array<uint64_t, 5> kZoneSizes = {0, 4 * kKiB, 24 * kKiB, 200 * kKiB,
                                                    kUnlimitedZoneBytes};
    Volume::Format(device_, environment(),
                   {.store = {.uuid = {1},
                              .codec = static_cast<Codec>(random_.Below(3)),
                              .geometry = shape_.geometry,
                              .space_layout = shape_.space_layout},
                    .zone_bytes = random_.Pick(kZoneSizes)});
    Mount();
    history_.emplace(volume_->GetAttributes(kRootInode));
    empty_used_bytes_ = volume_->space().total_bytes - volume_->space().available_bytes;
  }

  void Run() {
    for (int mount = 0; mount < kMountsPerSeed && !testing::Test::HasFailure(); ++mount) {
      Live();
      if (!testing::Test::HasFailure()) Recover();
    }
    if (testing::Test::HasFailure()) return;
    for (const Snapshot& snapshot : volume_->snapshots().List())
      volume_->snapshots().Delete(snapshot.name);
    RemoveAllIn(kRootInode);
    const uint64_t empty_bytes = volume_->space().total_bytes - empty_used_bytes_;
    EXPECT_EQ(MessageOf([&] { volume_->store().RequireRoom(empty_bytes - (96 * kKiB)); }), "")
        << "space was lost for good";
  }

 private:
  Environment environment() {
    return {.clock = crowd_, .executor = threads_, .log = [this](std::string_view line) {
              const bool torn = line.find("leaving out the last changes") != std::string_view::npos;
              Count("a group whose bound data was torn", torn);
              if (device_.powered() && !failed_ && !torn) ADD_FAILURE() << line;
            }};
  }

  void Mount(bool read_only = false) {
    options_ = {
        .cache_bytes = shape_.streaming ? 16 * kMiB : 96 * kKiB << random_.Below(6),
        .commit_interval = milliseconds(random_.Between(shape_.least_interval().count(), 1000)),
        .read_only = read_only,
        .discard = random_.OneIn(4),
        .logged = !random_.OneIn(8),
        .atime = AtimePolicy::kNever,
        .rangecast = !random_.OneIn(8)};
    volume_.emplace(drive_, environment(), options_);
    synced_moves_ = 0;
  }

  // Uses the volume until the power is cut.
  void Live() {
    const uint64_t fuse = random_.Skewed(150);
    if (random_.OneIn(2)) syncer_.emplace(environment(), *volume_, *history_, random_);
    for (uint64_t step = 0; device_.powered() && !testing::Test::HasFailure(); ++step) {
      if (step == fuse) device_.CutPowerAfter(random_.Skewed(24));
      try {
        Step();
      } catch (const Error& error) {
        ASSERT_FALSE(device_.powered()) << error.what();
      }
    }
    Count("a cut in another thread's fsync", syncer_ && syncer_->syncing());
    syncer_.reset();
    ExpectCommitIntervalKept(drive_.cut_time());
  }

  void Step() {
    const uint64_t choice = random_.Below(1000);
    if (choice < (refused_ ? 160 : 40) && shape_.snapshots) {
      ChangeSnapshots();
    } else if (choice < 200) {
      ActTogether();
    } else if (choice < 700) {
      Act(workload_.Next(history_->latest()));
    } else if (choice < 730) {
      ActAtomically();
    } else if (choice < 736) {
      Problems progress;
      Count("a trim", volume_->store().maintenance().Trim(progress) > 0);
    } else if (choice < 740) {
      if (!shape_.tight || random_.OneIn(20)) Grow();
    } else if (choice < 741) {
      if (!shape_.tight) Count("an upgrade", !volume_->store().maintenance().Upgrade().empty());
    } else if (choice < 900) {
      threads_.Yield();
    } else if (choice < 950) {
      Sync();
    } else if (choice < 980) {
      clock_.Sleep(milliseconds(random_.Skewed(3000)));
      if (device_.powered()) ExpectCommitIntervalKept(clock_.Now());
    } else if (choice < 997) {
      if (shape_.streaming || (shape_.tight && random_.OneIn(4))) Stream();
    } else {
      Remount();
    }
  }

  void Sync() {
    volume_->Sync();
    history_->MarkDurable();
    synced_moves_ = volume_->store().stats().moves;
  }

  // Whether the volume had no room or no power for the action.
  bool WasRefused(const Action& action, const Answer& answer) {
    if ((answer.error == EIO || answer.error == EROFS) && !device_.powered()) return true;
    if (answer.error != ENOSPC) return false;
    // Deleting what a snapshot holds frees nothing, and so can be refused.
    EXPECT_TRUE(shape_.tight &&
                (!FreesSpace(action, history_->latest()) || !volume_->snapshots().List().empty()))
        << Describe(action);
    refused_ = true;
    return true;
  }

  // False if the action was refused or failed.
  bool Act(Action action) {
    action.time = clock_.Tick();
    const Answer answer = Perform(*volume_, action);
    if (WasRefused(action, answer)) return false;
    const Answer expected = history_->Add(action, clock_.Now());
    if (answer != expected) {
      EXPECT_EQ(Describe(answer), Describe(expected)) << Describe(action);
    }
    return answer.error == 0;
  }

  // A few actions at once, sometimes beside a `df` or a trim.
  void ActTogether() {
    const auto actions = Crowd::MakeUp(workload_, history_->latest(), random_.Between(2, 5));
    const std::vector<Crowd::Pin> pins = Crowd::PinsFor(actions, history_->latest());
    if (!std::ranges::all_of(pins, [&](const Crowd::Pin& pin) { return Act(pin.take); })) return;
    std::vector<Crowd::Call> calls = crowd_.Perform(*volume_, actions, [&] {
      Problems progress;
      const int error = CodeOf([&] {
        if (random_.OneIn(4)) volume_->space();
        if (random_.OneIn(20)) volume_->store().maintenance().Trim(progress);
      });
      EXPECT_TRUE(error == 0 || !device_.powered()) << error;
    });
    std::erase_if(calls, [&](const auto& call) { return WasRefused(call.action, call.answer); });
    Count("a call that overtook another", crowd_.AddTo(*history_, std::move(calls)));
    for (const Crowd::Pin& pin : pins) Act(pin.release);
  }

  // A few actions as one, which is sometimes given up, too large or too much for the volume.
  void ActAtomically() {
    Model model = history_->latest();
    std::vector<Action> actions;
    const bool give_up = random_.OneIn(5);
    const int error = CodeOf([&] {
      volume_->Atomically([&] {
        for (uint64_t count = random_.Between(2, 12); count > 0; --count) {
          Action action = workload_.Next(model);
          action.time = clock_.Tick();
          // Atomically does not undo pins, so each pin that is taken is given back.
          if (action.verb == Verb::kForget || action.verb == Verb::kCreateTemporary) continue;
          const Answer answer = Perform(*volume_, action);
          if (answer.error == E2BIG || answer.error == ENOSPC || !device_.powered()) {
            if (answer.error != 0) Fail(answer.error, "refused");
          }
          ASSERT_EQ(Describe(answer), Describe(model.Perform(actions.emplace_back(action))))
              << Describe(action);
          if (!Pins(action) || !answer.attributes) continue;
          actions.push_back({.verb = Verb::kForget,
                             .inode = answer.attributes->number,
                             .length = 1,
                             .time = action.time});
          Perform(*volume_, actions.back());
          model.Perform(actions.back());
        }
        if (give_up) Fail(ECANCELED, "given up");
      });
    });
    Count("an atomic batch", error == 0);
    Count("an atomic batch given up", error == ECANCELED);
    Count("an atomic batch too large", error == E2BIG);
    EXPECT_TRUE(error == 0 || error == ECANCELED || error == E2BIG ||
                (error == ENOSPC && shape_.tight) || !device_.powered())
        << error;
    if (error == 0) history_->AddAtomically(actions, clock_.Now());
  }

  void ChangeSnapshots() {
    const std::vector<Snapshot> snapshots = volume_->snapshots().List();
    if (snapshots.size() <= random_.Below(6)) {
      unsure_ = "a cut while taking a snapshot";
      const std::string name = std::to_string(random_.Next());
      taken_.emplace(name, history_->latest());
      const int error = CodeOf([&] { volume_->snapshots().Create(name); });
      if (error == 0) history_->MarkDurable();
      EXPECT_TRUE(error == 0 || (error == ENOSPC && shape_.tight) || !device_.powered()) << error;
    } else if (!random_.OneIn(3)) {
      unsure_ = "a cut while deleting a snapshot";
      Count("a snapshot deleted on a full volume", refused_);
      volume_->snapshots().Delete(random_.Pick(snapshots).name);
    } else {
      GoBackAndForth(snapshots);
    }
    if (!device_.powered()) return;
    unsure_ = {};
    certain_ = volume_->snapshots().List();
  }

  // Rolls back to a snapshot, and then receives a later one, which the rollback has discarded.
  void GoBackAndForth(const std::vector<Snapshot>& snapshots) {
    const size_t position = random_.Below(snapshots.size());
    const std::string& base = snapshots[position].name;
    const std::string& newest = snapshots.back().name;
    std::string stream;
    if (base != newest)
      volume_->snapshots().Send(newest, base, [&](std::string_view bytes) { stream += bytes; });
    Close();
    Unmount();
    device_.CutPowerAfter(random_.Skewed(120));
    const auto reach = [&](const std::string& name, std::string_view cut, const auto& work) {
      unsure_ = cut;
      history_->ExpectJumpTo(taken_.at(name));
      const int error = CodeOf(work);
      if (!device_.powered()) return false;
      EXPECT_TRUE(error == 0 || (error == ENOSPC && shape_.tight && name != base)) << error;
      history_->EndJump(error == 0);
      return true;
    };
    if (!reach(base, "a cut while rolling back",
               [&] { VolumeSnapshots::RollBack(drive_, environment(), base); }))
      return;
    certain_.resize(position + 1);
    if (!stream.empty() && !reach(newest, "a cut while receiving", [&] {
          VolumeSnapshots::Receive(drive_, environment(), SourceOf(stream));
        })) {
      return;
    }
    Mount();
  }

  // A snapshot that was being made or deleted at the cut may exist or not.
  void CheckSnapshots() {
    const std::vector<Snapshot> snapshots = volume_->snapshots().List();
    if (std::exchange(unsure_, {}).empty()) {
      EXPECT_TRUE(std::ranges::equal(snapshots, certain_, {}, &Snapshot::name, &Snapshot::name));
    }
    certain_ = snapshots;
    for (const Snapshot& snapshot : snapshots) {
      EXPECT_EQ(Dump(*volume_->snapshots().Open(snapshot.name)), taken_.at(snapshot.name).Dump());
    }
    std::erase_if(taken_, [&](const auto& one) {
      return std::ranges::count(snapshots, one.first, &Snapshot::name) == 0;
    });
  }

  void Grow() {
    const Geometry old = ReadSuperblock(device_).geometry;
    Geometry wanted = old;
    wanted.volume_bytes =
        std::max(RoundDown(old.volume_bytes + kMiB + random_.Skewed(16 * kMiB), kBlockBytes),
                 device_.size_bytes());
    // The sizes stay small, so that the trees stay deep and the log still wraps.
    if (!random_.OneIn(3)) wanted.log_bytes += random_.Between(1, 32) * kBlockBytes;
    if (old.node_bytes == shape_.geometry.node_bytes && random_.OneIn(4)) {
      wanted.node_bytes += wanted.node_bytes / 2;
      wanted.segment_bytes += wanted.segment_bytes / 2;
      wanted.volume_bytes += RoundUp(8 * old.node_bytes, kBlockBytes);  // It must hold 16 nodes.
    }
    growing_ = true;
    const std::string obstacle = volume_->store().maintenance().Grow(wanted);
    EXPECT_TRUE(obstacle.empty() || shape_.tight) << obstacle;
    Count("a log made longer", obstacle.empty() && wanted.log_bytes > old.log_bytes);
    growing_ = false;
  }

  // Writes a file from its start, for long enough to be bound late.
  void Stream() {
    const Action create{
        .verb = Verb::kCreate, .inode = kRootInode, .name = "stream", .mode = S_IFREG | 0644};
    Act(create);
    const auto& entries = history_->latest().nodes().at(kRootInode).entries;
    if (!entries.contains(create.name)) return;
    Action write{.verb = Verb::kWrite, .inode = entries.at(create.name)};
    const bool compressible = random_.OneIn(4);
    // A flood is more than the slowest drives can write in a commit interval.
    const bool flood = !shape_.tight && shape_.drive.bytes_per_second < 5'000'000;
    // A call of a whole MiB is packed at once. Only a streaming shape takes that much as one write.
    const uint64_t call_bytes = shape_.streaming && random_.OneIn(3) ? kMiB : 32 * kKiB;
    for (; write.offset < (flood ? 4200 : 1100) * kKiB; write.offset += write.bytes.size()) {
      write.bytes = random_.Bytes(compressible ? 100 : call_bytes);
      write.bytes.resize(call_bytes, write.bytes.front());
      // The write that completes the run binds it.
      const bool cut = write.offset + write.bytes.size() == kMiB && !flood && random_.OneIn(3);
      if (cut) device_.CutPowerAtNextFlush();
      if (!Act(write)) break;
      if (cut) Sync();
    }
    if (flood && random_.OneIn(2)) {
      device_.CutPowerAtNextFlush();
      Sync();
    } else if (random_.OneIn(2)) {
      Act({.verb = Verb::kTruncate, .inode = write.inode});
    } else if (device_.powered() && random_.OneIn(2)) {
      device_.CutPowerAfter(random_.Below(4));
      Sync();
    }
  }

  // Without the log, the interval holds only on a drive that takes no time.
  void ExpectCommitIntervalKept(Duration now) {
    if (!options_.logged && shape_.drive.latency != Duration()) return;
    history_->MarkDurable(now - options_.commit_interval);
  }

  void Close() {
    syncer_.reset();
    volume_->Close();
    history_->MarkDurable();
  }

  void Remount() {
    Close();
    const uint64_t available_bytes = volume_->space().available_bytes;
    Unmount();
    Mount();
    if (!device_.powered()) return;
    device_.CutPowerAfter(UINT64_MAX);
    EXPECT_EQ(volume_->space().available_bytes, available_bytes) << "space leaked in memory";
    history_->Reconcile(*volume_);
    device_.CutPowerAfter(random_.Skewed(24));
  }

  void Unmount() {
    const StoreStats store = volume_->store().stats();
    const VolumeStats volume = volume_->stats();
    Count("a writer that was held back", store.stalls > 0);
    Count("a replay", store.replayed_groups > 0);
    Count("a wrap of the log", store.log_wraps > 0);
    Count("late binding", store.bound_bytes > 0);
    Count("a binding to nothing", store.bound_to_nothing > 0);
    Count("a tree of three levels", store.tree_height[0] >= 3 || store.tree_height[1] >= 3);
    Count("a region of the space map unloaded", store.region_unloads > 0);
    Count("a zone split", volume.zone_splits > 0);
    Count("a zone merge", volume.zone_merges > 0);
    Count("an orphan reclaimed by recovery", volume.recovered_orphans > 0);
    volume_.reset();
  }

  void Recover() {
    if (volume_) {
      const StoreStats stats = volume_->store().stats();
      Count("a cut in a checkpoint", stats.checkpointing);
      Count("a cut while growing", std::exchange(growing_, false));
      Count("a cut with unbound entries", stats.unbound_segments > 0);
      Count("a cut with a zone move unsynced", stats.moves > synced_moves_);
      Count("a cut on a full volume", std::exchange(refused_, false));
      if (random_.OneIn(16)) InspectFailedVolume();
      Unmount();
      failed_ = false;
    }
    if (!unsure_.empty()) Count(unsure_);
    Count("a cut on a volume with snapshots", shape_.snapshots);
    Count("a cut on a drive of under 10 MB/s", shape_.drive.bytes_per_second < 10'000'000);
    while (!PowerUpAndMount()) Count("a cut during recovery");
    if (testing::Test::HasFailure()) return;
    Count("an action lost", history_->Reconcile(*volume_) > 0);
    EXPECT_EQ(volume_->space().used_inodes, history_->latest().nodes().size());
    CheckSnapshots();
    Problems problems;
    volume_->integrity().Check(problems);
    EXPECT_EQ(problems.text(), "");
  }

  // As if one write had failed: the volume is read-only, and still shows all that it accepted.
  void InspectFailedVolume() {
    threads_.Settle();
    failed_ = true;
    device_.KeepCache();
    Count("reading after a failed write");
    EXPECT_TRUE(volume_->store().read_only());
    EXPECT_EQ(CodeOf([&] { volume_->Sync(); }), EIO);
    EXPECT_EQ(Dump(*volume_), history_->latest().Dump());
  }

  // False if the power went again.
  bool PowerUpAndMount() {
    volume_.reset();
    const bool killed = random_.OneIn(10);
    killed ? device_.KeepCache() : device_.PowerCycle(random_);
    Count(killed ? "the daemon's death" : "a power cut");
    if (random_.OneIn(4)) device_.CutPowerAfter(random_.Skewed(16));
    std::optional<std::string> seen_read_only;
    const std::string failure = MessageOf([&] {
      if (random_.OneIn(16)) {
        Mount(true);
        seen_read_only = Dump(*volume_);
      }
      Mount();
    });
    device_.CutPowerAfter(UINT64_MAX);
    if (!device_.powered()) return false;
    EXPECT_EQ(failure, "");
    if (failure.empty() && seen_read_only) {
      EXPECT_EQ(Dump(*volume_), *seen_read_only);
    }
    return true;
  }

  void RemoveAllIn(InodeNumber directory) {
    const Model& model = history_->latest();
    for (const auto& [name, inode] : std::map(model.nodes().at(directory).entries)) {
      const bool is_directory = model.nodes().at(inode).attributes.is_directory();
      if (is_directory) RemoveAllIn(inode);
      Act({.verb = is_directory ? Verb::kRemoveDirectory : Verb::kUnlink,
           .inode = directory,
           .name = name});
    }
  }

  void Count(std::string_view state, bool occurred = true) { reached_[state] += occurred ? 1 : 0; }

  Random random_;
  Reached& reached_;
  const Shape shape_;
  Interleaver threads_;
  SetClock clock_{threads_};
  Crowd crowd_{clock_, threads_};
  CrashDevice device_;
  TimedDevice drive_{device_, threads_, shape_.drive};
  Workload workload_;
  std::optional<History> history_;
  VolumeOptions options_;
  uint64_t empty_used_bytes_ = 0;
  uint64_t synced_moves_ = 0;
  std::map<std::string, Model> taken_;  // What each snapshot must hold, if it exists.
  std::vector<Snapshot> certain_;
  std::string_view unsure_;  // The kind of cut that met a change to the snapshots, if any.
  bool growing_ = false;
  bool refused_ = false;  // Since the last cut.
  bool failed_ = false;   // The device has power again, and the volume has not been remounted.
  std::optional<Volume> volume_;
  std::optional<Syncer> syncer_;
};

TEST(Simulator, AfterAnyPowerCutAVolumeIsSoundAndHoldsAPrefixThatCoversWhatWasDurable) {
  Reached reached;
  for (const char* state :
       {"a cut during recovery", "reading after a failed write", "a cut while taking a snapshot",
        "a cut while deleting a snapshot", "a cut while rolling back", "a cut while receiving"}) {
    reached[state] = 0;
  }
  ForEachSeed(40, [&](uint64_t seed) { Trial(seed, reached).Run(); });
  for (const auto& [state, times] : reached) {
    fmt::print("{:>8}  {}\n", times, state);
    EXPECT_TRUE(times > 0 || ReplayingOneSeed() || HasFailure()) << state << " never occurred";
  }
}

}  // namespace
}  // namespace epsfs

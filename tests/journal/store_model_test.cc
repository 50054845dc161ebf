#include "tests/journal/store_model.h"

#include <gtest/gtest.h>

#include <deque>

#include "base/error.h"
#include "base/manual_executor.h"
#include "tests/support/crash_device.h"
#include "tests/support/problems.h"

namespace epsfs {
namespace {

// How often each rare state was reached, over all seeds.
using Reached = std::map<std::string, uint64_t>;

class Trial {
 public:
  Trial(uint64_t seed, Reached& reached)
      : random_(seed),
        reached_(reached),
        geometry_(TinyGeometry(random_, random_.OneIn(3) ? 0 : 32 * kMiB)),
        device_(geometry_.volume_bytes),
        maker_(random_, geometry_.segment_bytes) {
    const SpaceLayout paged{.region_bytes = 128 * kKiB, .regions_per_directory_page = 4};
    Store::Format(device_, executor_.environment(),
                  {.uuid = {static_cast<uint8_t>(seed)},
                   .codec = static_cast<Codec>(random_.Below(3)),
                   .geometry = geometry_,
                   .space_layout = seed % 2 == 0 ? paged : SpaceLayout::Flat(geometry_)});
    Open();
  }

  void Run(int steps) {
    for (int step = 0; step < steps && !testing::Test::HasFailure(); ++step) {
      try {
        Step();
      } catch (const Error& error) {
        ASSERT_FALSE(device_.powered()) << error.what();
      }
      if (!device_.powered()) Recover();
    }
    Count();
  }

 private:
  void Open() {
    store_.emplace(device_, executor_.environment(),
                   StoreOptions{.memory_bytes = 64 * kKiB << random_.Below(7)});
  }

  void Step() {
    const uint64_t choice = random_.Below(1000);
    if (choice < 600) {
      Apply();
    } else if (choice < 780) {
      Query();
    } else if (choice < 940) {
      executor_.RunOne(random_.Next());
    } else if (choice < 985) {
      store_->Sync();
      AllDurable();
    } else if (choice < 990) {
      executor_.Advance(std::chrono::seconds(random_.Between(1, 2)));
      if (device_.powered()) AllDurable();
    } else if (choice < 998) {
      device_.CutPowerAfter(random_.Skewed(60));
    } else {
      store_->Close();
      AllDurable();
      Recover();
    }
  }

  void Apply() {
    store_->Pace();
    pending_.push_back(maker_.Next(model_));
    try {
      store_->Apply(pending_.back(), static_cast<Urgency>(random_.Below(2)));
    } catch (const Error& error) {
      if (error.code() != ENOSPC) throw;
      ++reached_["a full volume"];
      pending_.back().Clear();
      pending_.back().Rangecast(Index::kData, maker_.AnyRange());
      store_->Apply(pending_.back(), Urgency::kFree);
    }
    ApplyToModel(pending_.back(), model_);
  }

  void Query() {
    const Index index = random_.Pick(kIndexes);
    const std::string key = maker_.AnyKey();
    std::string value;
    ASSERT_EQ(store_->reader().Get(index, key, value), model_[index].contains(key)) << key;
    ASSERT_TRUE(!model_[index].contains(key) || value == model_[index][key]) << key;

    const KeyRange range = maker_.AnyRange();
    auto expected = model_[index].lower_bound(range.begin);
    for (Cursor cursor = store_->reader().Scan(index, range, random_.Skewed(100)); cursor.Next();
         ++expected) {
      ASSERT_TRUE(expected != model_[index].end()) << cursor.key();
      ASSERT_EQ(cursor.key(), expected->first);
      ASSERT_TRUE(cursor.value() == expected->second) << cursor.key();
    }
    ASSERT_TRUE(expected == model_[index].end() || !range.Contains(expected->first));
  }

  void AllDurable() {
    for (; !pending_.empty(); pending_.pop_front()) ApplyToModel(pending_.front(), durable_);
  }

  void Recover() {
    Count();
    for (store_.reset(); !store_;) {
      random_.OneIn(4) ? device_.KeepCache() : device_.PowerCycle(random_);
      if (random_.OneIn(4)) device_.CutPowerAfter(random_.Skewed(20));
      try {
        Open();
      } catch (const Error& error) {
        ASSERT_FALSE(device_.powered()) << error.what();
        ++reached_["a cut during recovery"];
      }
    }
    device_.KeepCache();
    model_ = DumpStore(*store_);
    for (; durable_ != model_; pending_.pop_front()) {
      ASSERT_FALSE(pending_.empty()) << "the store holds no prefix of its batches";
      ApplyToModel(pending_.front(), durable_);
    }
    reached_["a batch lost to a cut"] += pending_.size();
    pending_.clear();
    Problems problems;
    store_->integrity().Check(problems);
    ASSERT_EQ(problems.text(), "");
  }

  void Count() {
    if (!store_) return;
    const StoreStats stats = store_->stats();
    reached_["replay"] += stats.replayed_groups;
    reached_["a wrap of the log"] += stats.log_wraps;
    reached_["a move"] += stats.moves;
    reached_["late binding"] += stats.bound_bytes;
    reached_["a binding to nothing"] += stats.bound_to_nothing;
    reached_["Pac-Man"] += stats.devoured_messages;
    reached_["pruning"] += stats.pruned_segments;
    reached_["a split"] += stats.node_splits;
    reached_["a merge"] += stats.node_merges;
    reached_["an eviction"] += stats.cache_evictions;
    reached_["a tree of four levels"] += stats.tree_height[1] >= 4 ? 1 : 0;
  }

  Random random_;
  Reached& reached_;
  const Geometry geometry_;
  CrashDevice device_;
  ManualExecutor executor_;
  BatchMaker maker_;
  std::optional<Store> store_;
  StoreModel model_;
  StoreModel durable_;
  std::deque<Batch> pending_;  // What `durable_` lacks.
};

TEST(StoreModel, HoldsAPrefixOfItsBatchesThatCoversEverySync) {
  Reached reached{{"a full volume", 0}, {"a cut during recovery", 0}};
  ForEachSeed(24, [&](uint64_t seed) { Trial(seed, reached).Run(2500); });
  if (ReplayingOneSeed() || HasFailure()) return;
  for (const auto& [state, times] : reached) EXPECT_GT(times, 0) << state << " never occurred";
}

}  // namespace
}  // namespace epsfs

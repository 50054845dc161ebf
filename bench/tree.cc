// Google Benchmark cases for the store alone, on a device in memory. In most cases the store's
// memory is a fraction of its contents, so that the cases include flushes and cache misses.
#include <benchmark/benchmark.h>
#include <fmt/format.h>

#include <random>

#include "base/error.h"
#include "base/thread_pool.h"
#include "journal/store.h"
#include "storage/devices/ram_device.h"

namespace epsfs::bench {
namespace {

constexpr uint64_t kKeys = 500'000;
constexpr size_t kValueBytes = 200;
constexpr uint64_t kKeysPerRange = 100;

class Tree {
 public:
  explicit Tree(uint64_t memory_bytes = 32 * kMiB) {
    Store::Format(device_, environment_, {.uuid = {1}});
    store_.emplace(device_, environment_, StoreOptions{.memory_bytes = memory_bytes});
    noise_.resize(kMiB);
    for (char& byte : noise_) byte = static_cast<char>(random_());
  }

  static std::string Key(uint64_t number) { return fmt::format("k{:015}", number); }

  Store& store() { return *store_; }
  uint64_t Any(uint64_t limit = kKeys) { return random_() % limit; }
  std::string_view Value(size_t size = kValueBytes) {
    return std::string_view(noise_).substr(Any(noise_.size() - size), size);
  }

  // Makes what `fill` puts in a batch.
  void Change(const auto& fill, Urgency urgency = Urgency::kGrow) {
    batch_.Clear();
    fill(batch_);
    store_->Pace();
    store_->Apply(batch_, urgency);
  }

  void Insert(uint64_t number) {
    Change([&](Batch& batch) { batch.Insert(Index::kData, Key(number), Value()); });
  }

  // The even keys, so that as many are absent between them.
  void Fill() {
    for (uint64_t i = 0; i < kKeys; ++i) Insert(2 * i);
    store_->maintenance().Checkpoint();
  }

  // Times `step` for each iteration, and a checkpoint after the last.
  void Measure(benchmark::State& state, const auto& step) {
    device_.TakeTraffic();
    benchmark::IterationCount done = 0;
    for ([[maybe_unused]] const auto iteration : state) {
      step(static_cast<uint64_t>(done));
      if (++done == state.max_iterations) store_->maintenance().Checkpoint();
    }
    const RamDevice::Traffic traffic = device_.TakeTraffic();
    const auto each = [](uint64_t bytes) {
      return benchmark::Counter(static_cast<double>(bytes), benchmark::Counter::kAvgIterations);
    };
    state.counters["read_bytes"] = each(traffic.read_bytes);
    state.counters["written_bytes"] = each(traffic.written_bytes);
  }

 private:
  SystemClock clock_;
  ThreadPool pool_;
  const Environment environment_{clock_, pool_};
  RamDevice device_{8 * kGiB};
  std::optional<Store> store_;
  std::mt19937_64 random_{1};
  std::string noise_;
  Batch batch_;
};

void InsertInOrder(benchmark::State& state) {
  Tree tree;
  tree.Measure(state, [&](uint64_t i) { tree.Insert(i); });
}

void InsertAtRandom(benchmark::State& state) {
  Tree tree;
  tree.Fill();
  tree.Measure(state, [&](uint64_t) { tree.Insert(tree.Any(2 * kKeys)); });
}

void PatchAtRandom(benchmark::State& state) {
  Tree tree;
  tree.Fill();
  tree.Measure(state, [&](uint64_t) {
    tree.Change([&](Batch& batch) {
      batch.Patch(Index::kData, Tree::Key(2 * tree.Any()), tree.Any(kValueBytes - 4),
                  tree.Value(4));
    });
  });
}

void Get(benchmark::State& state, bool present) {
  Tree tree;
  tree.Fill();
  std::string value;
  tree.Measure(state, [&](uint64_t) {
    const std::string key = Tree::Key((2 * tree.Any()) + (present ? 0 : 1));
    EPSFS_ASSERT(tree.store().reader().Get(Index::kData, key, value) == present);
  });
}

// Unlike Get, which mostly misses the cache, this has the whole tree in the cache.
void GetCached(benchmark::State& state, bool present) {
  Tree tree(kGiB);
  tree.Fill();
  std::string value;
  for (uint64_t i = 0; i < 2 * kKeys; ++i) {
    tree.store().reader().Get(Index::kData, Tree::Key(2 * (i % kKeys)), value);
  }
  tree.Measure(state, [&](uint64_t) {
    const std::string key = Tree::Key((2 * tree.Any()) + (present ? 0 : 1));
    EPSFS_ASSERT(tree.store().reader().Get(Index::kData, key, value) == present);
  });
}

void ScanNextKey(benchmark::State& state) {
  Tree tree;
  tree.Fill();
  Cursor cursor = tree.store().reader().Scan(Index::kData, KeyRange::All());
  tree.Measure(state, [&](uint64_t) { EPSFS_ASSERT(cursor.Next()); });
}

void Rangecast100Keys(benchmark::State& state) {
  Tree tree;
  tree.Fill();
  tree.Measure(state, [&](uint64_t i) {
    tree.Change(
        [&](Batch& batch) {
          batch.Rangecast(Index::kData, {.begin = Tree::Key(2 * i * kKeysPerRange),
                                         .end = Tree::Key(2 * (i + 1) * kKeysPerRange)});
          batch.ExpectGarbage(kKeysPerRange * kValueBytes);
        },
        Urgency::kFree);
  });
}

// The counts are fixed, because what an operation costs depends on how many went before it.
BENCHMARK(InsertInOrder)->Iterations(kKeys)->UseRealTime();
BENCHMARK(InsertAtRandom)->Iterations(kKeys)->UseRealTime();
BENCHMARK(PatchAtRandom)->Iterations(kKeys)->UseRealTime();
BENCHMARK_CAPTURE(Get, Present, true)->Iterations(kKeys / 10)->UseRealTime();
BENCHMARK_CAPTURE(Get, Absent, false)->Iterations(kKeys / 10)->UseRealTime();
BENCHMARK_CAPTURE(GetCached, Present, true)->Iterations(kKeys)->UseRealTime();
BENCHMARK_CAPTURE(GetCached, Absent, false)->Iterations(kKeys)->UseRealTime();
BENCHMARK(ScanNextKey)->Iterations(kKeys)->UseRealTime();
BENCHMARK(Rangecast100Keys)->Iterations(kKeys / kKeysPerRange)->UseRealTime();

}  // namespace
}  // namespace epsfs::bench

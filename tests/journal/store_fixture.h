// A fresh store on a RAM device for each test. Background work runs only when a test advances time.
#pragma once

#include <fmt/format.h>
#include <gtest/gtest.h>

#include <optional>

#include "base/manual_executor.h"
#include "journal/store.h"
#include "storage/devices/ram_device.h"
#include "tests/journal/store_model.h"
#include "tests/support/errors.h"
#include "tests/support/problems.h"

namespace epsfs {

inline std::string Key(uint64_t number, std::string_view prefix = "a") {
  return fmt::format("{}{:06}", prefix, number);
}

class StoreTest : public testing::Test {
 protected:
  StoreTest() {
    Store::Format(device, executor.environment(), {.uuid = {1}});
    Reopen();
  }

  void Reopen(const StoreOptions& options = {.memory_bytes = 32 * kMiB}) {
    store.reset();
    device.TakeTraffic();
    store.emplace(device, executor.environment(), options);
  }

  void Put(uint64_t number) {
    Batch batch;
    batch.Insert(Index::kData, Key(number), "value");
    store->Apply(batch, Urgency::kGrow);
  }

  // A MiB of blocks, bound late.
  void PutRun(uint64_t run) {
    Batch batch;
    for (uint64_t i = run * 256; i < (run + 1) * 256; ++i) {
      batch.Insert(Index::kData, Key(i), random.Bytes(4096));
    }
    batch.BindLate(Index::kData, {.begin = Key(run * 256), .end = Key((run + 1) * 256)}, 256, 4096);
    store->Apply(batch, Urgency::kGrow);
  }

  void DeleteAll() {
    Batch batch;
    batch.Rangecast(Index::kData, KeyRange::All());
    batch.ExpectGarbage(kMiB);
    store->Apply(batch, Urgency::kFree);
  }

  void ZeroFrame(uint64_t number) {
    const IoBuffer block(kBlockBytes);
    std::ranges::fill(block.span(), '\0');
    device.Write(kMarginBytes + (number * kBlockBytes), block.span());
  }

  size_t Keys() const { return DumpStore(*store)[Index::kData].size(); }

  Random random{1};
  ManualExecutor executor;
  RamDevice device{256 * kMiB};
  std::optional<Store> store;
};

}  // namespace epsfs

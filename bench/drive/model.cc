#include "bench/drive/model.h"

#include <algorithm>
#include <cmath>

#include "base/error.h"
#include "base/units.h"

namespace epsfs::bench {
namespace {

// 500 GB at 7200 rpm, with no cache. The volume lies at its start.
class HardDisk final : public DriveModel {
 public:
  size_t queue_depth() const override { return 32; }

  Seconds Serve(const Transfer& transfer) override {
    free_at_ = std::max(free_at_, transfer.arrival) + Positioning(transfer.offset) +
               Passing(transfer.size_bytes);
    head_ = transfer.offset + transfer.size_bytes;
    return free_at_;
  }

 private:
  static constexpr double kCapacityBytes = 500e9;
  static constexpr double kBytesPerSecond = 125e6;
  static constexpr Seconds kHalfTurn{60.0 / 7200 / 2};
  // Together these make the mean seek between two random places 8.5 ms.
  static constexpr Seconds kSettle{0.001};
  static constexpr Seconds kStroke{0.014};

  static Seconds Passing(uint64_t bytes) {
    return Seconds(static_cast<double>(bytes) / kBytesPerSecond);
  }

  Seconds Positioning(uint64_t offset) const {
    const uint64_t distance = std::max(offset, head_) - std::min(offset, head_);
    const Seconds jump =
        kSettle + kStroke * std::sqrt(static_cast<double>(distance) / kCapacityBytes) + kHalfTurn;
    // A short gap ahead passes under the head sooner than a jump would end.
    return offset >= head_ ? std::min(jump, Passing(distance)) : jump;
  }

  uint64_t head_ = 0;
  Seconds free_at_{};
};

// A network volume that is sold by its IOPS and its throughput. Latencies overlap.
class CloudVolume final : public DriveModel {
 public:
  size_t queue_depth() const override { return 1; }

  Seconds Serve(const Transfer& transfer) override {
    const auto operations = static_cast<double>(DivideUp(transfer.size_bytes, kOperationBytes));
    const Seconds share(std::max(operations / kOperationsPerSecond,
                                 static_cast<double>(transfer.size_bytes) / kBytesPerSecond));
    free_at_ = std::max(free_at_, transfer.arrival) + share;
    return free_at_ + kLatency;
  }

 private:
  static constexpr uint64_t kOperationBytes = 256 * kKiB;
  static constexpr double kOperationsPerSecond = 3000;
  static constexpr double kBytesPerSecond = 125.0 * kMiB;
  static constexpr Seconds kLatency{0.0005};

  Seconds free_at_{};
};

// A drive at the far end of a network. Every request takes as long, however many are in flight.
class DistantVolume final : public DriveModel {
 public:
  size_t queue_depth() const override { return 1; }
  Seconds Serve(const Transfer& transfer) override { return transfer.arrival + kLatency; }

 private:
  static constexpr Seconds kLatency{0.008};
};

}  // namespace

std::unique_ptr<DriveModel> MakeDriveModel(std::string_view name) {
  if (name == "hdd") return std::make_unique<HardDisk>();
  if (name == "cloud") return std::make_unique<CloudVolume>();
  if (name == "distant") return std::make_unique<DistantVolume>();
  Fail(EINVAL, "no drive is called {}: there are hdd, cloud and distant", name);
}

}  // namespace epsfs::bench

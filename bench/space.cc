// The space map is the one thing that a mount keeps in memory, and reads, whole. This prints how
// many extents a volume's map has, and what each costs in a map of millions.
//
//   bench-space VOLUME
#include <fmt/format.h>
#include <malloc.h>

#include "base/manual_executor.h"
#include "base/thread_pool.h"
#include "journal/checkpoint/manifest.h"
#include "lib/open_volume.h"
#include "storage/devices/ram_device.h"

namespace epsfs {
namespace {

constexpr uint64_t kExtents = 4'000'000;

uint64_t CountExtents(const std::string& volume, const Environment& environment) {
  const std::unique_ptr<Device> device = lib::OpenVolumeDevice(volume, LockedDevice::Access::kRead);
  FailStopDevice guarded(*device, environment, /*read_only=*/true);
  const Superblock superblock = ReadSuperblock(guarded);
  SegmentReader reader(guarded, environment, superblock.geometry);
  uint64_t count = 0;
  Manifest::Read(superblock.manifest, superblock.geometry, reader)
      .space_map.used()
      .ForEachIn(kEverywhere, [&](Extent) { ++count; });
  return count;
}

// Each extent is followed by a hole with whole blocks, which costs the allocator the most.
std::string SaveLargeMap(Device& device, const Geometry& geometry, Executor& executor) {
  SpaceMap map(geometry);
  for (uint64_t i = 0; i < kExtents; ++i) {
    const Extent extent{.offset = kGiB + (i * 2 * kMiB), .bytes = kMiB + (i * 7919 % (900 * kKiB))};
    map.Add({.primary = {extent}});
  }
  Allocator allocator(geometry);
  Reservation reservation(allocator);
  SegmentWriter writer({device, allocator, executor, Codec::kLz4}, reservation);
  std::string directory;
  Encoder out(directory);
  map.Save(writer, CheckpointNumber{1}, out);
  writer.Finish();
  return directory;
}

void Measure(const std::string& volume) {
  ManualExecutor executor;
  const uint64_t extents = CountExtents(volume, executor.environment());
  const Geometry geometry = Geometry::For(100 * kKiB * kGiB);
  RamDevice ram(geometry.volume_bytes);
  const std::string directory = SaveLargeMap(ram, geometry, executor);
  FailStopDevice device(ram, executor.environment(), /*read_only=*/true);
  SegmentReader reader(device, executor.environment(), geometry);

  const SystemClock clock;
  const size_t heap_bytes = mallinfo2().uordblks;
  const Duration start = clock.Now();
  Decoder in(directory, "the directory");
  const SpaceMap map(geometry, in, reader);
  Allocator allocator(geometry);
  map.used().ForEachIn(kEverywhere, [&](Extent extent) { allocator.Claim(extent); });
  const std::chrono::duration<double> time = clock.Now() - start;
  fmt::print("{{\"extents\": {}, \"bytes_each\": {}, \"seconds_each\": {}}}\n", extents,
             (mallinfo2().uordblks - heap_bytes) / kExtents, time.count() / kExtents);
}

}  // namespace
}  // namespace epsfs

int main(int count, char** words) {
  try {
    if (count != 2) throw std::invalid_argument("it takes one operand, a volume");
    epsfs::Measure(words[1]);
  } catch (const std::exception& error) {
    fmt::print(stderr, "bench-space: {}\n", error.what());
    return 1;
  }
}

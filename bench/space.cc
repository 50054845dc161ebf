// What the space map costs a mount.
//
//   bench-space VOLUME           Prints how many extents the volume's map has, and what each would
//                                cost at the opening of a flat map of millions.
//   bench-space --crowd VOLUME   Fills the map of a new volume of 4 TiB or more with small extents,
//                                opens the volume, and prints what that took. It writes 32 KiB for
//                                each GiB of the volume, and leaves the volume full.
#include <fmt/format.h>
#include <malloc.h>

#include "base/thread_pool.h"
#include "journal/checkpoint/manifest.h"
#include "journal/store.h"
#include "lib/open_volume.h"
#include "storage/devices/ram_device.h"
#include "tests/support/crowded_volume.h"

namespace epsfs {
namespace {

constexpr uint64_t kExtents = 4'000'000;

// Measures the time and the heap that the work since its construction has taken.
class Meter {
 public:
  double seconds() const { return std::chrono::duration<double>(clock_.Now() - start_).count(); }
  uint64_t heap_bytes() const { return SaturatingSub(HeapBytes(), start_heap_bytes_); }

 private:
  static uint64_t HeapBytes() { return mallinfo2().uordblks + mallinfo2().hblkhd; }

  const SystemClock clock_;
  const uint64_t start_heap_bytes_ = HeapBytes();
  const Duration start_ = clock_.Now();
};

uint64_t CountExtents(const std::string& volume, const Environment& environment) {
  const std::unique_ptr<Device> device = lib::OpenVolumeDevice(volume, LockedDevice::Access::kRead);
  FailStopDevice guarded(*device, environment, /*read_only=*/true);
  const Superblock superblock = ReadSuperblock(guarded);
  SegmentReader reader(guarded, environment, superblock.geometry);
  return Manifest::Read(superblock.manifest, superblock.geometry, reader)
      .space_map.ReadAll()
      .size();
}

// Each extent is followed by a hole, which costs the allocator the most.
SpaceDirectory SaveLargeFlatMap(Device& device, const Geometry& geometry, SegmentReader& reader) {
  SpaceMap map(SpaceLayout::Flat(geometry), reader);
  for (uint64_t i = 0; i < kExtents; ++i) {
    const Extent extent{.offset = kGiB + (i * 2 * kMiB), .bytes = kMiB + (i * 7919 % (900 * kKiB))};
    map.Add({.primary = {extent}});
  }
  Allocator allocator(geometry);
  Reservation reservation(allocator);
  SegmentWriter writer({device, allocator, reader.environment().executor, Codec::kLz4},
                       reservation);
  std::string directory;
  Encoder out(directory);
  map.Save(writer, CheckpointNumber{1}, out);
  writer.Finish();
  return map.directory();
}

void MeasureFlatMap(const std::string& volume, const Environment& environment) {
  const uint64_t extents = CountExtents(volume, environment);
  const Geometry geometry = Geometry::For(100 * kKiB * kGiB);
  RamDevice device(geometry.volume_bytes);
  SegmentReader reader(device, environment, geometry);
  SpaceMap map(SaveLargeFlatMap(device, geometry, reader), reader);

  const Meter meter;
  Allocator allocator(geometry);
  map.StartAllocator(allocator);
  fmt::print("{{\"extents\": {}, \"bytes_each\": {}, \"seconds_each\": {}}}\n", extents,
             meter.heap_bytes() / kExtents, meter.seconds() / kExtents);
}

void MeasureCrowdedVolume(const std::string& volume, const Environment& environment) {
  const std::unique_ptr<Device> device =
      lib::OpenVolumeDevice(volume, LockedDevice::Access::kWrite);
  const uint64_t extents = CrowdVolume(*device, environment);

  const Meter meter;
  Store store(*device, environment, {});
  fmt::print("{{\"extents\": {}, \"seconds\": {}, \"heap_bytes\": {}, \"read_bytes\": {}}}\n",
             extents, meter.seconds(), meter.heap_bytes(), store.stats().device_read_bytes);
  store.Close();
}

}  // namespace
}  // namespace epsfs

int main(int count, char** words) {
  try {
    epsfs::SystemClock clock;
    epsfs::ThreadPool pool;
    const epsfs::Environment environment{.clock = clock, .executor = pool};
    if (count == 2) {
      epsfs::MeasureFlatMap(words[1], environment);
    } else if (count == 3 && std::string_view(words[1]) == "--crowd") {
      epsfs::MeasureCrowdedVolume(words[2], environment);
    } else {
      throw std::invalid_argument("it takes VOLUME, or --crowd VOLUME");
    }
  } catch (const std::exception& error) {
    fmt::print(stderr, "bench-space: {}\n", error.what());
    return 1;
  }
}

// Work that is shared out among the cores, on a whole volume. ThreadSanitizer runs it too.
#include <gtest/gtest.h>

#include <string>
#include <thread>

#include "base/manual_executor.h"
#include "base/thread_pool.h"
#include "fs/volume.h"
#include "fs/volume_integrity.h"
#include "fs/volume_snapshots.h"
#include "storage/devices/ram_device.h"
#include "tests/support/problems.h"
#include "tests/support/seeds.h"

namespace epsfs {
namespace {

// Writes some MiB, of which every other one compresses, and reads each back at once.
void WriteLargeFile(Volume& volume, uint64_t number) {
  const InodeNumber file = volume.Create({}, kRootInode, std::to_string(number), 0644).number;
  Random random(number);
  for (uint64_t piece = 0; piece < 4; ++piece) {
    std::string bytes;
    while (bytes.size() < kMiB) {
      bytes += random.Bytes(128);
      if (piece % 2 == 0) bytes.append(128, 'x');
    }
    ASSERT_EQ(volume.Write({}, file, piece * kMiB, bytes), kMiB);
    std::string read(kMiB, '?');
    ASSERT_EQ(volume.Read(file, piece * kMiB, read), kMiB);
    EXPECT_TRUE(read == bytes);
  }
}

std::string StreamOf(Volume& volume) {
  std::string stream;
  volume.snapshots().Send("snapshot", "", [&](std::string_view bytes) { stream += bytes; });
  return stream;
}

TEST(VolumeOnAllCores, TakesLargeWritesPassesItsChecksAndSendsWhatOneCoreWould) {
  RamDevice device(256 * kMiB);
  std::string stream;
  {
    SystemClock clock;
    ThreadPool pool;
    const Environment environment{.clock = clock, .executor = pool};
    Volume::Format(device, environment, {});
    Volume volume(device, environment, {});
    {
      const std::jthread other([&] { WriteLargeFile(volume, 1); });
      WriteLargeFile(volume, 2);
    }
    volume.snapshots().Create("snapshot");
    Problems problems;
    volume.integrity().Scrub(problems);
    volume.integrity().Check(problems);
    EXPECT_EQ(problems.text(), "");
    stream = StreamOf(volume);
    volume.Close();
  }
  EXPECT_GT(stream.size(), 4 * kMiB);
  EXPECT_LT(stream.size(), 7 * kMiB);
  ManualExecutor one_core;
  Volume volume(device, one_core.environment(), {.read_only = true});
  EXPECT_TRUE(StreamOf(volume) == stream);
}

}  // namespace
}  // namespace epsfs

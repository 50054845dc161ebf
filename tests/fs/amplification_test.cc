// How much the device must read, or hold, for each byte that a caller asks for. Each test records
// its figures as properties, which --gtest_output=json shows.
#include <fmt/format.h>

#include "tests/fs/fixture.h"

namespace epsfs {
namespace {

class Amplification : public VolumeFixture {
 protected:
  static constexpr uint64_t kLargeFileBytes = 128 * kMiB;

  Amplification()
      : VolumeFixture({.device_bytes = 16 * kGiB,
                       .mount = {.cache_bytes = 64 * kMiB, .atime = AtimePolicy::kNever}}) {}

  void Fill(std::string_view mib) {
    for (uint64_t offset = 0; offset < kLargeFileBytes; offset += kMiB) {
      volume->Write({}, file, offset, mib);
      LetWorkRun();
    }
  }

  void Overwrite(uint64_t total_bytes, uint64_t call_bytes) {
    for (uint64_t done = 0; done < total_bytes; done += call_bytes) {
      volume->Write({}, file, Place(call_bytes), std::string_view(noise).substr(0, call_bytes));
      if (done % kMiB == 0) LetWorkRun();
    }
  }

  // The average traffic of a cold read at a random place.
  RamDevice::Traffic ColdReads(uint64_t call_bytes, uint64_t count = 500) {
    volume.Remount();
    volume.device().TakeTraffic();
    std::string bytes(call_bytes, '?');
    for (uint64_t i = 0; i < count; ++i) {
      volume->Read(file, Place(call_bytes), bytes);
      volume.executor().Advance({});
    }
    const RamDevice::Traffic traffic = volume.device().TakeTraffic();
    Record(fmt::format("bytes_per_read_{}", ++figures), traffic.read_bytes / count);
    return {.reads = DivideUp(traffic.reads * 100, count),
            .read_bytes = traffic.read_bytes / count};
  }

  static void Record(const std::string& name, uint64_t figure) {
    RecordProperty(name, std::to_string(figure));
  }
  uint64_t Place(uint64_t call_bytes) {
    return RoundDown(random.Below(kLargeFileBytes), call_bytes);
  }
  void LetWorkRun() { volume.executor().Advance(std::chrono::milliseconds(5)); }

  const std::string noise = random.Bytes(kMiB);
  const InodeNumber file = volume.MakeFile(kRootInode, "file");
  int figures = 0;
};

TEST_F(Amplification, AColdSmallReadFetchesLittleFreshOrAged) {
  Fill(noise);
  for (const uint64_t overwritten_bytes : {uint64_t{0}, 8 * kMiB, 96 * kMiB}) {
    Overwrite(overwritten_bytes, 8 * kKiB);
    EXPECT_LE(ColdReads(4 * kKiB).read_bytes, 32 * kKiB) << overwritten_bytes;
    EXPECT_LE(ColdReads(8 * kKiB).read_bytes, 32 * kKiB) << overwritten_bytes;
  }
}

TEST_F(Amplification, AColdSmallReadFetchesLittleOfDataThatCompresses) {
  std::string text;
  while (text.size() < kMiB) text += random.Bytes(32) + std::string(96, ' ');
  Fill(text);
  EXPECT_LE(ColdReads(4 * kKiB, 1000).read_bytes, 20 * kKiB);
}

TEST_F(Amplification, AColdReadOfSeveralSegmentsIsOneRequest) {
  Fill(noise);
  const RamDevice::Traffic traffic = ColdReads(128 * kKiB, 100);
  EXPECT_LE(traffic.reads, 120) << "for 100 reads";
  EXPECT_LE(traffic.read_bytes, 160 * kKiB);
}

TEST_F(Amplification, NewNamesInADirectoryThatOutgrowsTheCacheAreNotLookedForOnTheDevice) {
  constexpr uint64_t kCreates = 10'000;
  volume.options().cache_bytes = 8 * kMiB;
  volume.Remount();
  const InodeNumber folder = volume.MakeDirectory(kRootInode, "folder");
  for (int round = 0; round < 10; ++round) {
    volume.device().TakeTraffic();
    for (uint64_t i = 0; i < kCreates; ++i) {
      volume.MakeFile(folder, fmt::format("{:016x}", random.Below(UINT64_MAX)));
      if (i % 1000 == 0) LetWorkRun();
    }
  }
  const uint64_t bytes_per_create = volume.device().TakeTraffic().read_bytes / kCreates;
  Record("bytes_per_create", bytes_per_create);
  EXPECT_LE(bytes_per_create, 500);
}

TEST_F(Amplification, ASnapshotPinsLittleMoreThanWhatChanged) {
  Fill(noise);
  volume->snapshots().Create("before");
  volume.Idle();
  const uint64_t available_bytes = volume->space().available_bytes;
  for (uint64_t changed_bytes = 8 * kMiB; changed_bytes <= 96 * kMiB; changed_bytes += 8 * kMiB) {
    Overwrite(8 * kMiB, 4 * kKiB);
    // The deletion of another file drains the deletes, which must not copy this file's blocks.
    volume.MakeFile(kRootInode, "scratch", noise);
    volume.Remount();
    volume->Unlink(kRootInode, "scratch");
    volume.Remount();
    const uint64_t pinned_bytes = available_bytes - volume->space().available_bytes;
    Record(fmt::format("pinned_{}", changed_bytes / kMiB), pinned_bytes / kMiB);
    EXPECT_LE(pinned_bytes, changed_bytes * 3 / 2) << changed_bytes / kMiB << " MiB changed";
  }
}

}  // namespace
}  // namespace epsfs

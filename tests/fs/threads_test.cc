// Many threads on one volume, with real background work. ThreadSanitizer runs it too.
#include <gtest/gtest.h>

#include <algorithm>
#include <thread>

#include "base/thread_pool.h"
#include "fs/volume.h"
#include "storage/devices/ram_device.h"
#include "tests/support/errors.h"
#include "tests/support/problems.h"
#include "tests/support/seeds.h"

namespace epsfs {
namespace {

constexpr size_t kWorkers = 8;
constexpr int kRounds = 150;
constexpr size_t kSharedBytes = 3 * kFileBlockBytes;

std::string ReadWhole(Volume& volume, InodeNumber file, size_t most_bytes) {
  std::string bytes(most_bytes + 1, '?');
  bytes.resize(volume.Read(file, 0, bytes));
  return bytes;
}

// What all workers fight over.
struct Commons {
  std::array<InodeNumber, 2> directories;
  InodeNumber file;  // Always holds kSharedBytes of one letter.
};

// Only one worker writes each file, and so knows its contents wherever others move the file.
class Worker {
 public:
  Worker(Volume& volume, const Commons& commons, uint64_t seed, const std::string& name)
      : volume_(volume),
        commons_(commons),
        random_(seed),
        name_(name),
        home_(volume.MakeDirectory({}, commons.directories[0], name, 0755).number),
        file_(volume.Create({}, home_, "file", 0644).number) {}

  void Work() {
    for (int round = 0; round < kRounds && !testing::Test::HasFailure(); ++round) {
      EXPECT_EQ(MessageOf([&] {
                  UseOwnFile();
                  UseSharedFile();
                  UseSharedNames();
                  UseVolume();
                }),
                "");
    }
  }

  // Long enough to be bound late.
  void Stream() {
    for (int piece = 0; piece < 48; ++piece) Write(contents_.size(), 8 * kFileBlockBytes);
  }

  void Verify(Volume& volume) const {
    EXPECT_TRUE(ReadWhole(volume, file_, contents_.size()) == contents_) << name_;
  }

 private:
  void Write(size_t offset, size_t size) {
    const std::string bytes = random_.Bytes(size);
    ASSERT_EQ(volume_.Write({}, file_, offset, bytes), size);
    contents_.resize(std::max(contents_.size(), offset + size));
    contents_.replace(offset, size, bytes);
  }

  void UseOwnFile() {
    if (random_.OneIn(8)) {
      Verify(volume_);
      contents_.resize(random_.Skewed(32 * kKiB));
      volume_.SetAttributes({}, file_, {.size_bytes = contents_.size()});
    } else {
      Write(random_.Skewed(32 * kKiB), 1 + random_.Skewed(8 * kKiB));
    }
    if (!random_.OneIn(6)) return;
    const size_t side = std::exchange(side_, 1 - side_);
    volume_.Rename({}, commons_.directories[side], name_, commons_.directories[side_], name_);
  }

  void UseSharedFile() {
    if (random_.OneIn(3)) {
      volume_.Write({}, commons_.file, 0, std::string(kSharedBytes, random_.Pick(kLetters)));
    } else {
      const std::string bytes = ReadWhole(volume_, commons_.file, kSharedBytes);
      EXPECT_TRUE(bytes == std::string(kSharedBytes, bytes[0])) << "a read saw part of a write";
    }
  }

  void UseSharedNames() {
    const InodeNumber directory = random_.Pick(commons_.directories);
    const std::string name(1, random_.Pick(kLetters));
    const int code = CodeOf([&] {
      switch (random_.Below(6)) {
        case 0:
          return UseAndForget(volume_.Create({}, directory, name, 0644));
        case 1:
          return volume_.Unlink(directory, name);
        case 2:
          return volume_.Rename({}, directory, name, random_.Pick(commons_.directories),
                                std::string(1, random_.Pick(kLetters)));
        case 3:
          return volume_.Forget(volume_.Link(file_, directory, name).number);
        case 4:
          if (const auto found = volume_.Lookup(directory, name)) UseAndForget(*found);
          return;
        default:
          return List(directory);
      }
    });
    EXPECT_TRUE(code == 0 || code == ENOENT || code == EEXIST) << code;
  }

  // The worker's pin must keep the inode alive, whoever takes the name away.
  void UseAndForget(const Attributes& pinned) {
    EXPECT_EQ(MessageOf([&] {
                volume_.SetXattr({}, pinned.number, "user." + name_, name_);
                ReadWhole(volume_, pinned.number, 2 * kFileBlockBytes);
                EXPECT_EQ(volume_.GetXattr(pinned.number, "user." + name_), name_);
              }),
              "");
    volume_.Forget(pinned.number);
  }

  void List(InodeNumber directory) {
    std::vector<InodeNumber> pinned;
    int sightings = 0;
    volume_.ReadDirectory(directory, 0, Listing::kAttributesAndPins,
                          [&](const DirectoryEntry& entry) {
                            if (entry.pinned) pinned.push_back(entry.attributes.number);
                            sightings += entry.name == name_ ? 1 : 0;
                            return true;
                          });
    for (const InodeNumber inode : pinned) volume_.Forget(inode);
    EXPECT_EQ(sightings, directory == commons_.directories[side_] ? 1 : 0);
  }

  void UseVolume() {
    if (random_.OneIn(12)) volume_.Sync();
    if (random_.OneIn(20)) {
      EXPECT_GT(volume_.space().used_inodes, kWorkers);
      EXPECT_GT(volume_.stats().writes, 0);
      EXPECT_GT(volume_.store().stats().checkpoints, 0);
    }
    if (random_.OneIn(400)) {
      Problems problems;
      volume_.integrity().Check(problems);
      EXPECT_EQ(problems.text(), "");
    }
  }

  static constexpr std::string_view kLetters = "abcde";

  Volume& volume_;
  const Commons& commons_;
  Random random_;
  const std::string name_;
  const InodeNumber home_;
  const InodeNumber file_;
  size_t side_ = 0;  // Which of the shared directories its home is in.
  std::string contents_;
};

TEST(VolumeThreads, EveryThreadSeesItsOwnChangesAndNoHalfOfAnothers) {
  ForEachSeed(3, [](uint64_t seed) {
    Random random(seed);
    // Either the cache is so small that all is evicted, or there is room to bind late.
    const bool roomy = seed % 2 == 0;
    const Geometry geometry{.volume_bytes = 128 * kMiB,
                            .log_bytes = roomy ? 4 * kMiB : 512 * kKiB,
                            .node_bytes = 64 * kKiB,
                            .segment_bytes = 8 * kKiB,
                            .fanout = 4};
    const VolumeOptions options{.cache_bytes = roomy ? 32 * kMiB : 128 * kKiB,
                                .commit_interval = std::chrono::milliseconds(5),
                                .atime = AtimePolicy::kStrict};
    RamDevice device(geometry.volume_bytes);
    SystemClock clock;
    ThreadPool pool;
    const Environment environment{.clock = clock,
                                  .executor = pool,
                                  .log = [](std::string_view line) { ADD_FAILURE() << line; }};
    Volume::Format(device, environment, {.store = {.geometry = geometry}, .zone_bytes = 16 * kKiB});

    auto volume = std::make_unique<Volume>(device, environment, options);
    const Commons commons{.directories = {volume->MakeDirectory({}, kRootInode, "0", 0755).number,
                                          volume->MakeDirectory({}, kRootInode, "1", 0755).number},
                          .file = volume->Create({}, kRootInode, "shared", 0644).number};
    volume->Write({}, commons.file, 0, std::string(kSharedBytes, 'a'));
    std::vector<Worker> workers;
    for (size_t i = 0; i < kWorkers; ++i) {
      workers.emplace_back(*volume, commons, random.Next(), fmt::format("worker{}", i));
    }
    {
      std::vector<std::jthread> threads;
      for (size_t i = 0; i < kWorkers; ++i) {
        threads.emplace_back([&, i] {
          if (i < 2) workers[i].Stream();
          workers[i].Work();
        });
      }
    }
    EXPECT_GT(volume->stats().zone_splits, 0);
    EXPECT_GT(volume->store().stats().checkpoints, 1);

    // A crash, while background work may be under way.
    volume->Sync();
    volume.reset();
    Volume recovered(device, environment, options);
    for (const Worker& worker : workers) worker.Verify(recovered);
    recovered.Close();
    Problems problems;
    recovered.integrity().Check(problems);
    EXPECT_EQ(problems.text(), "");
  });
}

}  // namespace
}  // namespace epsfs

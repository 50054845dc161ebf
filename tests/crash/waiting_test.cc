// Who waits for whom. The times are simulated, and so exact: only the drive takes any time.
#include <gtest/gtest.h>

#include <algorithm>
#include <functional>

#include "fs/volume.h"
#include "tests/crash/timed_device.h"
#include "tests/support/errors.h"
#include "tests/support/problems.h"

namespace epsfs {
namespace {

using std::chrono::milliseconds;
using Work = std::function<void()>;

constexpr size_t kDirectories = 16;
constexpr size_t kFilesEach = 24;
constexpr size_t kNamesPerFile = 18;  // Enough long symlinks to give each file its own segment.
constexpr size_t kFileBytes = 64 * kKiB;

std::string NameAt(size_t position) { return fmt::format("{:04}", position); }
std::string FileName(size_t file) { return NameAt(file * kNamesPerFile); }

// A volume on a drive that takes 8 ms for each request, and serves any number at once.
class Waiting : public testing::Test {
 protected:
  explicit Waiting(uint64_t device_bytes = kGiB) : device(device_bytes) {
    Volume::Format(device, environment, {});
    volume.emplace(device, environment, options);
    bystander = volume->Create({}, kRootInode, "bystander", 0644).number;
  }

  void TearDown() override {
    Problems problems;
    volume->integrity().Check(problems);
    EXPECT_EQ(problems.text(), "");
  }

  void MountCold() {
    volume->Close();
    volume.emplace(drive, environment, options);
    volume->Lookup(kRootInode, "bystander");
  }

  InodeNumber MakeFile(InodeNumber directory, const std::string& name, size_t bytes) {
    const InodeNumber file = volume->Create({}, directory, name, 0644).number;
    for (size_t done = 0; done < bytes; done += kFileBytes) {
      volume->Write({}, file, done, random.Bytes(kFileBytes));
    }
    volume->Forget(file);
    return file;
  }

  void MakeDirectories(size_t count) {
    while (directories.size() < count) {
      const InodeNumber directory =
          volume->MakeDirectory({}, kRootInode, NameAt(directories.size()), 0755).number;
      directories.push_back(directory);
      for (size_t i = 0; i < kFilesEach * kNamesPerFile; ++i) {
        if (i % kNamesPerFile == 0) {
          files.push_back(MakeFile(directory, NameAt(i), kFileBytes));
        } else {
          std::string target = random.Bytes(4000);
          std::ranges::replace(target, '\0', '0');
          volume->MakeSymlink({}, directory, NameAt(i), target);
        }
      }
    }
  }

  // One more file takes this directory over the zone size, and all of its data must then move.
  InodeNumber MakeBrimfulDirectory() {
    const InodeNumber brimful = volume->MakeDirectory({}, kRootInode, "brimful", 0755).number;
    for (size_t i = 1; i < volume->zone_bytes() / kFileBytes; ++i) {
      MakeFile(brimful, NameAt(i), kFileBytes);
    }
    return brimful;
  }

  // Runs each work on a thread of its own, and `meanwhile` every millisecond until all are done.
  Duration RunAll(const std::vector<Work>& works, const Work& meanwhile = [] {}) {
    const Duration start = threads.Now();
    size_t done = 0;
    for (const Work& work : works) {
      threads.Post({}, [&] {
        EXPECT_EQ(MessageOf(work), "");
        ++done;
      });
    }
    for (threads.Sleep(milliseconds(1)); done < works.size(); threads.Sleep(milliseconds(1))) {
      meanwhile();
    }
    return threads.Now() - start;
  }

  // Expects that the works wait for the drive, and that `other` never waits with them.
  void ExpectOthersToGoOn(const std::vector<Work>& works, const Work& other) {
    Duration longest{};
    const Duration total = RunAll(works, [&] {
      const Duration start = threads.Now();
      other();
      longest = std::max(longest, threads.Now() - start);
    });
    EXPECT_GE(total, milliseconds(8));
    EXPECT_EQ(longest.count(), 0);
  }

  // How many times as fast a thread for each directory visits all files as a single thread does.
  double Speedup(const std::function<void(InodeNumber file)>& use) {
    MakeDirectories(kDirectories);
    std::vector<Work> visits;
    for (const InodeNumber directory : directories) {
      visits.emplace_back([&, directory] {
        // Backwards, which leaves read-ahead out of it.
        for (size_t file = kFilesEach; file-- > 0;) {
          use(volume->Lookup(directory, FileName(file)).value().number);
        }
      });
    }
    MountCold();
    const Duration alone = RunAll({[&] {
      for (const Work& visit : visits) visit();
    }});
    MountCold();
    const Duration together = RunAll(visits);
    EXPECT_EQ(volume->stats().lookups, 1 + files.size());
    fmt::print("{} ms alone, {} ms together\n", alone / milliseconds(1),
               together / milliseconds(1));
    return alone / std::chrono::duration<double>(together);
  }

  std::vector<std::string> List(InodeNumber directory, Listing listing) {
    std::vector<std::string> names;
    volume->ReadDirectory(directory, 0, listing, [&](const DirectoryEntry& entry) {
      names.emplace_back(entry.name);
      return true;
    });
    return names;
  }

  Random random{1};
  Interleaver threads{2};
  const Environment environment{threads, threads};
  CrashDevice device;
  TimedDevice drive{device, threads, {.latency = milliseconds(8), .parallel = true}};
  VolumeOptions options{.atime = AtimePolicy::kNever};
  std::optional<Volume> volume;
  InodeNumber bystander = kNoInode;
  std::vector<InodeNumber> directories;
  std::vector<InodeNumber> files;
};

TEST_F(Waiting, SixteenThreadsStatAtLeastEightTimesAsFastAsOne) {
  EXPECT_GE(Speedup([&](InodeNumber file) {
              EXPECT_EQ(volume->GetAttributes(file).size_bytes, kFileBytes);
            }),
            8);
}

TEST_F(Waiting, SixteenThreadsReadAtLeastEightTimesAsFastAsOne) {
  EXPECT_GE(Speedup([&](InodeNumber file) {
              std::string bytes(4 * kKiB, '\0');
              EXPECT_EQ(volume->Read(file, 8 * kKiB, bytes), bytes.size());
            }),
            8);
}

TEST_F(Waiting, OthersGoOnWhileAnyOperationReadsTheDrive) {
  MakeDirectories(2);
  const InodeNumber folder = directories[0];
  const InodeNumber link = volume->Lookup(folder, NameAt(100))->number;
  for (const InodeNumber file : {files[1], files[13]}) volume->SetXattr({}, file, "user.a", "b");
  const InodeNumber brimful = MakeBrimfulDirectory();
  std::string bytes(kFileBytes, 'x');
  const std::vector<std::pair<std::string, Work>> operations{
      {"lookup", [&] { EXPECT_EQ(volume->Lookup(folder, FileName(9))->number, files[9]); }},
      {"getattr", [&] { EXPECT_EQ(volume->GetAttributes(files[2]).size_bytes, kFileBytes); }},
      {"readlink", [&] { EXPECT_EQ(volume->ReadSymlink(link).size(), 4000); }},
      {"getxattr", [&] { EXPECT_EQ(volume->GetXattr(files[1], "user.a"), "b"); }},
      {"listxattr", [&] { EXPECT_EQ(volume->ListXattrs(files[1]).size(), sizeof "user.a"); }},
      {"readdir", [&] { List(folder, Listing::kAttributesAndPins); }},
      {"read", [&] { EXPECT_EQ(volume->Read(files[3], 0, bytes), kFileBytes); }},
      {"seek", [&] { EXPECT_EQ(volume->Seek(files[3], 0, SeekTarget::kHole), kFileBytes); }},
      {"create", [&] { volume->Create({}, folder, "0200a", 0644); }},
      {"link", [&] { volume->Link(files[4], folder, "0300a"); }},
      {"unlink", [&] { volume->Unlink(folder, FileName(5)); }},
      {"rename", [&] { volume->Rename({}, folder, FileName(6), directories[1], "0100a"); }},
      {"write", [&] { EXPECT_EQ(volume->Write({}, files[17], 10, "new"), 3); }},
      {"truncate", [&] { volume->SetAttributes({}, files[8], {.size_bytes = 10}); }},
      {"setxattr", [&] { volume->SetXattr({}, files[1], "user.a", "c"); }},
      {"removexattr", [&] { volume->RemoveXattr(files[13], "user.a"); }},
      {"fallocate", [&] { volume->Allocate({}, files[10], 0, 2 * kFileBytes); }},
      {"copy", [&] { EXPECT_EQ(volume->Copy({}, {files[11], 0}, {files[12], 0}, 10), 10); }},
      {"split",
       [&] {
         volume->CreateWhole({}, brimful, "last", bytes);
         EXPECT_EQ(volume->stats().zone_splits, 1);
       }},
  };
  for (const auto& [name, operation] : operations) {
    SCOPED_TRACE(name);
    MountCold();
    ExpectOthersToGoOn({operation}, [&] {
      volume->Lookup(kRootInode, "bystander");
      volume->SetAttributes({}, bystander, {.mode = 0600});
    });
  }
}

TEST_F(Waiting, AListingThatWaitsShowsAndPinsEachEntryOnce) {
  MakeDirectories(1);
  for (const uint64_t cache_bytes : {64 * kMiB, 64 * kKiB}) {
    options.cache_bytes = cache_bytes;
    MountCold();
    std::vector<std::string> names{".", ".."};
    for (size_t i = 0; i < kFilesEach * kNamesPerFile; ++i) names.push_back(NameAt(i));
    EXPECT_EQ(List(directories[0], Listing::kAttributesAndPins), names);
    EXPECT_EQ(volume->stats().listings, 1);
    for (const InodeNumber file : files) {
      EXPECT_TRUE(volume->IsPinned(file));
      volume->Forget(file);
      EXPECT_FALSE(volume->IsPinned(file));
    }
  }
}

TEST_F(Waiting, AListingOfNamesNeverShowsHalfOfARename) {
  MakeDirectories(1);
  MountCold();
  std::array<std::string, 2> ends{NameAt(1), "last"};
  const auto rename = [&] {
    volume->Rename({}, directories[0], ends[0], directories[0], ends[1]);
    std::swap(ends[0], ends[1]);
  };
  rename();
  const auto list = [&] {
    EXPECT_EQ(List(directories[0], Listing::kNames).size(), 2 + (kFilesEach * kNamesPerFile));
  };
  const auto rename_midway = [&] {
    threads.Sleep(milliseconds(12));
    rename();
  };
  RunAll({list, rename_midway});
}

TEST_F(Waiting, ACacheThatKeepsNothingCannotMakeALookupSpin) {
  MakeDirectories(1);
  options.cache_bytes = 16 * kKiB;
  MountCold();
  const auto bytes_read_by = [&](const Work& work) {
    const uint64_t before = volume->store().stats().device_read_bytes;
    work();
    return volume->store().stats().device_read_bytes - before;
  };
  const auto lookup = [&] {
    EXPECT_EQ(volume->Lookup(directories[0], FileName(9))->number, files[9]);
  };
  const uint64_t in_place = bytes_read_by([&] { volume->Atomically(lookup); });
  EXPECT_GT(in_place, 0);
  EXPECT_LE(bytes_read_by(lookup), 3 * in_place);
}

TEST_F(Waiting, ASplitThatWaitsIsMadeEvenIfInodesAreEvictedMeanwhile) {
  const InodeNumber brimful = MakeBrimfulDirectory();
  MountCold();
  RunAll({[&] { volume->CreateWhole({}, brimful, "last", random.Bytes(kFileBytes)); }}, [&] {
    if (volume->stats().creates == 1) volume->Reconfigure({.cache_bytes = 0});
  });
  EXPECT_GT(volume->stats().inode_evictions, 0);
  EXPECT_EQ(volume->stats().zone_splits, 1);
}

TEST_F(Waiting, OthersGoOnWhileAWriteTooLargeForTheCommitIntervalIsCommitted) {
  options.commit_interval = milliseconds(10);
  MountCold();
  const auto write = [&] {
    volume->Write({}, bystander, 0, random.Bytes(kMiB / 4));
    EXPECT_GT(volume->store().stats().log_groups, 0);
  };
  ExpectOthersToGoOn({write}, [&] { volume->GetAttributes(bystander); });
}

class WaitingForSpace : public Waiting {
 protected:
  WaitingForSpace() : Waiting(96 * kMiB) {}

  void ExpectStatsToGoOn(const std::vector<Work>& works) {
    ExpectOthersToGoOn(works, [&] { volume->GetAttributes(bystander); });
  }
};

TEST_F(WaitingForSpace, OthersGoOnWhileAWriterMakesRoom) {
  const size_t bytes = RoundDown(volume->space().available_bytes / 4 * 3, kFileBytes);
  MakeFile(kRootInode, "old", bytes);
  MountCold();
  ExpectStatsToGoOn({[&] {
    volume->Unlink(kRootInode, "old");
    const InodeNumber file = MakeFile(kRootInode, "new", bytes);
    for (size_t at = 0; at < bytes; at += kFileBytes) {
      volume->Write({}, file, at, random.Bytes(kFileBytes));
    }
    EXPECT_EQ(CodeOf([&] { MakeFile(kRootInode, "too much", bytes); }), ENOSPC);
    volume->Unlink(kRootInode, "new");
    volume->Allocate({}, MakeFile(kRootInode, "reserved", 0), 0, bytes / 2);
  }});
  EXPECT_GT(volume->store().stats().stalls, 0);
}

TEST_F(WaitingForSpace, AWriterGetsTheSpaceOfADeletedFileWhoseReclaimHadToWait) {
  const size_t bytes = RoundDown(volume->space().available_bytes / 4 * 3, kFileBytes);
  MountCold();
  for (int round = 0; round < 24; ++round) {  // Each is another order of the threads.
    const InodeNumber old = volume->Create({}, kRootInode, "old", 0644).number;
    volume->Allocate({}, old, 0, bytes);
    volume->Unlink(kRootInode, "old");
    const auto after = [&](int delay_ms, const Work& work) -> Work {
      return [&, delay_ms, work] {
        threads.Sleep(milliseconds(delay_ms));
        work();
      };
    };
    RunAll({[&] { volume->store().maintenance().SetLabel("keeps batches out"); },
            after(1, [&] { volume->Forget(old); }),
            after(2, [&] { volume->Allocate({}, bystander, 0, bytes); })});
    volume->SetAttributes({}, bystander, {.size_bytes = 0});
  }
}

TEST_F(WaitingForSpace, OthersGoOnWhileAWriterWaitsForDfTrimOrASnapshot) {
  Problems progress;
  const std::vector<Work> upkeep{[&] { volume->store().maintenance().DrainDeletes(); },
                                 [&] { volume->store().maintenance().Trim(progress); },
                                 [&] { volume->snapshots().Create("monday"); }};
  for (const Work& work : upkeep) {
    MakeFile(kRootInode, "old", 32 * kMiB);
    MountCold();
    volume->Unlink(kRootInode, "old");
    Duration longest_write{};
    ExpectStatsToGoOn({work, [&] {
                         for (int i = 0; i < 20; ++i, threads.Sleep(milliseconds(1))) {
                           const Duration start = threads.Now();
                           volume->Write({}, bystander, 0, "a", {.append = true});
                           longest_write = std::max(longest_write, threads.Now() - start);
                         }
                       }});
    EXPECT_GE(longest_write, milliseconds(8));
  }
  EXPECT_EQ(volume->GetAttributes(bystander).size_bytes, 20 * upkeep.size());
}

TEST_F(WaitingForSpace, AWriterGetsItsTurnBetweenOneDrainAndTheNext) {
  MountCold();
  Problems progress;
  int trims = 0;
  const auto trim = [&] {
    for (; trims < 100; ++trims) volume->store().maintenance().Trim(progress);
  };
  const auto write = [&] {
    for (int i = 0; i < 10; ++i) {
      threads.Sleep(milliseconds(1));
      const int before = trims;
      volume->Write({}, bystander, 0, "a");
      EXPECT_LE(trims - before, 1);
    }
  };
  ExpectStatsToGoOn({trim, write});
}

TEST_F(WaitingForSpace, AChangeThatFindsNoRoomDrainsOnlyOnce) {
  const InodeNumber file = MakeFile(kRootInode, "filler", 0);
  const auto append = [&] {
    return CodeOf([&] { volume->Write({}, file, 0, random.Bytes(kMiB / 2), {.append = true}); });
  };
  while (append() == 0) continue;
  volume->SetAttributes({}, bystander, {.mode = 0600});
  const uint64_t before = volume->store().stats().stalls;
  EXPECT_EQ(append(), ENOSPC);
  EXPECT_EQ(volume->store().stats().stalls - before, 1);
}

TEST_F(WaitingForSpace, OthersGoOnWhileManyWritersFightForTheLastRoom) {
  constexpr size_t kWriters = 48;
  const size_t bytes = RoundDown(volume->space().available_bytes / kWriters, kFileBytes);
  std::vector<Work> writers;
  for (size_t writer = 0; writer < kWriters; ++writer) {
    writers.emplace_back([&, file = MakeFile(kRootInode, NameAt(writer), bytes - kFileBytes)] {
      volume->GetAttributes(file);
      for (size_t at = 0; at <= bytes; at += 4 * kFileBytes) {
        const int code = CodeOf([&] { volume->Write({}, file, at, random.Bytes(4 * kFileBytes)); });
        EXPECT_TRUE(code == 0 || code == ENOSPC) << code;
        volume->SetAttributes({}, file, {.mode = 0600});
      }
    });
  }
  MountCold();
  ExpectStatsToGoOn(writers);
}

}  // namespace
}  // namespace epsfs

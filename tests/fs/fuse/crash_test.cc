// The daemon is killed under load. EPSFS_KILLS sets how many times.
#include <fcntl.h>

#include <algorithm>
#include <atomic>
#include <csignal>
#include <filesystem>
#include <map>
#include <thread>

#include "base/units.h"
#include "tests/support/mount_fixture.h"
#include "tests/support/seeds.h"
#include "tests/support/settings.h"

namespace epsfs {
namespace {

// Changes a tree of its own at random until a call fails. It notes each state that the tree goes
// through, from the last fsync on: after a crash, the tree must be in one of them.
class Load {
 public:
  Load(std::string root, uint64_t seed, uint64_t most_bytes)
      : root_(std::move(root)), random_(seed), most_bytes_(most_bytes) {}

  // Returns the errno that ended it.
  int Run(std::atomic<uint64_t>& syncs) {
    for (;;) {
      if (!Change()) return errno;
      if (!random_.OneIn(12)) continue;
      if (fsync(FileDescriptor(open(root_.c_str(), O_RDONLY)).get()) != 0) return errno;
      states_ = {Describe()};
      ++syncs;
    }
  }

  // Goes on from what is there.
  void ExpectAStateSinceTheLastFsync() {
    files_.clear();
    for (const auto& entry : std::filesystem::recursive_directory_iterator(root_)) {
      const std::string name = entry.path().filename();
      if (entry.is_directory()) {
        folder_ = name;
      } else {
        const bool nested = entry.path().parent_path() != root_;
        files_[(nested ? "/" : "") + name].Assign(
            ReadAll(FileDescriptor(open(entry.path().c_str(), O_RDONLY))));
      }
    }
    EXPECT_NE(std::ranges::find(states_, Describe()), states_.end())
        << root_ << " is " << Describe() << "\nand was " << states_.front()
        << "\nat the last fsync";
    states_ = {Describe()};
  }

 private:
  struct File {
    void Assign(std::string contents) {
      bytes = std::move(contents);
      hash = std::hash<std::string>()(bytes);
    }

    std::string bytes;
    size_t hash = std::hash<std::string>()("");
  };

  // A name that starts with a slash is in the folder, which is renamed now and then.
  std::string PathOf(const std::string& name) const {
    return root_ + "/" + (name.starts_with('/') ? folder_ : "") + name;
  }
  std::string RandomName() {
    return (random_.OneIn(2) ? "/f" : "f") + std::to_string(random_.Below(6));
  }

  std::string Describe() const {
    std::string text = folder_;
    for (const auto& [name, file] : files_) {
      text +=
          " " + name + ":" + std::to_string(file.bytes.size()) + ":" + std::to_string(file.hash);
    }
    return text;
  }

  // The state is noted first, since a call that fails may have taken effect.
  bool Attempt(const std::function<bool()>& call) {
    states_.push_back(Describe());
    return call();
  }

  bool Change() {
    const std::string name = RandomName();
    const std::string path = PathOf(name);
    if (files_.try_emplace(name).second) {
      return Attempt([&] { return mknod(path.c_str(), S_IFREG | 0644, 0) == 0; });
    }
    switch (random_.Below(12)) {
      case 0:
        files_.erase(name);
        return Attempt([&] { return unlink(path.c_str()) == 0; });
      case 1: {
        const std::string target = RandomName();
        File file = std::move(files_.extract(name).mapped());
        files_[target] = std::move(file);
        return Attempt([&] { return rename(path.c_str(), PathOf(target).c_str()) == 0; });
      }
      case 2: {
        const std::string before = PathOf("/");
        folder_ = "d" + std::to_string(random_.Below(1000));
        return Attempt([&] { return rename(before.c_str(), PathOf("/").c_str()) == 0; });
      }
      case 3: {
        const std::string& bytes = files_[name].bytes;
        files_[name].Assign(bytes.substr(0, random_.Below(bytes.size() + 1)));
        return Attempt([&] { return truncate(path.c_str(), std::ssize(bytes)) == 0; });
      }
      default:
        return Write(files_[name], path);
    }
  }

  // Direct I/O makes each call one request, and so one atomic change.
  bool Write(File& file, const std::string& path) {
    const FileDescriptor descriptor(open(path.c_str(), O_WRONLY | O_DIRECT));
    if (!descriptor) return false;
    uint64_t offset =
        random_.OneIn(2) ? 0 : random_.Below(std::min(file.bytes.size(), most_bytes_) + 1);
    for (uint64_t left = random_.OneIn(2) ? most_bytes_ : 1 + random_.Skewed(most_bytes_);
         left > 0;) {
      const std::string piece = random_.Bytes(std::min(left, 512 * kKiB));
      file.Assign(std::move(file.bytes.replace(offset, piece.size(), piece)));
      if (!Attempt([&] { return WriteAt(descriptor, offset, piece); })) return false;
      offset += piece.size();
      left -= piece.size();
    }
    return true;
  }

  const std::string root_;
  Random random_;
  const uint64_t most_bytes_;
  std::string folder_ = "d";
  std::map<std::string, File> files_;
  std::vector<std::string> states_ = {"d"};
};

using Killing = MountableVolume;

TEST_F(Killing, LeavesAVolumeThatPassesFsckAndHoldsAllThatWasSynced) {
  const uint64_t kills = SettingOr("EPSFS_KILLS", 4);
  ForEachSeed(1, [&](uint64_t seed) {
    Random random(seed);
    Shell("mkfs.epsfs -f v.img");
    Mount("cache=16M");
    std::vector<Load> loads;
    for (const uint64_t most_bytes : {200 * uint64_t{1}, 100 * kKiB, 3 * kMiB}) {
      const std::string root = "mnt/" + std::to_string(most_bytes);
      Shell("mkdir -p " + root + "/d; sync mnt");
      loads.emplace_back(Path(root), random.Next(), most_bytes);
    }
    for (uint64_t kill = 0; kill < kills && !HasFailure(); ++kill) {
      std::atomic<uint64_t> syncs = 0;
      std::atomic<bool> killed = false;
      std::vector<std::jthread> threads;
      for (Load& load : loads) {
        threads.emplace_back([&] {
          const int error = load.Run(syncs);
          EXPECT_TRUE(killed) << "a call failed with errno " << error;
        });
      }
      while (syncs == 0 && !HasFailure()) std::this_thread::yield();
      std::this_thread::sleep_for(std::chrono::milliseconds(random.Below(1500)));
      killed = true;
      EXPECT_EQ(SignalDaemon(SIGKILL), SIGKILL);
      threads.clear();
      Shell("epsfs umount mnt; fsck.epsfs -n v.img");
      Mount("cache=16M");
      for (Load& load : loads) load.ExpectAStateSinceTheLastFsync();
    }
    Unmount();
  });
}

}  // namespace
}  // namespace epsfs

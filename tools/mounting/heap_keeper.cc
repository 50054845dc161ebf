#include "tools/mounting/heap_keeper.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <ctime>
#include <optional>
#include <thread>
#include <utility>

#include "base/file_descriptor.h"
#include "base/memory.h"
#include "base/mutex.h"
#include "base/signals_blocked.h"
#include "base/units.h"
#include "journal/memory/limits.h"

// Null in a build with a sanitizer, which brings its own allocator.
// NOLINTNEXTLINE(readability-identifier-naming): jemalloc chose the name.
extern "C" [[gnu::weak]] int mallctl(const char*, void*, size_t*, void*, size_t);

namespace epsfs::tools {
namespace {

constexpr uint64_t kLeastCacheForHugePages = 256 * kMiB;
// The most memory that a process can touch for the first time in a nanosecond of CPU time.
constexpr uint64_t kFreshBytesPerNanosecond = 4;
constexpr uint64_t kShortestSleepNanoseconds = 1'000'000;
constexpr uint64_t kLongestSleepNanoseconds = 100'000'000;

void StopUsingHugePages() { prctl(PR_SET_THP_DISABLE, 1UL, 0UL, 0UL, 0UL); }

// Sleeps until the process may have grown by `bytes`.
void SleepWhileGrowing(uint64_t bytes) {
  const timespec cpu_time{
      .tv_nsec = static_cast<int64_t>(std::clamp(
          bytes / kFreshBytesPerNanosecond, kShortestSleepNanoseconds, kLongestSleepNanoseconds))};
  clock_nanosleep(CLOCK_PROCESS_CPUTIME_ID, 0, &cpu_time, nullptr);
}

}  // namespace

void ChoosePageSize(uint64_t cache_bytes) {
  if (cache_bytes < kLeastCacheForHugePages) StopUsingHugePages();
}

// What the keeper shares with its thread. Nothing can cut that thread's sleep short, so the thread
// is detached, and ends at its first look after the keeper has gone. It allocates nothing.
class HeapKeeper::Watch {
 public:
  Watch(FileDescriptor statm, std::function<uint64_t()> cache_bytes)
      : statm_(std::move(statm)), cache_bytes_(std::move(cache_bytes)) {}

  void Run() {
    uint64_t in_use_bytes = 0;  // The least that the process has had since the last purge.
    while (const std::optional<MemoryShares> shares = Shares()) {
      const uint64_t now_bytes = AnonymousBytes();
      in_use_bytes = std::min(in_use_bytes, now_bytes);
      // If the memory is all in use, a purge frees little, and the next one must not come at once.
      const uint64_t limit_bytes =
          std::max(shares->purge_at_bytes, in_use_bytes + (shares->purge_at_bytes / 16));
      if (now_bytes < limit_bytes) {
        SleepWhileGrowing(limit_bytes - now_bytes);
        continue;
      }
      StopUsingHugePages();  // Or the kernel would fill the gaps again, to make huge pages.
      mallctl("arena.0.purge", nullptr, nullptr, nullptr, 0);
      in_use_bytes = AnonymousBytes();
    }
  }

  void Stop() {
    const Lock lock(mutex_);
    cache_bytes_ = nullptr;
  }

 private:
  // None once the keeper has gone.
  std::optional<MemoryShares> Shares() {
    const Lock lock(mutex_);
    if (!cache_bytes_) return std::nullopt;
    return MemoryShares(cache_bytes_());
  }

  // The file counts pages: those mapped, those resident, and the resident ones that belong to
  // files.
  uint64_t AnonymousBytes() const {
    std::array<char, 128> text{};
    if (pread(statm_.get(), text.data(), text.size() - 1, 0) <= 0) return 0;
    std::array<uint64_t, 3> pages{};
    char* rest = text.data();
    for (uint64_t& count : pages) count = std::strtoull(rest, &rest, 10);
    return SaturatingSub(pages[1], pages[2]) * static_cast<uint64_t>(getpagesize());
  }

  const FileDescriptor statm_;
  Mutex mutex_;
  std::function<uint64_t()> cache_bytes_ GUARDED_BY(mutex_);
};

HeapKeeper::HeapKeeper(std::function<uint64_t()> cache_bytes) {
  FileDescriptor statm(open("/proc/self/statm", O_RDONLY | O_CLOEXEC));
  if (mallctl == nullptr || !statm) return;
  watch_ = std::make_shared<Watch>(std::move(statm), std::move(cache_bytes));
  const SignalsBlocked blocked;
  std::thread([watch = watch_, memory = ThreadStartMemory()]() mutable {
    memory.Spend();
    watch->Run();
  }).detach();
}

HeapKeeper::~HeapKeeper() {
  if (watch_) watch_->Stop();
}

}  // namespace epsfs::tools

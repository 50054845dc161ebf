// Batches of requests: through io_uring, through threads, and through the wrappers of a device.
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include <array>
#include <barrier>
#include <csignal>
#include <filesystem>
#include <thread>

#include "base/manual_executor.h"
#include "base/thread_pool.h"
#include "base/units.h"
#include "storage/devices/fail_stop_device.h"
#include "storage/devices/file_device.h"
#include "storage/devices/ram_device.h"
#include "storage/devices/throttle.h"
#include "tests/support/errors.h"
#include "tests/support/workspace.h"

namespace epsfs {
namespace {

// Requests of two blocks each, with gaps between them. Each has a letter of its own.
struct Scattered {
  static constexpr uint64_t kBytes = 2 * kBlockBytes;

  explicit Scattered(size_t count, bool filled = true) : memory(count * kBytes) {
    for (size_t i = 0; i < count; ++i) {
      requests.push_back(
          {.offset = 2 * i * kBytes, .memory = memory.span().subspan(i * kBytes, kBytes)});
      std::ranges::fill(requests.back().memory, filled ? static_cast<char>('A' + (i % 50)) : '?');
    }
  }

  // The errno of each request, or 0. Checks that each is reported once, on this thread.
  std::vector<int> Run(Device& device, IoDirection direction, Executor& executor) const {
    std::vector<int> codes(requests.size(), -1);
    const std::thread::id caller = std::this_thread::get_id();
    device.Transfer({direction, requests, executor},
                    [&](size_t i, const std::exception_ptr& failure) {
                      EXPECT_EQ(std::this_thread::get_id(), caller);
                      EXPECT_EQ(codes[i], -1);
                      codes[i] = failure ? CodeOf([&] { std::rethrow_exception(failure); }) : 0;
                    });
    return codes;
  }

  IoBuffer memory;
  std::vector<IoRequest> requests;
};

// Makes one system call fail on this thread from now on, as a container's policy does.
void ForbidSystemCall(unsigned call) {
  std::array<sock_filter, 4> program{
      {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
       BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
       BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
       BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)}};
  const sock_fprog filter{.len = program.size(), .filter = program.data()};
  ASSERT_EQ(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
  ASSERT_EQ(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter), 0);
}

class CountingPool final : public Executor {
 public:
  void Post(Duration delay, std::function<void()> work) override {
    ++posted;
    pool_.Post(delay, std::move(work));
  }

  std::atomic<size_t> posted = 0;

 private:
  ThreadPool pool_;
};

// The parameter is the system call to forbid, or 0.
class BatchOnImage : public Workspace, public testing::WithParamInterface<unsigned> {
 protected:
  // Runs `test` on a thread of its own, since a system call cannot be allowed again.
  void OnImage(const std::function<void(FileDevice&)>& test) {
    FileDevice::CreateImage(Path("image"));
    FileDevice device(Path("image"), FileDevice::Access::kWrite);
    device.ResetImage(4 * kMiB);
    const std::jthread thread([&] {
      if (GetParam() != 0) ForbidSystemCall(GetParam());
      test(device);
    });
  }

  CountingPool pool;
};

INSTANTIATE_TEST_SUITE_P(Forbidding, BatchOnImage,
                         testing::Values(0, SYS_io_uring_setup, SYS_io_uring_enter));

TEST_P(BatchOnImage, ReadsBackWhatItWroteAndUsesThreadsOnlyWithoutIoUring) {
  OnImage([&](FileDevice& device) {
    const Scattered written(100);  // More than a ring holds.
    const Scattered read(100, /*filled=*/false);
    EXPECT_EQ(written.Run(device, IoDirection::kWrite, pool), std::vector(100, 0));
    EXPECT_EQ(read.Run(device, IoDirection::kRead, pool), std::vector(100, 0));
    EXPECT_TRUE(read.memory.view() == written.memory.view());
  });
  // A kernel that has io_uring finds fault with the null argument.
  const bool allowed =
      GetParam() == 0 && syscall(SYS_io_uring_setup, 1, nullptr) < 0 && errno == EFAULT;
  EXPECT_EQ(pool.posted == 0, allowed);
}

TEST_P(BatchOnImage, FailsAReadThatComesShortAndFinishesTheOthers) {
  OnImage([&](FileDevice& device) {
    const Scattered batch(4);
    std::filesystem::resize_file(Path("image"), batch.requests[2].offset + kBlockBytes);
    EXPECT_EQ(batch.Run(device, IoDirection::kRead, pool), (std::vector{0, 0, EIO, EIO}));
    EXPECT_GE(batch.memory.view().find_first_not_of('\0'), (2 * Scattered::kBytes) + kBlockBytes);
  });
}

TEST_P(BatchOnImage, FailsAWriteThatTheHostCutsShortOrRefuses) {
  OnImage([&](FileDevice& device) {
    const Scattered batch(4);
    rlimit before{};
    getrlimit(RLIMIT_FSIZE, &before);
    const rlimit lower{batch.requests[2].offset + kBlockBytes, before.rlim_max};
    const auto handler = std::signal(SIGXFSZ, SIG_IGN);
    setrlimit(RLIMIT_FSIZE, &lower);
    const std::vector<int> codes = batch.Run(device, IoDirection::kWrite, pool);
    setrlimit(RLIMIT_FSIZE, &before);
    static_cast<void>(std::signal(SIGXFSZ, handler));
    EXPECT_EQ(codes, (std::vector{0, 0, EFBIG, EFBIG}));
  });
}

TEST_P(BatchOnImage, NeverMakesTheImageLonger) {
  OnImage([&](FileDevice& device) {
    Scattered batch(2);
    batch.requests[1].offset = device.size_bytes() - kBlockBytes;
    EXPECT_EQ(batch.Run(device, IoDirection::kWrite, pool), (std::vector{0, EIO}));
    EXPECT_EQ(std::filesystem::file_size(Path("image")), device.size_bytes());
  });
}

// Notes the most that it is ever asked to do at once, and the most that is ever unflushed.
class WatchedDevice final : public Device {
 public:
  std::string name() const override { return ram.name(); }
  uint64_t size_bytes() const override { return ram.size_bytes(); }
  void Read(uint64_t offset, std::span<char> out) override {
    before_request();
    ram.Read(offset, out);
  }
  void Write(uint64_t offset, std::span<const char> bytes) override {
    before_request();
    ram.Write(offset, bytes);
    ++unflushed_writes;
    most_unflushed_writes = std::max(most_unflushed_writes, unflushed_writes);
  }
  void Flush() override { unflushed_writes = 0; }
  void Transfer(const IoBatch& batch, const IoDone& done) noexcept override {
    largest_batch = std::max(largest_batch, batch.requests.size());
    Device::Transfer(batch, done);
  }

  RamDevice ram{4 * kMiB};
  std::function<void()> before_request = [] {};
  size_t largest_batch = 0;
  size_t unflushed_writes = 0;
  size_t most_unflushed_writes = 0;
};

TEST(BatchOnThreads, HasItsRequestsInFlightTogether) {
  WatchedDevice device;
  std::barrier all_in_flight(8);
  device.before_request = [&] { all_in_flight.arrive_and_wait(); };
  ThreadPool pool;
  EXPECT_EQ(Scattered(8).Run(device, IoDirection::kRead, pool), std::vector(8, 0));
}

TEST(BatchThroughFailStop, StartsNoWriteAfterOneHasFailed) {
  ManualExecutor executor;
  RamDevice ram(kMiB);
  FailStopDevice device(ram, executor.environment(), /*read_only=*/false);
  Scattered batch(3);
  batch.requests[1].offset = kMiB;
  EXPECT_EQ(batch.Run(device, IoDirection::kRead, executor), (std::vector{0, EIO, 0}));
  EXPECT_EQ(device.read_bytes(), 2 * Scattered::kBytes);
  EXPECT_TRUE(device.writable());

  EXPECT_EQ(batch.Run(device, IoDirection::kWrite, executor), (std::vector{0, EIO, EIO}));
  EXPECT_EQ(device.written_bytes(), Scattered::kBytes);
  EXPECT_EQ(Scattered(2).Run(device, IoDirection::kWrite, executor), (std::vector{EIO, EIO}));
  EXPECT_EQ(CodeOf([&] { device.Flush(); }), EIO);
  executor.Advance({});
  EXPECT_EQ(ram.TakeTraffic().writes, 1);
}

TEST(BatchThroughThrottle, GoesWholeToAFastDriveAndInSmallRoundsToASlowOne) {
  using std::chrono::milliseconds;
  for (const Duration request_time : {milliseconds(0), milliseconds(20)}) {
    ManualExecutor executor;
    WatchedDevice drive;
    drive.before_request = [&] { executor.Sleep(request_time); };
    Throttle throttle(drive, executor, std::chrono::seconds(1));
    const Scattered written(100);
    const Scattered read(100, /*filled=*/false);
    EXPECT_EQ(written.Run(throttle.ordinary(), IoDirection::kWrite, executor), std::vector(100, 0));
    if (request_time == milliseconds(0)) {
      EXPECT_EQ(drive.largest_batch, 16);
    } else {  // A window is a twelfth of a second, and may be overdrawn by another.
      EXPECT_LE(drive.largest_batch * request_time, milliseconds(200));
      EXPECT_LE(drive.most_unflushed_writes * request_time, milliseconds(300));
    }
    EXPECT_EQ(read.Run(throttle.ordinary(), IoDirection::kRead, executor), std::vector(100, 0));
    EXPECT_TRUE(read.memory.view() == written.memory.view());
  }
}

}  // namespace
}  // namespace epsfs

// bench-drive MODEL IMAGE FILE
//
// Mounts IMAGE on FILE, and holds back the answer to each read and write until a drive of that
// model would have given it. A loop device over FILE is then a simulated drive. Ends when FILE is
// unmounted.
#include <fcntl.h>
#include <fuse_lowlevel.h>
#include <sys/prctl.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <deque>
#include <thread>
#include <vector>

#include "base/error.h"
#include "base/file_descriptor.h"
#include "base/mutex.h"
#include "bench/drive/model.h"
#include "storage/devices/device.h"

namespace epsfs::bench {
namespace {

using Steady = std::chrono::steady_clock;

// A request that the image has served, and whose answer is not yet due.
struct Answer {
  enum class To : uint8_t { kRead, kWrite, kDiscard };

  fuse_req_t request;
  Transfer transfer;
  To to;
  IoBuffer bytes;
};

class Drive {
 public:
  // Direct I/O keeps the image out of the page cache, where it would compete with the load.
  Drive(std::string_view model, const char* image)
      : model_(MakeDriveModel(model)), image_(open(image, O_RDWR | O_DIRECT | O_CLOEXEC)) {
    if (!image_ || fstat(image_.get(), &status_) != 0) FailErrno("cannot open {}", image);
    answerer_ = std::jthread([this] { AnswerWhenDue(); });
  }

  ~Drive() {
    const Lock lock(mutex_);
    stopping_ = true;
    arrived_.notify_one();
  }

  static Drive& Of(fuse_req_t request) { return *static_cast<Drive*>(fuse_req_userdata(request)); }

  const struct stat& status() const { return status_; }

  // A read if `source` is null.
  void Accept(fuse_req_t request, const char* source, size_t size, off_t offset) {
    Answer answer{request,
                  {static_cast<uint64_t>(offset), size, Steady::now() - start_},
                  source == nullptr ? Answer::To::kRead : Answer::To::kWrite,
                  IoBuffer(size)};
    char* const bytes = answer.bytes.span().data();
    if (source != nullptr) std::memcpy(bytes, source, size);
    const ssize_t moved = source == nullptr ? pread(image_.get(), bytes, size, offset)
                                            : pwrite(image_.get(), bytes, size, offset);
    if (moved != static_cast<ssize_t>(size)) {
      fuse_reply_err(request, moved < 0 ? errno : EIO);
      return;
    }
    HoldBack(std::move(answer));
  }

  // A loop device passes a discard on as a fallocate. It takes as long as the smallest write.
  void AcceptDiscard(fuse_req_t request, int mode, off_t offset, off_t size) {
    if (fallocate(image_.get(), mode, offset, size) != 0) {
      fuse_reply_err(request, errno);
      return;
    }
    HoldBack({request,
              {static_cast<uint64_t>(offset), kBlockBytes, Steady::now() - start_},
              Answer::To::kDiscard,
              IoBuffer()});
  }

 private:
  void HoldBack(Answer answer) {
    const Lock lock(mutex_);
    waiting_.push_back(std::move(answer));
    arrived_.notify_one();
  }

  // The oldest requests, in the order in which the drive serves them. None once it has stopped.
  std::vector<Answer> TakeSweep() {
    Lock lock(mutex_);
    while (waiting_.empty() && !stopping_) lock.Wait(arrived_);
    std::vector<Answer> sweep;
    for (; !waiting_.empty() && sweep.size() < model_->queue_depth(); waiting_.pop_front()) {
      sweep.push_back(std::move(waiting_.front()));
    }
    std::ranges::sort(sweep, {}, [](const Answer& answer) { return answer.transfer.offset; });
    return sweep;
  }

  void AnswerWhenDue() {
    for (std::vector<Answer> sweep; !(sweep = TakeSweep()).empty();) {
      for (const Answer& answer : sweep) {
        std::this_thread::sleep_until(start_ + model_->Serve(answer.transfer));
        if (answer.to == Answer::To::kRead) {
          fuse_reply_buf(answer.request, answer.bytes.span().data(), answer.transfer.size_bytes);
        } else if (answer.to == Answer::To::kWrite) {
          fuse_reply_write(answer.request, answer.transfer.size_bytes);
        } else {
          fuse_reply_err(answer.request, 0);
        }
      }
    }
  }

  const std::unique_ptr<DriveModel> model_;
  const FileDescriptor image_;
  const Steady::time_point start_ = Steady::now();
  struct stat status_{};
  Mutex mutex_;
  std::condition_variable arrived_;
  std::deque<Answer> waiting_ GUARDED_BY(mutex_);
  bool stopping_ GUARDED_BY(mutex_) = false;
  std::jthread answerer_;
};

// There is no fsync: the drives have no write cache, so a flush has nothing to wait for.
fuse_lowlevel_ops DriveOperations() {
  fuse_lowlevel_ops operations{};
  operations.init = [](void*, fuse_conn_info* connection) {
    connection->max_background = 256;
    connection->congestion_threshold = 256;
  };
  operations.getattr = [](fuse_req_t request, fuse_ino_t, fuse_file_info*) {
    constexpr double kValidSeconds = 1e6;
    fuse_reply_attr(request, &Drive::Of(request).status(), kValidSeconds);
  };
  operations.read = [](fuse_req_t request, fuse_ino_t, size_t size, off_t offset, fuse_file_info*) {
    Drive::Of(request).Accept(request, nullptr, size, offset);
  };
  operations.write = [](fuse_req_t request, fuse_ino_t, const char* bytes, size_t size,
                        off_t offset, fuse_file_info*) {
    Drive::Of(request).Accept(request, bytes, size, offset);
  };
  operations.fallocate = [](fuse_req_t request, fuse_ino_t, int mode, off_t offset, off_t size,
                            fuse_file_info*) {
    Drive::Of(request).AcceptDiscard(request, mode, offset, size);
  };
  return operations;
}

void ServeDrive(char* program, std::string_view model, const char* image, const char* file) {
  // Reclaiming memory on this process's behalf must not wait for writes to the drive that it is.
  if (prctl(PR_SET_IO_FLUSHER, 1, 0, 0, 0) != 0) {
    fmt::print(stderr, "bench-drive: not an I/O flusher, so it can hang if memory runs out\n");
  }
  prctl(PR_SET_TIMERSLACK, 1, 0, 0, 0);
  Drive drive(model, image);
  std::array<char*, 2> words{program, nullptr};
  fuse_args arguments = FUSE_ARGS_INIT(1, words.data());
  const fuse_lowlevel_ops operations = DriveOperations();
  fuse_session* const session =
      fuse_session_new(&arguments, &operations, sizeof operations, &drive);
  if (session == nullptr || fuse_session_mount(session, file) != 0) {
    Fail(EIO, "cannot mount on {}", file);
  }
  if (const int result = fuse_session_loop(session); result < 0) {
    Fail(-result, "cannot read a request: {}", std::strerror(-result));
  }
}

}  // namespace
}  // namespace epsfs::bench

int main(int argc, char** argv) {
  try {
    if (argc != 4) epsfs::Fail(EINVAL, "usage: bench-drive hdd|cloud|distant IMAGE FILE");
    epsfs::bench::ServeDrive(argv[0], argv[1], argv[2], argv[3]);
    return 0;
  } catch (const std::exception& failure) {
    fmt::print(stderr, "bench-drive: {}\n", failure.what());
    return 1;
  }
}

#include "fs/fuse/serve.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/signalfd.h>
#include <sys/sysmacros.h>

#include <array>
#include <csignal>
#include <cstring>
#include <fstream>
#include <new>
#include <optional>

#include "base/error.h"
#include "fs/control/captured_errors.h"
#include "fs/fuse/escort.h"
#include "fs/fuse/handlers.h"
#include "fs/fuse/request_loop.h"
#include "fs/fuse/ring_loop.h"
#include "storage/devices/file_device.h"

namespace epsfs::fuse {
namespace {

constexpr uint64_t kReadAheadBytes = 2 * kMaxTransferBytes;

// Blocks the signals that ask the daemon to stop, and returns a descriptor that they make readable.
FileDescriptor WatchStopSignals() {
  sigset_t signals;
  sigemptyset(&signals);
  for (const int signal : {SIGTERM, SIGINT, SIGHUP}) sigaddset(&signals, signal);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  FileDescriptor watch(signalfd(-1, &signals, SFD_CLOEXEC));
  if (!watch) FailErrno("cannot watch for signals");
  return watch;
}

std::string EscapeOption(std::string_view value) {
  std::string escaped;
  for (const char c : value) {
    if (c == ',' || c == '\\') escaped += '\\';
    escaped += c;
  }
  return escaped;
}

// A libfuse session that is mounted.
class Connection {
 public:
  Connection(Adapter& adapter, std::string directory, const SessionOptions& options, bool fuseblk)
      : adapter_(adapter), directory_(std::move(directory)), fuseblk_(fuseblk) {
    std::string list = "-odefault_permissions,fsname=" +
                       EscapeOption(options.fsname.empty() ? options.source : options.fsname);
    if (!options.subtype.empty()) list += ",subtype=" + EscapeOption(options.subtype);
    if (fuseblk) list += fmt::format(",blkdev,blksize={}", kFileBlockBytes);
    for (const std::string& option : options.libfuse_options) {
      if (!control::IsLateFlag(option)) list += "," + EscapeOption(option);
    }
    std::string program = "epsfs";
    std::array<char*, 2> words = {program.data(), list.data()};
    fuse_args arguments = FUSE_ARGS_INIT(words.size(), words.data());

    const control::CapturedErrors errors;
    const fuse_lowlevel_ops operations = Handlers();
    session_.reset(fuse_session_new(&arguments, &operations, sizeof operations, &adapter));
    fuse_opt_free_args(&arguments);
    if (!session_ || fuse_session_mount(session_.get(), directory_.c_str()) != 0) {
      Fail(EPERM, "cannot mount on {}: {}", directory_, errors.LastLine());
    }
    mount_device_ = control::DeviceAt(directory_);
    adapter.SetSession(session_.get());
    RouteRepliesThroughProtocol();
  }

  ~Connection() {
    // On a live connection libfuse would unmount the directory, whatever is mounted there by now.
    pollfd state{device(), 0};
    if (poll(&state, 1, 0) == 1) fuse_session_unmount(session_.get());
  }

  int device() const { return fuse_session_fd(session_.get()); }

  // Whether libfuse hands its replies to Adapter::Send, without which io_uring cannot be used.
  bool routes_replies() const { return routes_replies_; }

  void Process(std::span<char> request) {
    adapter_.protocol().Translate(request);
    const fuse_buf buffer{.size = request.size(), .mem = request.data()};
    fuse_session_process_buf(session_.get(), &buffer);
  }

  // Only root can raise it, and only after INIT, which lowers it. A failure merely slows reading.
  void RaiseReadAhead() const {
    if (!mount_device_) return;
    try {
      std::ofstream(fmt::format("/sys/class/bdi/{}:{}{}/read_ahead_kb", major(*mount_device_),
                                minor(*mount_device_), fuseblk_ ? "-fuseblk" : ""))
          << kReadAheadBytes / kKiB;
    } catch (const std::bad_alloc&) {
      // A lack of memory here is no reason to end a mount that works.
    }
  }

  // Removes a mount that will never be served. A program that already waits for it gets an error.
  void Abandon() const {
    if (control::DeviceAt(directory_) == mount_device_) fuse_session_unmount(session_.get());
  }

  // Writes mapped pages back and unmounts lazily. The request loop must keep running meanwhile.
  void Detach() const {
    // Unmounted, or covered by a mount.
    if (control::DeviceAt(directory_) != mount_device_) return;
    // Pages that were dirtied through a mapping are still with the kernel.
    if (const FileDescriptor root(open(directory_.c_str(), O_RDONLY | O_CLOEXEC)); root) {
      syncfs(root.get());
      adapter_.AwaitWriteBacks();
    }
    control::Unmount(directory_, control::Unmounting::kLazily);
  }

 private:
  void RouteRepliesThroughProtocol() {
    const fuse_custom_io io{.writev =
                                [](int device, iovec* parts, int count, void* adapter) {
                                  return static_cast<Adapter*>(adapter)->Send(
                                      device, {parts, static_cast<size_t>(count)});
                                },
                            .read = [](int device, void* buffer, size_t size,
                                       void* /*adapter*/) { return read(device, buffer, size); }};
    // From 3.18.3 libfuse refuses this call by default, but sets the shim's flags of INIT itself.
    routes_replies_ = fuse_session_custom_io(session_.get(), &io, device()) == 0;
  }

  Adapter& adapter_;
  const std::string directory_;
  const bool fuseblk_;
  std::unique_ptr<fuse_session, void (*)(fuse_session*)> session_{nullptr, fuse_session_destroy};
  std::optional<dev_t> mount_device_;
  bool routes_replies_ = false;
};

std::unique_ptr<Connection> Connect(Adapter& adapter, LockedDevice& device,
                                    const std::string& directory, const SessionOptions& options) {
  auto* const file = dynamic_cast<FileDevice*>(&device);
  if (file != nullptr) file->CallBeforeIo(&Escort::BeforeIo);
  // The source of a fuseblk mount can only be its device.
  if (options.use_fuseblk && options.fsname.empty() && file != nullptr && file->is_block_device() &&
      geteuid() == 0 && file->DropClaim()) {
    try {
      return std::make_unique<Connection>(adapter, directory, options, /*fuseblk=*/true);
    } catch (const Error&) {
      // A kernel may refuse to mount a device that is open for writing.
      file->Claim();
    }
  }
  return std::make_unique<Connection>(adapter, directory, options, /*fuseblk=*/false);
}

// Serves a connection over io_uring if the kernel offers that and it can be set up.
class OptionalRing {
 public:
  OptionalRing(Adapter& adapter, Connection& connection, const Environment& environment)
      : adapter_(adapter), connection_(connection), environment_(environment) {}

  ~OptionalRing() {
    adapter_.control().Stop();  // A command may be using the loop.
    loop_.reset();
    adapter_.SetRing(nullptr);
  }

  // Call this with each request from /dev/fuse, before serving it. Only INIT has an effect.
  void PrepareIfOffered(std::span<char> request) {
    if (!OffersRing(request) || !connection_.routes_replies()) return;
    try {
      loop_.emplace(connection_.device(), adapter_.buffers(), adapter_.escort_guard(),
                    [this](std::span<char> next) { connection_.Process(next); });
    } catch (const std::exception& failure) {
      return LogFallback(failure.what());
    }
    adapter_.SetRing(&*loop_);
    adapter_.protocol().AcceptRing();
  }

  // Call this once INIT is answered. Returns whether requests now come over io_uring.
  bool Start() {
    if (!loop_) return false;
    const int error = loop_->Start();
    if (error == 0) return true;
    adapter_.SetRing(nullptr);
    LogFallback(fmt::format("the kernel refused a queue: {}", std::strerror(error)));
    return false;
  }

  // As RingLoop::failed_event, or -1, which poll(2) ignores.
  int failed_event() const { return loop_ ? loop_->failed_event() : -1; }

 private:
  void LogFallback(std::string_view cause) const {
    environment_.log(fmt::format("serving through /dev/fuse, and not io_uring: {}", cause));
  }

  Adapter& adapter_;
  Connection& connection_;
  const Environment& environment_;
  std::optional<RingLoop> loop_;
};

void ServeUntilStopped(Adapter& adapter, Connection& connection, const FileDescriptor& signals,
                       const Environment& environment, const std::function<void()>& mounted) {
  OptionalRing ring(adapter, connection, environment);
  RequestLoop loop(connection.device(), adapter.backlog(), adapter.buffers(),
                   adapter.escort_guard(), [&](std::span<char> request) {
                     ring.PrepareIfOffered(request);
                     connection.Process(request);
                   });
  if (ring.Start()) loop.ExpectOnlyForgets();
  connection.RaiseReadAhead();
  mounted();
  std::array<pollfd, 3> events{
      {{loop.stopped_event(), POLLIN}, {signals.get(), POLLIN}, {ring.failed_event(), POLLIN}}};
  while (poll(events.data(), events.size(), -1) <= 0) {
  }
  try {
    if (events[2].revents != 0) {
      environment.log("io_uring failed, so the daemon closes the volume and ends");
    } else if (events[0].revents == 0) {
      connection.Detach();
    }
  } catch (const std::exception& failure) {
    environment.log(failure.what());
  }
  adapter.control().Stop();  // A command may be waiting for a request to be served.
}

}  // namespace

void CheckCanMount(const std::string& directory) {
  // The kernel would answer stat(2) for a dead daemon, from its cache.
  struct statx status{};
  if (statx(AT_FDCWD, directory.c_str(), AT_STATX_FORCE_SYNC, STATX_TYPE, &status) != 0) {
    if (errno == ENOENT) Fail(ENOENT, "the mount point {} does not exist", directory);
    if (errno == ENOTCONN) {
      Fail(ENOTCONN, "{} still has a mount whose daemon is gone; unmount that first", directory);
    }
    FailErrno("cannot use the mount point {}", directory);
  }
  if (!S_ISDIR(status.stx_mode)) Fail(ENOTDIR, "the mount point {} is not a directory", directory);
  if (!FileDescriptor(open("/dev/fuse", O_RDWR | O_CLOEXEC))) {
    if (errno == ENOENT || errno == ENODEV) {
      Fail(errno, "/dev/fuse is missing: load the fuse module, or give the container that device");
    }
    FailErrno("no access to /dev/fuse");
  }
  if (geteuid() != 0 && access(directory.c_str(), W_OK) != 0) {
    FailErrno("no write access to the mount point {}", directory);
  }
}

void Serve(Volume& volume, LockedDevice& device, const Environment& environment,
           const std::string& directory, const SessionOptions& options,
           const std::function<void()>& mounted) {
  const FileDescriptor signals = WatchStopSignals();
  Adapter adapter(volume, environment, options.adapter, {options.source, options.fixed_options});
  const std::unique_ptr<Connection> connection = Connect(adapter, device, directory, options);
  try {
    control::SetLateFlags(directory,
                          options.libfuse_options);  // No path leads into the mount before INIT.
    ServeUntilStopped(adapter, *connection, signals, environment, mounted);
  } catch (...) {
    connection->Abandon();
    throw;
  }
  device.AnnounceClosing();
  adapter.Close();
}

}  // namespace epsfs::fuse

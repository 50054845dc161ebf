#include "lib/session.h"

#include "lib/open_volume.h"
#include "lib/runtime.h"

namespace epsfs::lib {
namespace {

VolumeOptions VolumeOptionsFor(const OpenOptions& options) {
  RequireUnused(options.reserved);
  if (options.cache_bytes < kMinCacheBytes) Fail(EINVAL, "the cache must have at least 1 MiB");
  if (options.commit_interval.count() <= 0 || options.commit_interval > std::chrono::hours(24)) {
    Fail(EINVAL, "the commit interval must be from a millisecond to a day");
  }
  return {.cache_bytes = options.cache_bytes,
          .commit_interval = options.commit_interval,
          .read_only = options.read_only,
          .discard = options.discard,
          .logged = !options.bulk,
          .atime = AtimePolicy::kNever};
}

}  // namespace

struct Session::Parts {
  Parts(const std::string& path, const OpenOptions& options, const VolumeOptions& volume_options,
        const std::function<void(std::string_view)>& log, std::optional<Timestamp> fixed_time)
      : device(options.take_over
                   ? TakeOverVolumeDevice(path)
                   : OpenVolumeDevice(path, options.read_only ? FileDevice::Access::kRead
                                                              : FileDevice::Access::kWrite)),
        runtime(fixed_time),
        volume(OpenVolume(*device, {runtime.clock(), runtime.executor(), log}, volume_options)) {}

  const std::unique_ptr<LockedDevice> device;
  const Runtime runtime;
  Volume volume;
};

Session::Session(const std::string& path, const OpenOptions& options,
                 std::optional<Timestamp> fixed_time)
    : caller_{.uid = geteuid(),
              .gid = getegid(),
              .in_group_or_privileged = [](uint32_t) { return true; }},
      log_(options.log ? options.log : [](std::string_view) {}),
      // Bad options are refused before a takeover fences anybody.
      parts_(std::make_unique<Parts>(path, options, VolumeOptionsFor(options), log_, fixed_time)),
      volume_(&parts_->volume) {}

Session::Session(Session& live, std::string_view snapshot)
    : caller_(live.caller_),
      log_(live.log_),
      snapshot_(live.volume_->snapshots().Open(snapshot)),
      volume_(snapshot_.get()) {}

Session::~Session() = default;

Directory Session::RootOf(const std::shared_ptr<Session>& session) {
  const Attributes root = Call(session.get(), kRootInode, "", std::mem_fn(&Location::Pin));
  return Directory(Handle(session, Raw(root.number), root.mode & S_IFMT));
}

Directory Session::OpenSnapshot(const std::shared_ptr<Session>& live, std::string_view name) {
  return RootOf(Call(live, [&](Volume&) {
    const std::scoped_lock lock(live->snapshots_mutex_);
    std::erase_if(live->snapshots_, [](const auto& session) { return session.use_count() == 1; });
    return live->snapshots_.emplace_back(std::make_shared<Session>(*live, name));
  }));
}

void Session::Close() {
  closing_ = true;
  const std::unique_lock lock(mutex_);
  volume_ = nullptr;
  for (const std::shared_ptr<Session>& session : std::exchange(snapshots_, {})) session->Close();
  snapshot_.reset();
  if (const std::unique_ptr<Parts> parts = std::move(parts_)) {
    parts->device->AnnounceClosing();
    parts->volume.Close();
  }
}

void Session::CloseOrLog() noexcept {
  try {
    Close();
  } catch (const std::exception& failure) {
    log_(failure.what());
  }
}

InodeNumber Session::InodeOf(const Handle& handle, const Handle& beside) {
  if (handle.session_ == nullptr) FailClosed();
  if (handle.session_ != beside.session_) Fail(EXDEV, "the file is on another volume");
  return InodeNumber{handle.inode_};
}

void Session::Unpin(InodeNumber inode) {
  const std::shared_lock lock(mutex_);
  if (volume_ != nullptr) volume_->Forget(inode);
}

void Session::FailClosed() { Fail(EBADF, "the volume is closed, or the handle was moved from"); }

}  // namespace epsfs::lib

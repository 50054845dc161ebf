// One open volume or snapshot of the library. A Filesystem and all its handles share a Session, so
// a handle can outlive Close and then fail with EBADF. Every public call goes through
// Session::Call, which keeps the volume open for the call, and turns an Error into a
// std::system_error.
#pragma once

#include <epsfs/filesystem.h>

#include <atomic>
#include <mutex>
#include <optional>
#include <shared_mutex>

#include "lib/failure.h"
#include "lib/location.h"

namespace epsfs::lib {

// Thread-safe. Close waits for the calls that are under way.
class Session {
 public:
  // `fixed_time` is as for a Runtime.
  Session(const std::string& path, const OpenOptions& options,
          std::optional<Timestamp> fixed_time = std::nullopt);
  // Opens a snapshot of `live`. Only OpenSnapshot uses this, and has `live` close the new session.
  Session(Session& live, std::string_view snapshot);
  ~Session();

  // Does what Filesystem::Open does, but with a stopped clock, for a reproducible image.
  static Filesystem OpenAtFixedTime(const std::string& path, const OpenOptions& options,
                                    Timestamp time) {
    return Filesystem(std::make_shared<Session>(path, options, time));
  }
  static Directory RootOf(const std::shared_ptr<Session>& session);
  static Directory OpenSnapshot(const std::shared_ptr<Session>& live, std::string_view name);

  void Close();
  void CloseOrLog() noexcept;

  // Runs `work` on the session's Volume. `session` is null if its Filesystem was moved from.
  template <typename Work>
  static auto Call(const std::shared_ptr<Session>& session, const Work& work) {
    return Call(session.get(), kRootInode, "",
                [&](const Location& at) { return work(at.volume()); });
  }
  // Runs `work` on the handle's Location. The message of an error then starts with `path`.
  template <typename Work>
  static auto Call(const Handle& handle, std::string_view path, const Work& work) {
    return Call(handle.session_.get(), InodeNumber{handle.inode_}, path, work);
  }

  // Makes a handle in the session of `other`. The handle takes over the pin that `pinned` carries.
  static Handle HandleBeside(const Handle& other, const Attributes& pinned) {
    return {other.session_, Raw(pinned.number), pinned.mode & S_IFMT};
  }
  // The inode of `handle`. Throws EXDEV unless `beside` belongs to the same session.
  static InodeNumber InodeOf(const Handle& handle, const Handle& beside);
  static uint32_t TypeOf(const Handle& handle) { return handle.type_; }
  void Unpin(InodeNumber inode);

 private:
  struct Parts;

  template <typename Work>
  static auto Call(Session* session, InodeNumber inode, std::string_view path, const Work& work) {
    return Translating(path, [&] {
      if (session == nullptr || session->closing_) FailClosed();
      const std::shared_lock lock(session->mutex_);
      if (session->volume_ == nullptr) FailClosed();
      return work(Location(*session->volume_, session->caller_, inode));
    });
  }
  [[noreturn]] static void FailClosed();

  const Caller caller_;
  const std::function<void(std::string_view)> log_;
  std::atomic<bool> closing_ = false;  // Refuses new calls, so that they cannot starve Close.
  // Calls hold this mutex shared, and Close holds it exclusively.
  std::shared_mutex mutex_;
  std::unique_ptr<Parts> parts_;
  std::unique_ptr<Volume> snapshot_;
  Volume* volume_;  // Points into `parts_` or to `snapshot_`. Null once the session is closed.
  std::mutex snapshots_mutex_;
  std::vector<std::shared_ptr<Session>> snapshots_;
};

}  // namespace epsfs::lib

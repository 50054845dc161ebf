// What the operations of one mount share: the volume, and the little state that FUSE adds to it.
#pragma once

#include <atomic>
#include <exception>

#include "base/executor.h"
#include "fs/control/daemon_commands.h"
#include "fs/control/server.h"
#include "fs/fuse/backlog.h"
#include "fs/fuse/cached_holes.h"
#include "fs/fuse/explicit_times.h"
#include "fs/fuse/mount_view.h"
#include "fs/fuse/raw_requests.h"
#include "fs/volume.h"

struct fuse_session;

namespace epsfs::fuse {

// The mount options that change how requests are answered. Aligned to be atomic without a lock.
struct alignas(2) AdapterOptions {
  // For sync and dirsync: a change to a name or an attribute is made durable before the reply.
  // Writes need no help, because the kernel follows each with an fsync.
  bool sync_changes = false;
  // For strictatime: opening a file drops its cached pages, so that the daemon sees the next read.
  bool reread_after_open = false;
};

class Adapter {
 public:
  Adapter(Volume& volume, const Environment& environment, AdapterOptions options,
          const control::MountIdentity& identity);

  Volume& volume() const { return volume_; }
  MountView& view() { return view_; }
  AdapterOptions options() const { return options_; }
  ProtocolShim& protocol() { return protocol_; }
  control::Server& control() { return control_; }
  ExplicitTimes& explicit_times() { return explicit_times_; }
  CachedHoles& cached_holes() { return cached_holes_; }
  Backlog& backlog() { return backlog_; }

  // Through which the kernel is told what has changed, and asked for its pages.
  void SetSession(fuse_session* session) { session_ = session; }
  fuse_session* session() const { return session_; }

  // Call it between a change that the kernel does not follow with an fsync, and its reply.
  void SyncIfRequired();

  // The errno to reply with. Logs what the errno alone would not explain.
  int Explain(const std::exception& failure) const noexcept;

  // Closes the volume, the first time. Every call throws if that failed.
  void Close() { close_.Wait(); }

 private:
  std::vector<control::Command> Commands(const control::MountIdentity& identity);
  void LogIfFull() const;
  // Not to be called while serving a request, which may hold a lock that the kernel needs for it.
  void NoteSnapshotChange(std::string_view name);

  Volume& volume_;
  const Environment& environment_;
  std::atomic<AdapterOptions> options_;
  mutable std::atomic<Duration> full_logged_at_ = Duration::min();
  ProtocolShim protocol_;
  MountView view_;
  fuse_session* session_ = nullptr;
  ExplicitTimes explicit_times_;
  CachedHoles cached_holes_;
  Backlog backlog_;
  control::Server control_;
  Task close_;
};

}  // namespace epsfs::fuse

// The state that all request handlers of one mount share: the volume, and what the daemon has to
// remember about the kernel's caches. Thread-safe, apart from SetSession.
#pragma once

#include <atomic>
#include <exception>

#include "base/executor.h"
#include "fs/control/daemon_commands.h"
#include "fs/control/server.h"
#include "fs/fuse/backlog.h"
#include "fs/fuse/buffers.h"
#include "fs/fuse/cached_holes.h"
#include "fs/fuse/escort.h"
#include "fs/fuse/explicit_times.h"
#include "fs/fuse/mount_view.h"
#include "fs/fuse/raw_requests.h"
#include "fs/volume.h"

struct fuse_session;

namespace epsfs::fuse {

class RingLoop;

// The mount options that change how requests are answered. Aligned to be atomic without a lock.
struct alignas(2) AdapterOptions {
  // For sync and dirsync: a change to a name or an attribute is made durable before the reply.
  // Writes need no help, because on a sync mount the kernel follows each write with an fsync.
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
  BufferPool& buffers() { return buffers_; }
  EscortGuard& escort_guard() { return escort_guard_; }

  // The libfuse session, through which the daemon invalidates or fetches what the kernel caches.
  void SetSession(fuse_session* session) { session_ = session; }
  fuse_session* session() const { return session_; }

  // The loop that serves requests over io_uring, or null if they all come through /dev/fuse.
  void SetRing(RingLoop* ring) { ring_ = ring; }

  // Sends one of libfuse's messages by the right transport. Returns -1 and sets errno on failure.
  ssize_t Send(int device, std::span<iovec> message);
  // Waits until the write-backs that the kernel has queued are served. See backlog.h.
  void AwaitWriteBacks();

  // On a sync or dirsync mount, commits the log. A handler calls this between a change and its
  // reply, unless the kernel will follow that change with an fsync.
  void SyncIfRequired();

  // Returns the errno to reply with, and logs the failure if the errno alone would not explain it.
  int Explain(const std::exception& failure) const noexcept;

  // The first call stops the control channel and closes the volume. If that failed, every call
  // throws.
  void Close() { close_.Wait(); }

 private:
  std::vector<control::Command> Commands(const control::MountIdentity& identity);
  void LimitBuffers();
  void LogIfFull() const;
  // Makes the kernel drop what it has cached of the snapshot and of .snapshots. A request handler
  // must not call this: the kernel needs a directory's lock, which the request's caller may hold.
  void NoteSnapshotChange(std::string_view name);

  Volume& volume_;
  const Environment& environment_;
  std::atomic<AdapterOptions> options_;
  mutable std::atomic<Duration> full_logged_at_ = Duration::min();
  ProtocolShim protocol_;
  MountView view_;
  fuse_session* session_ = nullptr;
  std::atomic<RingLoop*> ring_ = nullptr;
  ExplicitTimes explicit_times_;
  CachedHoles cached_holes_;
  Backlog backlog_;
  BufferPool buffers_;
  EscortGuard escort_guard_;
  control::Server control_;
  Task close_;
};

}  // namespace epsfs::fuse

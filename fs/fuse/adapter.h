// What the operations of one mount share: the volume, and the little state that FUSE adds to it.
#pragma once

#include <atomic>
#include <exception>

#include "base/executor.h"
#include "fs/fuse/adapter_options.h"
#include "fs/fuse/backlog.h"
#include "fs/fuse/cached_holes.h"
#include "fs/fuse/control_server.h"
#include "fs/fuse/explicit_times.h"
#include "fs/fuse/mount_commands.h"
#include "fs/fuse/protocol.h"
#include "fs/fuse/trees.h"
#include "fs/volume.h"

struct fuse_session;

namespace epsfs::fuse {

// Thread-safe.
class Adapter {
 public:
  Adapter(Volume& volume, const Environment& environment, AdapterOptions options,
          const MountIdentity& identity);

  Volume& volume() const { return volume_; }
  Trees& trees() { return trees_; }
  AdapterOptions options() const { return options_; }
  void SetOptions(AdapterOptions options) { options_ = options; }
  Protocol& protocol() { return protocol_; }
  ControlServer& control() { return control_; }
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
  void Close();

 private:
  std::vector<ControlCommand> Commands(const MountIdentity& identity);
  void LogIfFull() const;
  // Not to be called while serving a request, which may hold a lock that the kernel needs for it.
  void NoteSnapshotChange(std::string_view name);

  Volume& volume_;
  const Environment& environment_;
  std::atomic<AdapterOptions> options_;
  mutable std::atomic<Duration> full_logged_at_ = Duration::min();
  Protocol protocol_;
  Trees trees_;
  fuse_session* session_ = nullptr;
  ExplicitTimes explicit_times_;
  CachedHoles cached_holes_;
  Backlog backlog_;
  ControlServer control_;
  Task close_;
};

}  // namespace epsfs::fuse

// What the operations of one mount share: the volume, and the little state that FUSE adds to it.
#pragma once

#include <exception>

#include "base/executor.h"
#include "fs/fuse/adapter_options.h"
#include "fs/fuse/backlog.h"
#include "fs/fuse/control_server.h"
#include "fs/fuse/explicit_times.h"
#include "fs/fuse/protocol.h"
#include "fs/fuse/trees.h"
#include "fs/volume.h"

struct fuse_session;

namespace epsfs::fuse {

// Thread-safe.
class Adapter {
 public:
  Adapter(Volume& volume, const Environment& environment, AdapterOptions options);

  Volume& volume() const { return volume_; }
  Trees& trees() { return trees_; }
  const AdapterOptions& options() const { return options_; }
  Protocol& protocol() { return protocol_; }
  ControlServer& control() { return control_; }
  ExplicitTimes& explicit_times() { return explicit_times_; }
  Backlog& backlog() { return backlog_; }

  // Through which the kernel is told of snapshots that come and go.
  void SetSession(fuse_session* session) { session_ = session; }

  // Call it between a change that the kernel does not follow with an fsync, and its reply.
  void SyncIfRequired();

  // The errno to reply with. Logs what the errno alone would not explain.
  int Explain(const std::exception& failure) const;

  // Closes the volume, the first time. Every call throws if that failed.
  void Close();

 private:
  // Not to be called while serving a request, which may hold a lock that the kernel needs for it.
  void NoteSnapshotChange(std::string_view name);

  Volume& volume_;
  const Environment& environment_;
  const AdapterOptions options_;
  Protocol protocol_;
  Trees trees_;
  fuse_session* session_ = nullptr;
  ExplicitTimes explicit_times_;
  Backlog backlog_;
  ControlServer control_;
  Task close_;
};

}  // namespace epsfs::fuse

// Finds out whether an unmount has ended a mount, and if so waits for the daemon's last commit.
//
// umount(2) succeeds silently while a bind mount, another mount namespace or an open file still
// holds the filesystem. So we watch with inotify, which holds nothing itself, and which reports
// IN_UNMOUNT when the last holder is gone. Not thread-safe.
#pragma once

#include <sys/types.h>

#include <optional>
#include <string>

#include "base/file_descriptor.h"
#include "fs/control/mount_table.h"

namespace epsfs::tools {

class MountEnd {
 public:
  // Construct this before unmounting. It commits the volume while a failure can still be reported.
  explicit MountEnd(control::MountEntry mount);

  // Call this after unmounting. If something still holds the mount, returns a phrase that says
  // what. Otherwise returns none, once the daemon has finished.
  std::optional<std::string> Await() const;
  // Throws if the constructor's commit failed.
  void RequireCommitted() const;

 private:
  bool HasEnded() const;

  const control::MountEntry mount_;
  const std::optional<dev_t> device_;
  const int commit_errno_;
  FileDescriptor events_;  // From inotify. None if the directory cannot be watched.
  FileDescriptor daemon_;  // From WatchProcess. None if the daemon's process is not known.
};

// Makes umount(8) run our helper, umount.fuse.epsfs, which waits. Given an absolute path by root,
// umount(8) takes the type from statfs(2), which says only "fuse", unless the directory has a line
// in utab, util-linux's file of extra options. Adds the line only for root, if the helper exists.
void AddToUtab(const std::string& directory);
// Removes the line that AddToUtab added. umount(8) removes the line by itself.
void RemoveFromUtab(const std::string& directory);

}  // namespace epsfs::tools

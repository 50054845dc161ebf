// Finds out whether an unmount has ended a mount, and waits for the daemon's last commit if so.
//
// umount(2) succeeds while a bind mount, another mount namespace or an open file still holds the
// filesystem, and does not say so. inotify does: it reports IN_UNMOUNT when the last holder is
// gone, and is no holder itself.
#pragma once

#include <sys/types.h>

#include <optional>
#include <string>

#include "base/file_descriptor.h"
#include "fs/control/mount_table.h"

namespace epsfs::tools {

class MountEnd {
 public:
  // To be made before unmounting. It commits the volume, since afterwards nobody is left to tell of
  // a failure.
  explicit MountEnd(control::MountEntry mount);

  // To be called after unmounting. If something still holds the mount, returns a phrase that says
  // what. Otherwise returns once the daemon has finished.
  std::optional<std::string> Await() const;
  // Throws if the commit failed.
  void RequireCommitted() const;

 private:
  bool HasEnded() const;

  const control::MountEntry mount_;
  const std::optional<dev_t> device_;
  const int commit_errno_;
  FileDescriptor events_;  // None if the directory cannot be watched.
  FileDescriptor daemon_;  // None if its process is not known.
};

}  // namespace epsfs::tools

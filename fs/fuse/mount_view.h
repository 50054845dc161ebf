// All that can be read through a mount: the live tree, each snapshot, and the directory .snapshots
// that lists them. That directory is in no listing, and exists only while there is a snapshot and
// the root has no entry of its name.
#pragma once

#include <boost/container/static_vector.hpp>
#include <memory>

#include "base/mutex.h"
#include "fs/fuse/node_id.h"
#include "fs/volume.h"

namespace epsfs::fuse {

// Thread-safe. The calls are those of Volume, by node id.
class MountView {
 public:
  struct Place {
    std::shared_ptr<Volume> volume;
    InodeNumber inode;
  };

  explicit MountView(Volume& live) : live_(live) {}

  // Throws ESTALE for a node of a snapshot that is gone, and for .snapshots.
  Place Locate(NodeId node);

  Attributes GetAttributes(NodeId node);
  std::optional<Attributes> Lookup(NodeId directory, std::string_view name);
  void Forget(NodeId node, uint64_t pins);
  void ReadDirectory(NodeId directory, uint64_t cookie, const EntrySink& sink);
  std::optional<std::string> GetXattr(NodeId node, std::string_view name);
  std::string ListXattrs(NodeId node);

  // To be called once a snapshot has been deleted.
  void CloseSnapshots();

 private:
  std::optional<Attributes> LookupSnapshot(std::string_view name);
  void ListSnapshots(uint64_t cookie, const EntrySink& sink);

  Volume& live_;
  Mutex mutex_;
  // The most recently used first.
  boost::container::static_vector<std::pair<SnapshotId, std::shared_ptr<Volume>>, 4> open_
      GUARDED_BY(mutex_);
};

}  // namespace epsfs::fuse

// Sends a reading request to the right place: the live volume, a snapshot, or the directory
// .snapshots that lists the snapshots. For example, the lookups for /.snapshots/monday/a visit all
// three. The root's listing never shows .snapshots, and the name exists only while there is a
// snapshot and the root has no real entry called that.
#pragma once

#include <boost/container/static_vector.hpp>
#include <memory>

#include "base/mutex.h"
#include "fs/fuse/node_id.h"
#include "fs/volume.h"

namespace epsfs::fuse {

// The calls match those of Volume, but take node ids and return them as inode numbers. Thread-safe.
class MountView {
 public:
  struct Place {
    std::shared_ptr<Volume> volume;
    InodeNumber inode;
  };

  explicit MountView(Volume& live) : live_(live) {}

  // Opens the node's snapshot if need be. Throws ESTALE for a deleted snapshot, and for .snapshots.
  Place Locate(NodeId node);

  Attributes GetAttributes(NodeId node);
  std::optional<Attributes> Lookup(NodeId directory, std::string_view name);
  void Forget(NodeId node, uint64_t pins);
  void ReadDirectory(NodeId directory, uint64_t cookie, const EntrySink& sink);
  std::optional<std::string> GetXattr(NodeId node, std::string_view name);
  std::string ListXattrs(NodeId node);

  // Must be called after a snapshot has been deleted. The other snapshots are reopened on demand.
  void CloseSnapshots();

 private:
  std::optional<Attributes> LookupSnapshot(std::string_view name);
  void ListSnapshots(uint64_t cookie, const EntrySink& sink);

  Volume& live_;
  Mutex mutex_;
  // The snapshots that are kept open, with the most recently used first.
  boost::container::static_vector<std::pair<SnapshotId, std::shared_ptr<Volume>>, 4> open_
      GUARDED_BY(mutex_);
};

}  // namespace epsfs::fuse

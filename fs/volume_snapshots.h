// A volume's snapshots, and their replication to another volume.
#pragma once

#include <functional>
#include <memory>
#include <string_view>
#include <vector>

#include "journal/snapshot.h"
#include "storage/devices/device.h"
#include "zones/replication/changes.h"
#include "zones/replication/stream.h"

namespace epsfs {

class Volume;
class VolumeCore;

// Returned by Volume::snapshots. A snapshot's name follows the rules for a file's, and an unknown
// name gives ENOENT. No call blocks others for longer than a checkpoint does. Thread-safe.
class VolumeSnapshots {
 public:
  // RollBack and Receive need a volume that is not open. RollBack discards everything that is newer
  // than the snapshot, including later snapshots.
  static void RollBack(Device& device, const Environment& environment, std::string_view name);
  // Makes the volume show the snapshot in a stream from Send, as ReceiveSnapshot describes.
  static Snapshot Receive(Device& device, const Environment& environment, ByteSource stream);

  explicit VolumeSnapshots(VolumeCore& volume) : volume_(volume) {}

  // The snapshot holds every finished operation, and is durable. Throws EEXIST, EMLINK or ENOSPC.
  void Create(std::string_view name) const;
  // Throws EBUSY while the snapshot is being sent, or is held by another program.
  void Delete(std::string_view name) const;
  // Oldest first.
  std::vector<Snapshot> List() const;
  // Shows the snapshot as a read-only volume, which must not outlive this volume. Once the snapshot
  // is deleted, the result gives ESTALE for whatever it does not have in memory.
  std::unique_ptr<Volume> Open(std::string_view name) const;
  void Compare(std::string_view older, std::string_view newer,
               const std::function<void(const PathChange&)>& visit) const;
  // Writes the whole snapshot or, if `since` names an older snapshot, their difference. Meanwhile
  // an attempt to delete either snapshot is refused, with a message that names `sender`.
  void Send(std::string_view name, std::string_view since, ByteSink stream,
            std::string_view sender = "this program") const;

 private:
  VolumeCore& volume_;
};

}  // namespace epsfs

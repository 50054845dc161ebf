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

// Returned by Volume::snapshots. A snapshot's name follows the rules for a file's, and a name that
// no snapshot has gives ENOENT. No call holds up others for longer than a checkpoint does.
// Thread-safe.
class VolumeSnapshots {
 public:
  // These two are for a volume that is not open.
  // Discards all that is newer than the snapshot, later snapshots too.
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
  // A read-only volume, which must not outlive this one. Once the snapshot is deleted, that volume
  // gives ESTALE for all that it does not have in memory.
  std::unique_ptr<Volume> Open(std::string_view name) const;
  void Compare(std::string_view older, std::string_view newer,
               const std::function<void(const PathChange&)>& visit) const;
  // Writes the whole snapshot or, given an older one as `since`, their difference. Neither can be
  // deleted meanwhile, and that refusal names the `sender`.
  void Send(std::string_view name, std::string_view since, ByteSink stream,
            std::string_view sender = "this program") const;

 private:
  VolumeCore& volume_;
};

}  // namespace epsfs

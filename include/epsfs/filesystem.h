// Making, opening and closing a volume.
#pragma once

#include <epsfs/files.h>

#include <chrono>
#include <functional>

namespace epsfs {

enum class Compression : uint8_t { kLz4 = 0, kZstd = 1, kNone = 2 };

struct CreateOptions {
  // Creates a sparse image or resizes one, or uses that much of a block device. At least 32 MiB.
  // Without it, the volume fills what is there.
  std::optional<uint64_t> size_bytes{};
  std::string label{};  // Up to 255 bytes.
  Compression compression = Compression::kLz4;
  uint64_t zone_bytes = uint64_t{512} << 10U;  // The most that a rename moves, or UINT64_MAX.
  bool overwrite = false;   // Otherwise a filesystem or a partition table there gives EEXIST.
  std::string data_pool{};  // On Ceph, keeps the data there rather than in the image's own pool.
  Reserved reserved{};
};

struct OpenOptions {
  bool read_only = false;
  bool discard = false;  // Trims whenever space is freed.
  // For loading much at once. Nothing is logged, so all is written once, and Sync takes longer.
  bool bulk = false;
  uint64_t cache_bytes = uint64_t{512} << 20U;  // At least 1 MiB.
  // The most recent work that a crash can lose.
  std::chrono::milliseconds commit_interval = std::chrono::seconds(1);
  // Takes a line about a fault that no call could report, on any thread. It must not throw, nor
  // call the volume.
  std::function<void(std::string_view)> log{};
  bool take_over = false;  // On Ceph, fences whoever holds the volume instead of giving EBUSY.
  Reserved reserved{};
};

struct Usage {
  uint64_t total_bytes = 0;
  uint64_t available_bytes = 0;
  uint64_t inodes = 0;
  Reserved reserved{};
};

struct SnapshotStatus {
  std::string name;
  std::string uuid;  // The same on every replica, as is the time.
  FileTime taken;
  Reserved reserved{};
};

struct Difference {
  enum class Kind : uint8_t { kAdded = 0, kRemoved = 1, kChanged = 2, kRenamed = 3 };

  Kind kind = Kind::kChanged;
  std::string path;      // In the newer snapshot, unless it was removed.
  std::string old_path;  // Of what was renamed.
  Reserved reserved{};
};

// An open volume. After a crash it shows a prefix of the calls that were made on it, which covers
// every finished Sync and all that is older than the commit interval.
class EPSFS_EXPORT Filesystem {
 public:
  // `volume` is the path of an image or a block device, or rbd:POOL/IMAGE for an image on Ceph. The
  // root belongs to the effective user. What was there is discarded, where the device can do that.
  static void Create(const std::string& volume, const CreateOptions& options = {});
  // A volume has one writer or any number of readers, mounts included. Others get EBUSY.
  static Filesystem Open(const std::string& volume, const OpenOptions& options = {});

  // These two are for a volume that is not open, and are all or nothing, also through a crash.
  // Discards every change and every snapshot that is newer than this one.
  static void RollBack(const std::string& volume, std::string_view snapshot);
  // Makes the volume show, and keep, the snapshot in a stream from Send. `read` fills the start of
  // its buffer, and returns how much that was, or 0 at the end. EBADMSG for a damaged stream,
  // ENOENT if the volume lacks its base, and ENOTEMPTY if the volume has changes or snapshots of
  // its own.
  static SnapshotStatus Receive(const std::string& volume,
                                const std::function<size_t(std::span<char>)>& read);

  Filesystem(Filesystem&& other) noexcept;
  Filesystem& operator=(Filesystem&& other) noexcept;
  // Closes the volume, and can only log a failure.
  ~Filesystem();

  Directory Root() const;

  // Makes every finished call durable.
  void Sync() const;
  // Does that too, and lets others open the volume. Later calls give EBADF, except for this one.
  void Close() const;

  // Makes the volume, and its image, larger by at least 1 MiB, durably.
  void Grow(uint64_t size_bytes) const;
  // Gives free space back to the device or the image's host, and returns how much that is.
  uint64_t Trim() const;

  // A snapshot holds every finished call, and is durable. Its name is any that a file could have.
  void CreateSnapshot(std::string_view name) const;
  // Gives EBUSY while the snapshot is mounted, is being sent, or is the base of a send.
  void DeleteSnapshot(std::string_view name) const;
  // Oldest first.
  std::vector<SnapshotStatus> ListSnapshots() const;
  // The space that deleting it would free.
  uint64_t UniqueBytesOf(std::string_view snapshot) const;
  // Its root. Changes there give EROFS, and reads can give ESTALE once it is deleted.
  Directory OpenSnapshot(std::string_view name) const;
  // The callbacks of these two must not close the volume.
  void CompareSnapshots(std::string_view older, std::string_view newer,
                        const std::function<void(const Difference&)>& visit) const;
  // A stream of the snapshot or, unless `since` is empty, of its difference from that older one.
  void Send(std::string_view snapshot, std::string_view since,
            const std::function<void(std::string_view)>& write) const;

  Usage usage() const;
  std::string label() const;
  std::string uuid() const;
  // The limit of a WriteBatch: over 1.5 MiB, and 16 MiB on a volume made with 2 GiB or more.
  uint64_t max_batch_bytes() const;

 private:
  friend class lib::Session;

  EPSFS_HIDDEN explicit Filesystem(std::shared_ptr<lib::Session> session);

  std::shared_ptr<lib::Session> session_;
};

}  // namespace epsfs

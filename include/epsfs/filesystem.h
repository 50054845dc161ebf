// Making, opening and closing a volume, and its snapshots. epsfs.h has an example.
#pragma once

#include <epsfs/files.h>

#include <chrono>
#include <functional>

namespace epsfs {

enum class Compression : uint8_t { kLz4 = 0, kZstd = 1, kNone = 2 };

struct CreateOptions {
  // The volume's size, at least 32 MiB. An image is created sparse or resized, and of a block
  // device only this much is used. Without a size, the volume fills the existing image or device.
  std::optional<uint64_t> size_bytes{};
  std::string label{};  // Up to 255 bytes.
  Compression compression = Compression::kLz4;
  // The most data that a rename has to move. UINT64_MAX means no limit.
  uint64_t zone_bytes = uint64_t{512} << 10U;
  bool overwrite = false;   // If false, a filesystem or partition table there gives EEXIST.
  std::string data_pool{};  // On Ceph, keeps the data there rather than in the image's own pool.
  Reserved reserved{};
};

struct OpenOptions {
  bool read_only = false;
  bool discard = false;  // Gives space back to the device whenever it is freed.
  // For loading much at once: skips the log, so that data is written only once, but Sync is slower.
  bool bulk = false;
  uint64_t cache_bytes = uint64_t{512} << 20U;  // At least 1 MiB.
  // How often changes are made durable, and so how much recent work a crash can lose.
  std::chrono::milliseconds commit_interval = std::chrono::seconds(1);
  // Receives a line of text about each fault that no call could report. The function may run on any
  // thread, and must neither throw nor call the volume.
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
  std::string uuid;  // Like `taken`, this is the same on every replica.
  FileTime taken;
  Reserved reserved{};
};

struct Difference {
  enum class Kind : uint8_t { kAdded = 0, kRemoved = 1, kChanged = 2, kRenamed = 3 };

  Kind kind = Kind::kChanged;
  std::string path;      // The path in the newer snapshot or, for kRemoved, in the older.
  std::string old_path;  // For kRenamed, the path in the older snapshot.
  Reserved reserved{};
};

// An open volume. Thread-safe. After a crash, the volume shows all calls up to some point and none
// after it. That point covers every finished Sync, and all calls older than the commit interval.
class EPSFS_EXPORT Filesystem {
 public:
  // `volume` is the path of an image or a block device, or rbd:POOL/IMAGE for an image on Ceph. The
  // root belongs to the effective user. What was there is discarded, where the device can do that.
  static void Create(const std::string& volume, const CreateOptions& options = {});
  // A volume has one writer or any number of readers, mounts included. Others get EBUSY.
  static Filesystem Open(const std::string& volume, const OpenOptions& options = {});

  // RollBack and Receive need a volume that is not open, and are all or nothing, even in a crash.
  // RollBack discards every change and every snapshot that is newer than `snapshot`.
  static void RollBack(const std::string& volume, std::string_view snapshot);
  // Reads a stream from Send, keeps its snapshot, and makes the volume's files match that snapshot.
  // `read` fills the start of its buffer and returns the count, or 0 at the end. Gives EBADMSG for
  // a damaged stream, ENOENT if the volume lacks the snapshot that the stream builds on, and
  // ENOTEMPTY if the volume has changes or snapshots of its own.
  static SnapshotStatus Receive(const std::string& volume,
                                const std::function<size_t(std::span<char>)>& read);

  Filesystem(Filesystem&& other) noexcept;
  Filesystem& operator=(Filesystem&& other) noexcept;
  // Closes the volume, but can only log a failure. Call Close first to see the error.
  ~Filesystem();

  Directory Root() const;

  // Makes every finished call durable.
  void Sync() const;
  // Syncs, and lets others open the volume. Later calls give EBADF, except for another Close.
  void Close() const;

  // Durably grows the volume, and its image, to `size_bytes`, in a step of at least 1 MiB. The log
  // and max_batch_bytes() grow to suit, unless a snapshot is in use or the volume is too full.
  void Grow(uint64_t size_bytes) const;
  // Gives free space back to the device or the image's host, and returns how much that is.
  uint64_t Trim() const;

  // A snapshot holds every finished call, and is durable. Its name is any that a file could have.
  void CreateSnapshot(std::string_view name) const;
  // Gives EBUSY while the snapshot is mounted, is being sent, or is the base of a send.
  void DeleteSnapshot(std::string_view name) const;
  // Returns the oldest snapshot first.
  std::vector<SnapshotStatus> ListSnapshots() const;
  // The space that deleting the snapshot would free.
  uint64_t UniqueBytesOf(std::string_view snapshot) const;
  // Returns the snapshot's root. Changes give EROFS, and reads can give ESTALE after its deletion.
  Directory OpenSnapshot(std::string_view name) const;
  // Visits each path that differs. Neither `visit` nor Send's `write` may close the volume.
  void CompareSnapshots(std::string_view older, std::string_view newer,
                        const std::function<void(const Difference&)>& visit) const;
  // Writes a stream of the whole snapshot or, if `since` names an older one, of the changes since.
  void Send(std::string_view snapshot, std::string_view since,
            const std::function<void(std::string_view)>& write) const;

  Usage usage() const;
  std::string label() const;
  std::string uuid() const;
  // The limit of a WriteBatch: always over 1.5 MiB, and 16 MiB on a volume made with 2 GiB or more.
  uint64_t max_batch_bytes() const;

 private:
  friend class lib::Session;

  EPSFS_HIDDEN explicit Filesystem(std::shared_ptr<lib::Session> session);

  std::shared_ptr<lib::Session> session_;
};

}  // namespace epsfs

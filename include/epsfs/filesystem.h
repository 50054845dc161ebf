// Making, opening and closing a volume.
#pragma once

#include <epsfs/files.h>

#include <chrono>
#include <functional>

namespace epsfs {

enum class Compression : uint8_t { kLz4, kZstd, kNone };

struct CreateOptions {
  // Creates a sparse image or resizes one, or uses that much of a block device. At least 32 MiB.
  // Without it, the volume fills what is there.
  std::optional<uint64_t> size_bytes{};
  std::string label{};  // Up to 255 bytes.
  Compression compression = Compression::kLz4;
  uint64_t zone_bytes = uint64_t{512} << 10U;  // The most that a rename moves.
  bool overwrite = false;  // Otherwise a filesystem or a partition table there gives EEXIST.
};

struct OpenOptions {
  bool read_only = false;
  bool discard = false;                         // Trims whenever space is freed.
  uint64_t cache_bytes = uint64_t{512} << 20U;  // At least 1 MiB.
  // The most recent work that a crash can lose.
  std::chrono::milliseconds commit_interval = std::chrono::seconds(1);
  // Takes a line about a fault that no call could report, on any thread. It must not throw, nor
  // call the volume.
  std::function<void(std::string_view)> log{};
};

struct Usage {
  uint64_t total_bytes = 0;
  uint64_t available_bytes = 0;
  uint64_t inodes = 0;
};

// An open volume. After a crash it shows a prefix of the calls that were made on it, which covers
// every finished Sync and all that is older than the commit interval.
class EPSFS_EXPORT Filesystem {
 public:
  // `volume` is the path of an image or a block device. The root belongs to the effective user.
  static void Create(const std::string& volume, const CreateOptions& options = {});
  // A volume has one writer or any number of readers, mounts included. Others get EBUSY.
  static Filesystem Open(const std::string& volume, const OpenOptions& options = {});

  Filesystem(Filesystem&& other) noexcept = default;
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

  Usage usage() const;
  std::string label() const;
  std::string uuid() const;
  // The limit of a WriteBatch: over 1.5 MiB, and 16 MiB on a volume made with 2 GiB or more.
  uint64_t max_batch_bytes() const;

 private:
  explicit Filesystem(std::shared_ptr<lib::Session> session);

  std::shared_ptr<lib::Session> session_;
};

}  // namespace epsfs

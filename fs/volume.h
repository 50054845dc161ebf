// A POSIX filesystem on a device, in-process, addressed by inode number as FUSE's low-level API is.
//
//   const InodeNumber file = volume.Create({}, kRootInode, "notes", 0644).number;
//   volume.Write({}, file, 0, "hello");
//   volume.Forget(file);  // Drops the pin that Create took.
//
// An operation takes effect whole, or throws and changes nothing: an Error with the usual errno, or
// std::bad_alloc. The caller checks permissions. A number that names no inode gives ESTALE.
//
// Each call that finds or makes a name and returns Attributes *pins* that inode once. A pin keeps
// an inode alive after its last name is removed. A named inode needs no pin. Thread-safe.
#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "fs/types.h"
#include "fs/volume_integrity.h"
#include "fs/volume_snapshots.h"
#include "journal/store.h"

namespace epsfs {

class VolumeCore;

inline constexpr uint64_t kUnlimitedZoneBytes = UINT64_MAX;

struct VolumeFormatOptions {
  FormatOptions store;
  uint64_t zone_bytes = kDefaultZoneBytes;  // With 0, every inode that holds anything is a zone.
  uint32_t root_uid = 0;
  uint32_t root_gid = 0;
};

enum class AtimePolicy : uint8_t { kRelative, kNever, kStrict };

struct VolumeOptions {
  uint64_t cache_bytes = 512 * kMiB;  // An eighth is for inodes, and the rest for the store.
  Duration commit_interval = std::chrono::seconds(1);
  bool read_only = false;
  bool replay = true;    // As in StoreOptions.
  bool discard = false;  // Gives freed space back to the device.
  bool logged = true;    // As in StoreOptions.
  // If not empty, shows only this snapshot, read-only. Another program may write meanwhile.
  std::string snapshot;
  AtimePolicy atime = AtimePolicy::kRelative;
  bool directory_atime = true;  // False is nodiratime.
  // Benchmarks turn these two mechanisms off, to measure what each gains.
  bool late_binding = true;
  bool rangecast = true;
};

struct VolumeDescription {
  StoreDescription store;
  VolumeSpace space;
  uint64_t zone_bytes = 0;
  uint64_t zones = 0;  // Not counting empty zones.
};

class Volume {
 public:
  // Makes an empty volume on the device, durably.
  static void Format(Device& device, const Environment& environment,
                     const VolumeFormatOptions& options);

  // Recovers the volume and, unless it is read-only, reclaims the files that were open and unlinked
  // at a crash. The device must outlive the volume.
  Volume(Device& device, const Environment& environment, const VolumeOptions& options);
  explicit Volume(std::unique_ptr<VolumeCore> core);
  // Writes nothing, so destroying a volume without Close has the effect of a crash.
  ~Volume();

  // Drops every pin, makes everything durable and leaves no log to replay. Only reads may follow.
  void Close();
  // Makes every finished operation durable.
  void Sync();

  // Takes `cache_bytes`, `commit_interval`, `discard`, `atime` and `directory_atime` from
  // `options`, while the volume is in use. The other options cannot change.
  void Reconfigure(const VolumeOptions& options);
  // The options in force.
  VolumeOptions options() const;

  // The calls that `work` makes on this thread see each other's effects, and take effect together
  // or, if anything throws, not at all. Other threads wait. Throws E2BIG if the calls write and
  // move more than store().max_batch_bytes(). A failure drops only the pins of new inodes.
  void Atomically(const std::function<void()>& work);

  // Names. A call that creates an inode applies the caller's umask to the permissions.

  // None if there is no such name. "." and ".." work too. Lookup(inode, ".") accepts any kind of
  // inode, which is how a file handle is opened after a remount.
  std::optional<Attributes> Lookup(InodeNumber directory, std::string_view name);
  // Never throws.
  void Forget(InodeNumber inode, uint64_t pins = 1);
  bool IsPinned(InodeNumber inode) const;
  // A regular file, a device node, a FIFO or a socket. A mode with no type means a regular file.
  Attributes Create(const Caller& caller, InodeNumber directory, std::string_view name,
                    uint32_t mode, uint64_t device = 0);
  // Creates a regular file with up to atomic_write_bytes() of contents, in one change and with no
  // pin. The attributes in `initial` are set exactly, except the size; the default mode is 0644.
  // Returns false, and changes nothing, if the name exists.
  bool CreateWhole(const Caller& caller, InodeNumber directory, std::string_view name,
                   std::string_view contents, const AttributeChanges& initial = {});
  Attributes MakeDirectory(const Caller& caller, InodeNumber directory, std::string_view name,
                           uint32_t permissions);
  Attributes MakeSymlink(const Caller& caller, InodeNumber directory, std::string_view name,
                         std::string_view target);
  // A regular file with no name, until Link gives it one.
  Attributes CreateTemporary(const Caller& caller, InodeNumber directory, uint32_t permissions);
  Attributes Link(InodeNumber inode, InodeNumber directory, std::string_view name);
  void Unlink(InodeNumber directory, std::string_view name);
  void RemoveDirectory(InodeNumber directory, std::string_view name);
  void Rename(const Caller& caller, InodeNumber from_directory, std::string_view from_name,
              InodeNumber to_directory, std::string_view to_name, RenameOptions options = {});
  // Lists ".", ".." and then the names in byte order, after `cookie` or, given 0, from the start.
  // An entry that stays in place throughout a listing appears exactly once. With
  // Listing::kNames, one call shows the names as of one moment, so other calls wait for its reads
  // once the sink has the first name.
  void ReadDirectory(InodeNumber directory, uint64_t cookie, Listing listing,
                     const EntrySink& sink);

  // Attributes.

  Attributes GetAttributes(InodeNumber inode);
  Attributes SetAttributes(const Caller& caller, InodeNumber inode,
                           const AttributeChanges& changes);
  std::string ReadSymlink(InodeNumber inode);
  // None if the inode has no such attribute. POSIX ACLs are attributes, in Linux's encoding.
  std::optional<std::string> GetXattr(InodeNumber inode, std::string_view name);
  // Every name, each followed by a NUL.
  std::string ListXattrs(InodeNumber inode);
  void SetXattr(const Caller& caller, InodeNumber inode, std::string_view name,
                std::string_view value, XattrMode mode = XattrMode::kCreateOrReplace);
  void RemoveXattr(InodeNumber inode, std::string_view name);

  // Contents.

  // Returns how many bytes it read, which is fewer than asked only at the end of the file.
  size_t Read(InodeNumber file, uint64_t offset, std::span<char> out);
  // Returns how many bytes were written. A write of up to atomic_write_bytes() is atomic. A longer
  // write goes in pieces, and returns a short count if any piece but the first fails.
  size_t Write(const Caller& caller, InodeNumber file, uint64_t offset, std::string_view bytes,
               WriteOptions options = {});
  void Allocate(const Caller& caller, InodeNumber file, uint64_t offset, uint64_t length_bytes,
                AllocateOptions options = {});
  // As lseek(2), with none for ENXIO.
  std::optional<uint64_t> Seek(InodeNumber file, uint64_t offset, SeekTarget target);
  // As copy_file_range(2). It goes in pieces like Write, and keeps holes.
  uint64_t Copy(const Caller& caller, FilePosition from, FilePosition to, uint64_t length_bytes,
                WriteOptions options = {});

  // The whole volume.

  VolumeSnapshots snapshots() const { return VolumeSnapshots(*core_); }
  VolumeIntegrity integrity() const { return VolumeIntegrity(*core_); }
  // Reads every node of both trees, without blocking other calls.
  VolumeDescription Describe() const;
  VolumeSpace space() const;
  VolumeStats stats() const;
  uint64_t zone_bytes() const;
  // The largest write that is atomic: 1 MiB with the usual geometry.
  uint64_t atomic_write_bytes() const;
  bool read_only() const;
  // For an open snapshot, this is the store of the volume that has the snapshot.
  Store& store() const;

 private:
  std::unique_ptr<VolumeCore> core_;
};

}  // namespace epsfs

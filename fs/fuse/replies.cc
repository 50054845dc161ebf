#include "fs/fuse/replies.h"

#include <sys/sysmacros.h>

#include <algorithm>
#include <array>

#include "fs/fuse/node_id.h"
#include "fs/fuse/raw_requests.h"

namespace epsfs::fuse {
namespace {

// Nothing changes a mounted volume behind the kernel's back, so its caches never go stale.
constexpr double kCacheSeconds = 365.0 * 24 * 60 * 60;

// A write may clear the setuid and setgid bits, and its reply has no way to say so.
double CacheSecondsOf(const Attributes& attributes) {
  return IsSetidFile(attributes) ? 0 : kCacheSeconds;
}

timespec ToTimespec(Timestamp time) { return {time.seconds, time.nanoseconds}; }

statx_timestamp ToStatxTime(Timestamp time) { return {time.seconds, time.nanoseconds}; }

struct stat ToStat(fuse_req_t request, const Attributes& attributes) {
  struct stat status{};
  status.st_ino = NodeOf(attributes.number);
  status.st_mode = attributes.mode;
  status.st_nlink = attributes.links;
  status.st_uid = attributes.uid;
  status.st_gid = attributes.gid;
  status.st_rdev = attributes.device;
  status.st_size = static_cast<off_t>(attributes.size_bytes);
  status.st_blksize = kFileBlockBytes;
  status.st_blocks = static_cast<blkcnt_t>(AdapterOf(request).cached_holes().SectorsOf(attributes));
  status.st_atim = ToTimespec(attributes.accessed);
  status.st_mtim = ToTimespec(attributes.modified);
  status.st_ctim = ToTimespec(attributes.changed);
  return status;
}

// The generation tells apart two files with one inode number, as after a crash or a rollback, so
// that an old file handle cannot lead to the new file. FUSE requires the root's to be 0.
uint32_t GenerationOf(const Attributes& attributes) {
  if (NodeOf(attributes.number) == kRootNode) return 0;
  return static_cast<uint32_t>(attributes.born.seconds) ^ attributes.born.nanoseconds;
}

fuse_entry_param ToEntry(fuse_req_t request, const Attributes& attributes) {
  fuse_entry_param entry{.ino = NodeOf(attributes.number),
                         .generation = GenerationOf(attributes),
                         .attr = ToStat(request, attributes),
                         .attr_timeout = CacheSecondsOf(attributes),
                         .entry_timeout = kCacheSeconds};
  if (IsLive(entry.ino) || !attributes.is_regular()) return entry;
  // A snapshot's file: see kWritersAlias. With an ACL, the group bits bound what it grants.
  const bool others_may_write = (attributes.mode & (S_IWGRP | S_IWOTH)) != 0;
  const uid_t caller = fuse_req_ctx(request)->uid;
  if (caller != 0 && (others_may_write || caller == attributes.uid)) entry.ino |= kWritersAlias;
  // The node depends on the caller.
  if (others_may_write || attributes.uid != 0) entry.entry_timeout = 0;
  return entry;
}

}  // namespace

bool IsSetidFile(const Attributes& attributes) {
  return !attributes.is_directory() && (attributes.mode & (S_ISUID | S_ISGID)) != 0;
}

void ReplyAttributes(fuse_req_t request, const Attributes& attributes) {
  const struct stat status = ToStat(request, attributes);
  fuse_reply_attr(request, &status, CacheSecondsOf(attributes));
}

void ReplyStatx(fuse_req_t request, const Attributes& attributes) {
  const StatxReply reply{
      .valid_seconds = static_cast<uint64_t>(CacheSecondsOf(attributes)),
      .status = {.stx_mask = STATX_BASIC_STATS | STATX_BTIME,
                 .stx_blksize = kFileBlockBytes,
                 .stx_nlink = attributes.links,
                 .stx_uid = attributes.uid,
                 .stx_gid = attributes.gid,
                 .stx_mode = static_cast<uint16_t>(attributes.mode),
                 .stx_ino = NodeOf(attributes.number),
                 .stx_size = attributes.size_bytes,
                 .stx_blocks = AdapterOf(request).cached_holes().SectorsOf(attributes),
                 .stx_atime = ToStatxTime(attributes.accessed),
                 .stx_btime = ToStatxTime(attributes.born),
                 .stx_ctime = ToStatxTime(attributes.changed),
                 .stx_mtime = ToStatxTime(attributes.modified),
                 .stx_rdev_major = major(attributes.device),
                 .stx_rdev_minor = minor(attributes.device)}};
  fuse_reply_buf(request, reinterpret_cast<const char*>(&reply), sizeof reply);
}

bool ReplyEntry(fuse_req_t request, const Attributes& attributes) {
  const fuse_entry_param entry = ToEntry(request, attributes);
  return fuse_reply_entry(request, &entry) != -ENOENT;
}

void ReplyOpenedEntry(fuse_req_t request, const Attributes& attributes) {
  const fuse_entry_param entry = ToEntry(request, attributes);
  fuse_file_info file{};
  file.keep_cache = 1;
  fuse_reply_create(request, &entry, &file);
}

void ReplyXattr(fuse_req_t request, std::string_view bytes, size_t room) {
  if (room == 0) {
    fuse_reply_xattr(request, bytes.size());
  } else if (bytes.size() > room) {
    ReplyStatus(request, ERANGE);
  } else {
    fuse_reply_buf(request, bytes.data(), bytes.size());
  }
}

DirectoryReply::DirectoryReply(fuse_req_t request, size_t size)
    : request_(request),
      loan_(AdapterOf(request).buffers().Borrow()),
      buffer_(loan_->span().first(std::min(size, kMaxTransferBytes))) {}

bool DirectoryReply::Add(const DirectoryEntry& entry) {
  std::array<char, kMaxNameBytes + 1> name;
  name[entry.name.copy(name.data(), kMaxNameBytes)] = '\0';
  fuse_entry_param details = ToEntry(request_, entry.attributes);
  // The kernel takes a reference on every entry whose node id is not 0, so that entry needs a pin.
  if (!entry.pinned) details.ino = 0;
  const size_t room = buffer_.size() - used_;
  const size_t size = fuse_add_direntry_plus(request_, buffer_.data() + used_, room, name.data(),
                                             &details, static_cast<off_t>(entry.cookie));
  if (size <= room) used_ += size;
  return size <= room;
}

}  // namespace epsfs::fuse

#include "fs/fuse/handlers.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <sys/xattr.h>

#include <algorithm>
#include <cstdio>
#include <cstring>

#include "base/cancellation.h"
#include "base/error.h"
#include "fs/fuse/adapter.h"
#include "fs/fuse/buffers.h"
#include "fs/fuse/caller.h"
#include "fs/fuse/node_id.h"
#include "fs/fuse/replies.h"
#include "fs/fuse/seek.h"

namespace epsfs::fuse {
namespace {

// The kernel locks a copy's target, so a long copy returns early and its caller resumes it.
constexpr uint64_t kMaxCopyBytes = 256 * kMiB;

// The caller may have just removed a file, which keeps its space until its FORGET is served.
template <typename Work>
void RetryIfSpaceWasFreed(Backlog& backlog, const Work& work) {
  const uint64_t forgets = backlog.forgets_served();
  try {
    work();
  } catch (const Error& error) {
    if (error.code() != ENOSPC) throw;
    backlog.AwaitForgets();
    if (backlog.forgets_served() == forgets) throw;
    work();
  }
}

// Wraps a handler as a libfuse callback. A handler must either throw or reply as its last step.
template <auto kOperation>
struct Callback;
template <typename... Arguments, void (*kOperation)(Adapter&, fuse_req_t, Arguments...)>
struct Callback<kOperation> {
  static void Call(fuse_req_t request, Arguments... arguments) {
    Adapter& adapter = AdapterOf(request);
    try {
      RetryIfSpaceWasFreed(adapter.backlog(), [&] { kOperation(adapter, request, arguments...); });
    } catch (const std::exception& failure) {
      ReplyStatus(request, adapter.Explain(failure));
    }
  }
};

// Attributes.

NewTime ToNewTime(timespec time, bool now) {
  return {.time = {time.tv_sec, static_cast<uint32_t>(time.tv_nsec)}, .now = now};
}

// Whether a change must clear set-ID bits. Unlike WRITE, fallocate and copy requests do not say.
bool MustClearSetid(Adapter& adapter, fuse_req_t request, InodeNumber file) {
  return IsSetidFile(adapter.volume().GetAttributes(file)) && !HasFsetid(request);
}

void GetAttributes(Adapter& adapter, fuse_req_t request, NodeId node, fuse_file_info* file) {
  const bool statx = file != nullptr && file->fh == kHandleOfStatx;
  (statx ? ReplyStatx : ReplyAttributes)(request, adapter.view().GetAttributes(node));
}

void SetAttributes(Adapter& adapter, fuse_req_t request, NodeId node, struct stat* to, int which,
                   fuse_file_info* /*file*/) {
  const auto has = [which](int bit) { return (which & bit) != 0; };
  const InodeNumber inode = InodeOf(node);
  const Caller caller = CallerOf(request);
  AttributeChanges changes{.clear_setid = has(FUSE_SET_ATTR_KILL_SUID)};
  if (has(FUSE_SET_ATTR_MODE)) changes.mode = to->st_mode;
  if (has(FUSE_SET_ATTR_UID)) changes.uid = to->st_uid;
  if (has(FUSE_SET_ATTR_GID)) changes.gid = to->st_gid;
  if (has(FUSE_SET_ATTR_SIZE)) changes.size_bytes = to->st_size;
  if (has(FUSE_SET_ATTR_ATIME)) {
    changes.accessed = ToNewTime(to->st_atim, has(FUSE_SET_ATTR_ATIME_NOW));
  }
  if (has(FUSE_SET_ATTR_MTIME)) {
    changes.modified = ToNewTime(to->st_mtim, has(FUSE_SET_ATTR_MTIME_NOW));
  }
  if (which == 0) {
    // An empty change is chown(-1, -1), which anyone may call, or the kernel's prelude to a write.
    const Attributes now = adapter.volume().GetAttributes(inode);
    changes.clear_setid = IsSetidFile(now) && (caller.uid == now.uid || caller.uid == 0);
  }

  const Attributes attributes = adapter.volume().SetAttributes(caller, inode, changes);
  if (changes.size_bytes) adapter.cached_holes().NoteResized(inode, *changes.size_bytes);
  if (changes.modified && !changes.modified->now) {
    adapter.explicit_times().Remember(inode);
  } else if (changes.modified || changes.size_bytes) {
    adapter.explicit_times().Forget(inode);
  }
  adapter.SyncIfRequired();
  ReplyAttributes(request, attributes);
}

void ReadSymlink(Adapter& adapter, fuse_req_t request, NodeId node) {
  const auto [volume, inode] = adapter.view().Locate(node);
  fuse_reply_readlink(request, volume->ReadSymlink(inode).c_str());
}

void GetXattr(Adapter& adapter, fuse_req_t request, NodeId node, const char* name, size_t room) {
  const std::optional<std::string> value = adapter.view().GetXattr(node, name);
  if (!value) return ReplyStatus(request, ENODATA);
  ReplyXattr(request, *value, room);
}

void ListXattrs(Adapter& adapter, fuse_req_t request, NodeId node, size_t room) {
  const std::string all = adapter.view().ListXattrs(node);
  const bool is_root = fuse_req_ctx(request)->uid == 0;
  std::string visible;
  for (std::string_view rest = all; !rest.empty();) {
    const std::string_view name = rest.substr(0, rest.find('\0') + 1);
    if (is_root || !name.starts_with("trusted.")) visible += name;
    rest.remove_prefix(name.size());
  }
  ReplyXattr(request, visible, room);
}

void AcknowledgeChange(Adapter& adapter, fuse_req_t request) {
  adapter.SyncIfRequired();
  ReplyStatus(request, 0);
}

void SetXattr(Adapter& adapter, fuse_req_t request, NodeId node, const char* name,
              const char* value, size_t size, int flags) {
  XattrMode mode = XattrMode::kCreateOrReplace;
  if ((flags & XATTR_CREATE) != 0) mode = XattrMode::kCreate;
  if ((flags & XATTR_REPLACE) != 0) mode = XattrMode::kReplace;
  adapter.volume().SetXattr(CallerOf(request), InodeOf(node), name, {value, size}, mode);
  AcknowledgeChange(adapter, request);
}

void RemoveXattr(Adapter& adapter, fuse_req_t request, NodeId node, const char* name) {
  adapter.volume().RemoveXattr(InodeOf(node), name);
  AcknowledgeChange(adapter, request);
}

// Names.

void AcknowledgeName(Adapter& adapter, fuse_req_t request, const Attributes& attributes) {
  adapter.SyncIfRequired();
  ReplyEntry(request, attributes);
}

void Lookup(Adapter& adapter, fuse_req_t request, NodeId directory, const char* name) {
  const std::optional<Attributes> found = adapter.view().Lookup(directory, name);
  // The kernel will never unpin an inode whose entry it did not take.
  if (!ReplyEntry(request, found.value_or(Attributes{})) && found) {
    adapter.view().Forget(NodeOf(found->number), 1);
  }
}

void Unpin(Adapter& adapter, NodeId node, uint64_t count) {
  adapter.view().Forget(node, count);
  if (!IsLive(node)) return;
  const InodeNumber inode = InodeOf(node);
  adapter.cached_holes().NoteForgotten(inode, [&] { return adapter.volume().IsPinned(inode); });
}

void Forget(Adapter& adapter, fuse_req_t request, NodeId node, uint64_t count) {
  Unpin(adapter, node, count);
  fuse_reply_none(request);
}

void ForgetMany(Adapter& adapter, fuse_req_t request, size_t count, fuse_forget_data* nodes) {
  for (const fuse_forget_data& node : std::span(nodes, count)) {
    Unpin(adapter, node.ino, node.nlookup);
  }
  fuse_reply_none(request);
}

void MakeNode(Adapter& adapter, fuse_req_t request, NodeId directory, const char* name, mode_t mode,
              dev_t device) {
  AcknowledgeName(
      adapter, request,
      adapter.volume().Create(CallerOf(request), InodeOf(directory), name, mode, device));
}

// Serves only O_TMPFILE. After ENOSYS the kernel creates files by MKNOD, which needs no RELEASE.
void Create(Adapter& adapter, fuse_req_t request, NodeId directory, const char* /*name*/,
            mode_t mode, fuse_file_info* file) {
  if ((file->flags & O_TMPFILE) != O_TMPFILE) return ReplyStatus(request, ENOSYS);
  ReplyOpenedEntry(request, adapter.volume().CreateTemporary(CallerOf(request), InodeOf(directory),
                                                             mode & ALLPERMS));
}

void MakeDirectory(Adapter& adapter, fuse_req_t request, NodeId directory, const char* name,
                   mode_t mode) {
  AcknowledgeName(
      adapter, request,
      adapter.volume().MakeDirectory(CallerOf(request), InodeOf(directory), name, mode & ALLPERMS));
}

void MakeSymlink(Adapter& adapter, fuse_req_t request, const char* target, NodeId directory,
                 const char* name) {
  AcknowledgeName(
      adapter, request,
      adapter.volume().MakeSymlink(CallerOf(request), InodeOf(directory), name, target));
}

void Link(Adapter& adapter, fuse_req_t request, NodeId node, NodeId directory, const char* name) {
  if (!IsLive(node)) Fail(EXDEV, "a file of a snapshot cannot be linked");
  AcknowledgeName(adapter, request, adapter.volume().Link(InodeOf(node), InodeOf(directory), name));
}

void Unlink(Adapter& adapter, fuse_req_t request, NodeId directory, const char* name) {
  adapter.volume().Unlink(InodeOf(directory), name);
  AcknowledgeChange(adapter, request);
}

void RemoveDirectory(Adapter& adapter, fuse_req_t request, NodeId directory, const char* name) {
  adapter.volume().RemoveDirectory(InodeOf(directory), name);
  AcknowledgeChange(adapter, request);
}

void Rename(Adapter& adapter, fuse_req_t request, NodeId from, const char* from_name, NodeId to,
            const char* to_name, unsigned flags) {
  if ((flags & ~(RENAME_NOREPLACE | RENAME_EXCHANGE | RENAME_WHITEOUT)) != 0) {
    Fail(EINVAL, "unknown rename flags {:#x}", flags);
  }
  RenameOptions options{.whiteout = (flags & RENAME_WHITEOUT) != 0};
  if ((flags & RENAME_NOREPLACE) != 0) options.mode = RenameMode::kNoReplace;
  if ((flags & RENAME_EXCHANGE) != 0) options.mode = RenameMode::kExchange;
  adapter.volume().Rename(CallerOf(request), InodeOf(from), from_name, InodeOf(to), to_name,
                          options);
  AcknowledgeChange(adapter, request);
}

void ReadDirectory(Adapter& adapter, fuse_req_t request, NodeId directory, size_t size,
                   off_t cookie, fuse_file_info* /*file*/) {
  DirectoryReply reply(request, size);
  try {
    adapter.view().ReadDirectory(directory, cookie, [&reply](const DirectoryEntry& entry) {
      if (reply.empty()) const Cancellation::Change pinning;
      return reply.Add(entry);
    });
  } catch (const std::exception&) {
    // The entries so far are pinned, so the kernel must get them. The next request meets the error.
    if (reply.empty()) throw;
  }
  reply.Send();
}

// Contents.

// After one ENOSYS the kernel stops sending OPEN and RELEASE, and keeps its caches across opens.
void Open(Adapter& adapter, fuse_req_t request, NodeId /*node*/, fuse_file_info* file) {
  if (!adapter.options().reread_after_open) return ReplyStatus(request, ENOSYS);
  fuse_reply_open(request, file);
}

void Read(Adapter& adapter, fuse_req_t request, NodeId node, size_t size, off_t offset,
          fuse_file_info* file) {
  // A short reply would be taken for the end of the file.
  if (size > kMaxTransferBytes) Fail(EIO, "the kernel asked for {} bytes in one read", size);
  const BufferPool::Loan loan = adapter.buffers().Borrow();
  const std::span<char> buffer = loan->Use(size);
  const auto [volume, inode] = adapter.view().Locate(node);
  const std::string_view bytes(buffer.data(), volume->Read(inode, offset, buffer));
  const bool direct = file->lock_owner != 0;  // A read into the cache has no owner.
  if (!direct && !volume->read_only() &&
      adapter.cached_holes().NoteRead(inode, {static_cast<uint64_t>(offset), size}, bytes) &&
      volume->GetAttributes(inode).sectors() == 0) {
    // The kernel may have cached an st_blocks of 0. An offset of -1 drops only the attributes.
    fuse_lowlevel_notify_inval_inode(adapter.session(), node, -1, 0);
  }
  fuse_reply_buf(request, bytes.data(), bytes.size());
}

// O_APPEND is ignored: the kernel has chosen the offset, and its page cache relies on that choice.
void Write(Adapter& adapter, fuse_req_t request, NodeId node, const char* bytes, size_t size,
           off_t offset, fuse_file_info* file) {
  const InodeNumber inode = InodeOf(node);
  const WriteOptions options{
      .clear_setid = file->fh == kHandleOfUnprivilegedWrite,
      .keep_attributes = file->writepage != 0 && adapter.explicit_times().IsRecent(inode)};
  const Caller caller = CallerOf(request);
  std::string_view rest(bytes, size);
  // The kernel takes any success of a write-back to cover all of it, so it must not be short.
  do {
    rest.remove_prefix(
        adapter.volume().Write(caller, inode, offset + (size - rest.size()), rest, options));
  } while (file->writepage != 0 && !rest.empty());
  if (!options.keep_attributes) adapter.explicit_times().Forget(inode);
  fuse_reply_write(request, size - rest.size());
}

void Allocate(Adapter& adapter, fuse_req_t request, NodeId node, int flags, off_t offset,
              off_t length, fuse_file_info* /*file*/) {
  const InodeNumber inode = InodeOf(node);
  AllocateOptions options{.keep_size = (flags & FALLOC_FL_KEEP_SIZE) != 0,
                          .clear_setid = MustClearSetid(adapter, request, inode)};
  const int mode = flags & ~FALLOC_FL_KEEP_SIZE;
  if (mode == FALLOC_FL_PUNCH_HOLE) {
    options.mode = AllocateMode::kPunchHole;
  } else if (mode == FALLOC_FL_ZERO_RANGE) {
    options.mode = AllocateMode::kZeroRange;
  } else if (mode != 0) {
    Fail(EOPNOTSUPP, "unknown fallocate mode {:#x}", flags);
  }
  const bool empties = options.mode != AllocateMode::kAllocate;
  const Extent range{static_cast<uint64_t>(offset), static_cast<uint64_t>(length)};
  if (empties) {
    adapter.cached_holes().NoteEmptying(inode, range,
                                        adapter.volume().GetAttributes(inode).size_bytes);
  }
  adapter.volume().Allocate(CallerOf(request), inode, offset, length, options);
  if (empties) adapter.cached_holes().NoteEmptied(inode, range);
  adapter.explicit_times().Forget(inode);
  AcknowledgeChange(adapter, request);
}

// The kernel writes both files' dirty pages back first, and drops the overwritten pages afterwards.
void Copy(Adapter& adapter, fuse_req_t request, NodeId from, off_t from_offset,
          fuse_file_info* /*from_file*/, NodeId to, off_t to_offset, fuse_file_info* /*to_file*/,
          size_t size, int /*flags*/) {
  if (!IsLive(from)) Fail(EXDEV, "a copy from a snapshot is left to the kernel");
  const uint64_t copied = adapter.volume().Copy(
      CallerOf(request), {InodeOf(from), static_cast<uint64_t>(from_offset)},
      {InodeOf(to), static_cast<uint64_t>(to_offset)}, std::min<uint64_t>(size, kMaxCopyBytes),
      {.clear_setid = MustClearSetid(adapter, request, InodeOf(to))});
  adapter.explicit_times().Forget(InodeOf(to));
  adapter.SyncIfRequired();
  fuse_reply_write(request, copied);
}

// The whole volume.

void Sync(Adapter& adapter, fuse_req_t request, NodeId /*node*/, int /*data_only*/,
          fuse_file_info* /*file*/) {
  adapter.volume().Sync();
  ReplyStatus(request, 0);
}

void ReportSpace(Adapter& adapter, fuse_req_t request, NodeId /*node*/) {
  adapter.backlog().AwaitForgets();
  adapter.volume().store().maintenance().DrainDeletes();
  const VolumeSpace space = adapter.volume().space();
  struct statvfs report{};
  report.f_bsize = report.f_frsize = kFileBlockBytes;
  report.f_blocks = space.total_bytes / kFileBlockBytes;
  report.f_bfree = report.f_bavail = space.available_bytes / kFileBlockBytes;
  report.f_files = space.used_inodes + space.available_inodes;
  report.f_ffree = space.available_inodes;
  report.f_namemax = kMaxNameBytes;
  fuse_reply_statfs(request, &report);
}

// Serves fstrim(8). The minimum length that fstrim passes is only a hint, and is ignored.
void Trim(Adapter& adapter, fuse_req_t request, const void* argument) {
  const uid_t caller = fuse_req_ctx(request)->uid;
  if (caller != 0 && caller != getuid()) Fail(EPERM, "only root and the user who mounted may trim");
  fstrim_range range{};
  std::memcpy(&range, argument, sizeof range);
  if (range.len < kFileBlockBytes) Fail(EINVAL, "the range is shorter than a block");
  Unheard progress;
  range.len = adapter.volume().store().maintenance().Trim(
      progress, range.start, range.start + std::min<uint64_t>(range.len, UINT64_MAX - range.start));
  // The reserves are trimmed too, but statfs does not count them in the size.
  range.len = std::min<uint64_t>(range.len,
                                 RoundDown(adapter.volume().space().total_bytes, kFileBlockBytes));
  fuse_reply_ioctl(request, 0, &range, sizeof range);
}

// Serves ioctls. The kernel has copied the argument in, since an ioctl's number encodes its size.
void Control(Adapter& adapter, fuse_req_t request, NodeId /*node*/, unsigned number,
             void* /*address*/, fuse_file_info* /*file*/, unsigned /*flags*/, const void* packet,
             size_t size, size_t /*room*/) {
  if (number == FITRIM && size == sizeof(fstrim_range)) return Trim(adapter, request, packet);
  if (number != control::kIoctl) return ReplyStatus(request, ENOTTY);
  const fuse_ctx& caller = *fuse_req_ctx(request);
  const control::Packet reply =
      adapter.control().Serve(caller.uid, {static_cast<const char*>(packet), size}, caller.pid);
  fuse_reply_ioctl(request, 0, reply.data(), reply.size());
}

// Answers INIT. Four capabilities are left off on purpose. With WRITEBACK_CACHE the kernel reads a
// page before a small write. With ATOMIC_O_TRUNC it leaves truncation to an OPEN that never comes.
// With AUTO_INVAL_DATA it drops its pages after each write. With ASYNC_DIO it keeps stale pages
// that were read during a direct write.
void Negotiate(void* /*adapter*/, fuse_conn_info* connection) {
  connection->want =
      connection->capable & (FUSE_CAP_ASYNC_READ | FUSE_CAP_CACHE_SYMLINKS | FUSE_CAP_DONT_MASK |
                             FUSE_CAP_EXPORT_SUPPORT | FUSE_CAP_IOCTL_DIR |
                             FUSE_CAP_PARALLEL_DIROPS | FUSE_CAP_POSIX_ACL | FUSE_CAP_READDIRPLUS);
#ifdef FUSE_CAP_HANDLE_KILLPRIV_V2
  connection->want |= connection->capable & FUSE_CAP_HANDLE_KILLPRIV_V2;
#endif
  connection->max_write = kMaxTransferBytes;
  connection->max_background = 64;
}

// On a fuseblk mount, umount(2) waits for this request, and so for the last commit.
void Destroy(void* adapter) {
  try {
    static_cast<Adapter*>(adapter)->Close();
  } catch (const std::exception&) {
    // Serve calls Close again, which then throws the failure.
  }
}

}  // namespace

// libfuse answers ENOSYS where there is no handler, as for FLUSH, and the kernel stops asking.
fuse_lowlevel_ops Handlers() {
  fuse_lowlevel_ops operations{};
  operations.init = Negotiate;
  operations.destroy = Destroy;
  operations.open = operations.opendir = Callback<Open>::Call;
  operations.getattr = Callback<GetAttributes>::Call;
  operations.setattr = Callback<SetAttributes>::Call;
  operations.readlink = Callback<ReadSymlink>::Call;
  operations.getxattr = Callback<GetXattr>::Call;
  operations.listxattr = Callback<ListXattrs>::Call;
  operations.setxattr = Callback<SetXattr>::Call;
  operations.removexattr = Callback<RemoveXattr>::Call;
  operations.lookup = Callback<Lookup>::Call;
  operations.forget = Callback<Forget>::Call;
  operations.forget_multi = Callback<ForgetMany>::Call;
  operations.mknod = Callback<MakeNode>::Call;
  operations.create = Callback<Create>::Call;
  operations.mkdir = Callback<MakeDirectory>::Call;
  operations.symlink = Callback<MakeSymlink>::Call;
  operations.link = Callback<Link>::Call;
  operations.unlink = Callback<Unlink>::Call;
  operations.rmdir = Callback<RemoveDirectory>::Call;
  operations.rename = Callback<Rename>::Call;
  operations.readdirplus = Callback<ReadDirectory>::Call;
  operations.read = Callback<Read>::Call;
  operations.write = Callback<Write>::Call;
  operations.fallocate = Callback<Allocate>::Call;
  operations.lseek = Callback<Seek>::Call;
  operations.retrieve_reply = ResumeSeek;
  operations.copy_file_range = Callback<Copy>::Call;
  operations.fsync = operations.fsyncdir = Callback<Sync>::Call;
  operations.statfs = Callback<ReportSpace>::Call;
  operations.ioctl = Callback<Control>::Call;
  return operations;
}

}  // namespace epsfs::fuse

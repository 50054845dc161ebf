#include "lib/location.h"

#include "base/codec.h"
#include "base/error.h"
#include "lib/failure.h"

namespace epsfs::lib {
namespace {

constexpr int kMaxSymlinksInAPath = 40;  // As on Linux.
constexpr uint32_t kFilePermissions = 0644;
constexpr uint32_t kDirectoryPermissions = 0755;

std::optional<NewTime> NewTimeFor(const std::optional<FileTime>& time) {
  if (!time) return std::nullopt;
  return NewTime{{time->seconds, time->nanoseconds}};
}

AttributeChanges ChangesFor(const StatusChanges& changes) {
  RequireUnused(changes.reserved);
  // The kernel would let nobody change or remove such a file on a mount.
  if (changes.uid == UINT32_MAX || changes.gid == UINT32_MAX)
    Fail(EINVAL, "-1 is no user or group");
  if (changes.permissions > uint32_t{ALLPERMS}) Fail(EINVAL, "permissions go up to 07777");
  return {.mode = changes.permissions,
          .uid = changes.uid,
          .gid = changes.gid,
          .accessed = NewTimeFor(changes.accessed),
          .modified = NewTimeFor(changes.modified)};
}

bool IsEmpty(const AttributeChanges& changes) {
  return !changes.mode && !changes.uid && !changes.gid && !changes.accessed && !changes.modified;
}

}  // namespace

void Location::Atomically(const std::function<void()>& work) const {
  volume_.store().IsStaging() ? work() : volume_.Atomically(work);
}

Location Location::Unpin(const Attributes& pinned) const {
  volume_.Forget(pinned.number);
  return At(pinned.number);
}

InodeNumber Location::Walk(InodeNumber from, std::string_view path, int& links_left) const {
  InodeNumber at = path.starts_with('/') ? kRootInode : from;
  while (!path.empty()) {
    const std::string_view name = path.substr(0, path.find('/'));
    path.remove_prefix(std::min(path.size(), name.size() + 1));
    if (name.empty()) continue;
    const std::optional<Attributes> found = volume_.Lookup(at, name);
    if (!found) Fail(ENOENT, "\"{}\" does not exist", Escape(name));
    Unpin(*found);
    if (found->is_symlink()) {
      if (--links_left < 0) Fail(ELOOP, "there are too many symlinks on the way");
      at = Walk(at, volume_.ReadSymlink(found->number), links_left);
    } else if (path.empty() || found->is_directory()) {
      at = found->number;
    } else {
      Fail(ENOTDIR, "\"{}\" is no directory", Escape(name));
    }
  }
  return at;
}

Location::Place Location::Split(std::string_view path) const {
  if (path.empty()) Fail(ENOENT, "the path is empty");
  const size_t last = path.find_last_not_of('/');
  if (last == std::string_view::npos) return {kRootInode, "."};
  path = path.substr(0, last + 1);
  const size_t slash = path.rfind('/');
  if (slash == std::string_view::npos) return {inode_, path};
  return {Follow(path.substr(0, slash + 1)).inode_, path.substr(slash + 1)};
}

std::optional<Attributes> Location::Find(std::string_view path) const {
  const Place place = Split(path);
  return volume_.Lookup(place.directory, place.name);
}

Location Location::Follow(std::string_view path) const {
  if (path.empty()) Fail(ENOENT, "the path is empty");
  int links_left = kMaxSymlinksInAPath;
  return At(Walk(inode_, path, links_left));
}

Location Location::Reach(std::string_view path) const {
  const std::optional<Attributes> found = Find(path);
  if (!found) Fail(ENOENT, "it does not exist");
  return Unpin(*found);
}

Attributes Location::Make(std::string_view path, uint32_t type, const StatusChanges& status,
                          std::string_view target, uint64_t device) const {
  AttributeChanges rest = ChangesFor(status);
  const Place place = Split(path);
  const Caller owner{.uid = status.uid.value_or(caller_.uid),
                     .gid = status.gid.value_or(caller_.gid)};
  const uint32_t permissions =
      status.permissions.value_or(S_ISDIR(type) ? kDirectoryPermissions : kFilePermissions);
  const auto make = [&] {
    if (S_ISDIR(type))
      return volume_.MakeDirectory(owner, place.directory, place.name, permissions);
    if (S_ISLNK(type)) return volume_.MakeSymlink(owner, place.directory, place.name, target);
    return volume_.Create(owner, place.directory, place.name, type | permissions, device);
  };
  rest.uid.reset();
  if (IsEmpty(rest)) return make();

  Attributes made;
  std::exception_ptr refusal;  // Rethrown outside, as a failed batch would drop cached inodes.
  Atomically([&] {
    try {
      made = make();
    } catch (const Error&) {
      refusal = std::current_exception();
      return;
    }
    // Creating applied the directory's group and default ACL. What the caller gave overrides both.
    if (rest.gid == made.gid) rest.gid.reset();
    if (S_ISLNK(type) || (!rest.gid && rest.mode == (made.mode & ALLPERMS))) rest.mode.reset();
    if (!IsEmpty(rest)) volume_.SetAttributes(caller_, made.number, rest);
  });
  if (refusal) std::rethrow_exception(refusal);
  return made;
}

void Location::WriteFile(std::string_view path, std::string_view contents,
                         const StatusChanges& status) const {
  const AttributeChanges initial = ChangesFor(status);
  const Place place = Split(path);
  const bool small = contents.size() <= volume_.atomic_write_bytes();
  if (small && volume_.CreateWhole(caller_, place.directory, place.name, contents, initial)) return;
  if (small || volume_.store().IsStaging()) {
    Atomically([&] {
      if (const std::optional<Attributes> old = volume_.Lookup(place.directory, place.name)) {
        Unpin(*old);
        volume_.Unlink(place.directory, place.name);
      }
      const Location file =
          Unpin(volume_.Create(caller_, place.directory, place.name, kFilePermissions));
      file.Write(0, contents);
      volume_.SetAttributes(caller_, file.inode_, initial);
    });
    return;
  }
  const Attributes temporary = volume_.CreateTemporary(caller_, place.directory, kFilePermissions);
  try {
    At(temporary.number).Write(0, contents);
    volume_.SetAttributes(caller_, temporary.number, initial);
    Replace(place, temporary.number);
  } catch (...) {
    Unpin(temporary);
    throw;
  }
  Unpin(temporary);
}

void Location::Replace(Place place, InodeNumber temporary) const {
  const std::string spare = fmt::format(".epsfs-new-{}", Raw(temporary));
  const auto publish = [&] {
    Unpin(volume_.Link(temporary, place.directory, spare));
    try {
      volume_.Rename(caller_, place.directory, spare, place.directory, place.name);
    } catch (...) {
      if (!volume_.store().IsStaging()) volume_.Unlink(place.directory, spare);
      throw;
    }
  };
  try {
    Atomically(publish);
  } catch (const Error& error) {
    // If zones are larger than a batch, the data has to move, and a crash can leave the spare name.
    if (error.code() != E2BIG) throw;
    publish();
  }
}

void Location::Link(InodeNumber file, std::string_view path) const {
  const Place place = Split(path);
  Unpin(volume_.Link(file, place.directory, place.name));
}

void Location::Rename(std::string_view from, std::string_view to) const {
  const Place source = Split(from);
  const Place target = Split(to);
  volume_.Rename(caller_, source.directory, source.name, target.directory, target.name);
}

void Location::Remove(std::string_view path) const {
  const auto [directory, name] = Split(path);
  const std::optional<Attributes> found = volume_.Lookup(directory, name);
  if (found) Unpin(*found);
  if (found && found->is_directory()) {
    volume_.RemoveDirectory(directory, name);
  } else {
    volume_.Unlink(directory, name);
  }
}

void Location::Write(std::optional<uint64_t> offset, std::string_view bytes) const {
  // A short write does not report its cause, so the next write has to throw it.
  size_t done = 0;
  do {
    done += volume_.Write(caller_, inode_, offset.value_or(0) + done, bytes.substr(done),
                          {.append = !offset});
  } while (done < bytes.size());
}

void Location::Resize(uint64_t size_bytes) const {
  volume_.SetAttributes(caller_, inode_, {.size_bytes = size_bytes});
}

void Location::SetStatus(const StatusChanges& changes) const {
  volume_.SetAttributes(caller_, inode_, ChangesFor(changes));
}

}  // namespace epsfs::lib

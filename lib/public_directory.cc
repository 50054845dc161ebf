#include <epsfs/files.h>

#include "fs/cookies.h"
#include "lib/session.h"

namespace epsfs {
namespace {

using lib::Location;
using lib::Session;

// A listing is read in pieces of this many names, so that other threads never wait long.
constexpr size_t kNamesPerListing = 1024;

// Adds up to `most` names that follow `after`, and returns whether there are more.
bool ListSome(const Location& at, const std::string& after, size_t most,
              std::vector<ListedName>& names) {
  bool more = false;
  at.volume().ReadDirectory(
      at.inode(), after.empty() ? kDotDotCookie : CookieOf(after), Listing::kNames,
      [&](const DirectoryEntry& entry) {
        if (entry.name <= after) return true;
        more = most-- == 0;
        if (more) return false;
        names.push_back({std::string(entry.name), Raw(entry.attributes.number),
                         entry.attributes.mode & S_IFMT});
        return true;
      });
  return more;
}

Handle MakeHandle(const Directory& directory, std::string_view path, uint32_t type,
                  const StatusChanges& status, std::string_view target = {}, uint64_t device = 0) {
  return Session::HandleBeside(directory, Session::Call(directory, path, [&](const Location& at) {
                                 return at.Make(path, type, status, target, device);
                               }));
}

Handle OpenHandle(const Directory& directory, std::string_view path, uint32_t type) {
  const Attributes pinned = Session::Call(directory, path, [&](const Location& at) {
    const Attributes found = at.Follow(path).Pin();
    if ((found.mode & S_IFMT) == type) return found;
    at.Unpin(found);
    if (S_ISDIR(type)) Fail(ENOTDIR, "it is no directory");
    if (found.is_directory()) Fail(EISDIR, "it is a directory");
    Fail(EINVAL, "it is no regular file");
  });
  return Session::HandleBeside(directory, pinned);
}

}  // namespace

Directory::Directory(Handle handle) : Handle(std::move(handle)) {
  if (!S_ISDIR(Session::TypeOf(*this))) lib::ThrowSystemError({ENOTDIR, "it is no directory"}, "");
}

std::optional<Handle> Directory::Find(std::string_view path) const {
  const std::optional<Attributes> found =
      Session::Call(*this, path, [&](const Location& at) { return at.Find(path); });
  if (!found) return std::nullopt;
  return Session::HandleBeside(*this, *found);
}

File Directory::OpenFile(std::string_view path) const {
  return File(OpenHandle(*this, path, S_IFREG));
}

Directory Directory::OpenDirectory(std::string_view path) const {
  return Directory(OpenHandle(*this, path, S_IFDIR));
}

std::string Directory::ReadFile(std::string_view path) const {
  const File file = OpenFile(path);
  std::string contents(file.Status().size_bytes, '\0');
  contents.resize(file.Read(0, contents));
  return contents;
}

std::vector<ListedName> Directory::List(std::string_view after, size_t most) const {
  return Session::Call(*this, "", [&](const Location& at) {
    std::vector<ListedName> names;
    for (std::string last(after);
         ListSome(at, last, std::min(most - names.size(), kNamesPerListing), names) &&
         names.size() < most;) {
      last = names.back().name;
    }
    return names;
  });
}

void Directory::WriteFile(std::string_view path, std::string_view contents,
                          const StatusChanges& status) const {
  Session::Call(*this, path, [&](const Location& at) { at.WriteFile(path, contents, status); });
}

File Directory::CreateFile(std::string_view path, const StatusChanges& status) const {
  return File(MakeHandle(*this, path, S_IFREG, status));
}

Directory Directory::MakeDirectory(std::string_view path, const StatusChanges& status) const {
  return Directory(MakeHandle(*this, path, S_IFDIR, status));
}

Handle Directory::MakeSymlink(std::string_view path, std::string_view target,
                              const StatusChanges& status) const {
  return MakeHandle(*this, path, S_IFLNK, status, target);
}

Handle Directory::MakeSpecial(std::string_view path, uint32_t type, uint64_t device,
                              const StatusChanges& status) const {
  if (type != S_IFIFO && type != S_IFSOCK && type != S_IFCHR && type != S_IFBLK) {
    lib::ThrowSystemError({EINVAL, "that is no type of special file"}, path);
  }
  if (device > UINT32_MAX) {  // A mount would show another device.
    lib::ThrowSystemError({EINVAL, "Linux has no device of that number"}, path);
  }
  return MakeHandle(*this, path, type, status, {}, device);
}

void Directory::Link(const Handle& file, std::string_view path) const {
  Session::Call(*this, path,
                [&](const Location& at) { at.Link(Session::InodeOf(file, *this), path); });
}

void Directory::Rename(std::string_view from, std::string_view to) const {
  Session::Call(*this, from, [&](const Location& at) { at.Rename(from, to); });
}

void Directory::Remove(std::string_view path) const {
  Session::Call(*this, path, [&](const Location& at) { at.Remove(path); });
}

}  // namespace epsfs

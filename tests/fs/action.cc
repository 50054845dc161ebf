#include "tests/fs/action.h"

#include <array>

#include "base/codec.h"
#include "base/error.h"

namespace epsfs {
namespace {

constexpr std::array kVerbNames = {
    "lookup", "create", "tmpfile",  "link",     "unlink",   "rmdir",     "rename",    "list",
    "forget", "stat",   "chmod",    "readlink", "getxattr", "listxattr", "setxattr",  "removexattr",
    "read",   "write",  "truncate", "punch",    "allocate", "zero",      "seek-data", "seek-hole"};
static_assert(kVerbNames.size() == static_cast<size_t>(Verb::kSeekHole) + 1);

Attributes Create(Volume& volume, const Action& action) {
  if (S_ISDIR(action.mode)) return volume.MakeDirectory({}, action.inode, action.name, action.mode);
  if (S_ISLNK(action.mode)) return volume.MakeSymlink({}, action.inode, action.name, action.bytes);
  return volume.Create({}, action.inode, action.name, action.mode);
}

// A few entries at a time, so that cookies are used.
Answer List(Volume& volume, InodeNumber directory) {
  Answer answer;
  uint64_t cookie = 0;
  for (int room = 0; room == 0;) {
    room = 5;
    volume.ReadDirectory(directory, cookie, Listing::kNames, [&](const DirectoryEntry& entry) {
      if (room == 0) return false;
      --room;
      cookie = entry.cookie;
      if (entry.name != "." && entry.name != "..") {
        answer.entries.emplace_back(entry.name, entry.attributes.number);
      }
      return true;
    });
  }
  return answer;
}

Answer PerformOrThrow(Volume& volume, const Action& action) {
  const InodeNumber inode = action.inode;
  switch (action.verb) {
    case Verb::kLookup:
      return {.attributes = volume.Lookup(inode, action.name)};
    case Verb::kCreate:
      return {.attributes = Create(volume, action)};
    case Verb::kCreateTemporary:
      return {.attributes = volume.CreateTemporary({}, inode, action.mode)};
    case Verb::kLink:
      return {.attributes = volume.Link(action.other, inode, action.name)};
    case Verb::kUnlink:
      volume.Unlink(inode, action.name);
      break;
    case Verb::kRemoveDirectory:
      volume.RemoveDirectory(inode, action.name);
      break;
    case Verb::kRename:
      volume.Rename({}, inode, action.name, action.other, action.other_name, action.rename);
      break;
    case Verb::kList:
      return List(volume, inode);
    case Verb::kForget:
      volume.Forget(inode, action.length);
      break;
    case Verb::kGetAttributes:
      return {.attributes = volume.GetAttributes(inode)};
    case Verb::kSetMode:
      return {.attributes = volume.SetAttributes({}, inode, {.mode = action.mode})};
    case Verb::kReadSymlink:
      return {.bytes = volume.ReadSymlink(inode)};
    case Verb::kGetXattr:
      return {.bytes = volume.GetXattr(inode, action.name)};
    case Verb::kListXattrs:
      return {.bytes = volume.ListXattrs(inode)};
    case Verb::kSetXattr:
      volume.SetXattr({}, inode, action.name, action.bytes);
      break;
    case Verb::kRemoveXattr:
      volume.RemoveXattr(inode, action.name);
      break;
    case Verb::kRead: {
      std::string bytes(action.length, '?');
      bytes.resize(volume.Read(inode, action.offset, bytes));
      return {.bytes = std::move(bytes)};
    }
    case Verb::kWrite:
      return {.offset = action.offset + volume.Write({}, inode, action.offset, action.bytes)};
    case Verb::kTruncate:
      return {.attributes = volume.SetAttributes({}, inode, {.size_bytes = action.offset})};
    case Verb::kPunchHole:
      volume.Allocate({}, inode, action.offset, action.length, {.mode = AllocateMode::kPunchHole});
      break;
    case Verb::kAllocate:
    case Verb::kZeroRange:
      volume.Allocate({}, inode, action.offset, action.length,
                      {.mode = action.verb == Verb::kAllocate ? AllocateMode::kAllocate
                                                              : AllocateMode::kZeroRange,
                       .keep_size = action.mode % 2 == 1});
      break;
    case Verb::kSeekData:
      return {.offset = volume.Seek(inode, action.offset, SeekTarget::kData)};
    case Verb::kSeekHole:
      return {.offset = volume.Seek(inode, action.offset, SeekTarget::kHole)};
  }
  return {};
}

std::string Describe(Timestamp time) {
  return fmt::format("{}.{}", time.seconds, time.nanoseconds);
}

std::string Digest(std::string_view bytes) {
  return fmt::format("{}#{:x}", bytes.size(), std::hash<std::string_view>()(bytes));
}

std::string DumpInode(const std::function<Answer(const Action&)>& perform, InodeNumber inode,
                      const Answer& stat) {
  std::string line = Describe(stat);
  const std::string names =
      perform({.verb = Verb::kListXattrs, .inode = inode}).bytes.value_or("unlistable");
  for (size_t at = 0; at < names.size();) {
    const std::string name = &names[at];
    line += " " + name + Describe(perform({.verb = Verb::kGetXattr, .inode = inode, .name = name}));
    at += name.size() + 1;
  }
  if (stat.attributes->is_symlink()) {
    line += Describe(perform({.verb = Verb::kReadSymlink, .inode = inode}));
  }
  for (uint64_t end = 0; stat.attributes->is_regular();) {
    const auto begin = perform({.verb = Verb::kSeekData, .inode = inode, .offset = end}).offset;
    if (!begin) break;
    end = perform({.verb = Verb::kSeekHole, .inode = inode, .offset = *begin})
              .offset.value_or(*begin + 1);
    const Action read{
        .verb = Verb::kRead, .inode = inode, .offset = *begin, .length = end - *begin};
    line += fmt::format(" at {}{}", *begin, Describe(perform(read)));
  }
  return line;
}

}  // namespace

Answer Perform(Volume& volume, const Action& action) {
  try {
    return PerformOrThrow(volume, action);
  } catch (const Error& error) {
    return {.error = error.code()};
  }
}

std::string Describe(const Action& action) {
  return fmt::format("{} inode {} \"{}\" other {} \"{}\" mode {:o} offset {} length {} bytes {}",
                     kVerbNames.at(static_cast<size_t>(action.verb)), Raw(action.inode),
                     Escape(action.name), Raw(action.other), Escape(action.other_name), action.mode,
                     action.offset, action.length, Digest(action.bytes));
}

std::string Describe(const Answer& answer) {
  std::string text;
  if (answer.error != 0) text += fmt::format(" errno {}", answer.error);
  if (const auto& stat = answer.attributes) {
    text += fmt::format(
        " inode {} mode {:o} links {} owner {}:{} size {} blocks {}+{} times {} {} {} {}",
        Raw(stat->number), stat->mode, stat->links, stat->uid, stat->gid, stat->size_bytes,
        stat->blocks, stat->reserved_blocks, Describe(stat->accessed), Describe(stat->modified),
        Describe(stat->changed), Describe(stat->born));
  }
  if (answer.bytes) text += " bytes " + Digest(*answer.bytes);
  if (answer.offset) text += fmt::format(" offset {}", *answer.offset);
  for (const auto& [name, inode] : answer.entries) {
    text += fmt::format(" {}={}", Escape(name), Raw(inode));
  }
  return text;
}

std::string Dump(const std::function<Answer(const Action&)>& perform) {
  std::string dump;
  std::vector<std::pair<std::string, InodeNumber>> pending{{"", kRootInode}};
  while (!pending.empty()) {
    const auto [path, inode] = std::move(pending.back());
    pending.pop_back();
    const Answer stat = perform({.verb = Verb::kGetAttributes, .inode = inode});
    dump += path + (stat.attributes ? DumpInode(perform, inode, stat) : Describe(stat)) + "\n";
    if (!stat.attributes || !stat.attributes->is_directory()) continue;
    const Answer listing = perform({.verb = Verb::kList, .inode = inode});
    if (listing.error != 0) dump += Describe(listing) + "\n";
    for (const auto& [name, child] : listing.entries) {
      pending.emplace_back(path + "/" + Escape(name), child);
    }
  }
  return dump;
}

std::string Dump(Volume& volume) {
  return Dump([&](const Action& action) { return Perform(volume, action); });
}

}  // namespace epsfs

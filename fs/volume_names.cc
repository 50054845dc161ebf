// Looking up, listing, making, removing and changing names.
#include "base/codec.h"
#include "base/error.h"
#include "fs/operation.h"
#include "fs/privileges.h"
#include "zones/file_data.h"
#include "zones/names.h"

namespace epsfs {
namespace {

[[noreturn]] void Refuse(int code, std::string_view name, const char* why) {
  Fail(code, "\"{}\" {}", Escape(name), why);
}

// Null if there is no such name. For "." and "..", throws `dots_code`.
Inode* FindName(const Operation& operation, Name name, int dots_code) {
  if (!IsEntryName(name.text)) {
    if (name.text.size() > kMaxNameBytes) {
      Fail(ENAMETOOLONG, "a name takes at most {} bytes", kMaxNameBytes);
    }
    if (name.text == "." || name.text == "..") Refuse(dots_code, name.text, "is a reserved name");
    Refuse(name.text.empty() ? ENOENT : EINVAL, name.text, "is no valid name");
  }
  return operation.inodes().FindChild(name.directory, name.text);
}

Inode& GetName(const Operation& operation, Name name, int dots_code) {
  Inode* inode = FindName(operation, name, dots_code);
  if (inode == nullptr) Refuse(ENOENT, name.text, "does not exist");
  return *inode;
}

Name FreeName(const Operation& operation, InodeNumber directory, std::string_view text) {
  const Name name{operation.GetLiveDirectory(directory), text};
  if (FindName(operation, name, EEXIST) != nullptr) Refuse(EEXIST, text, "exists");
  return name;
}

// What the caller wants a new inode to be.
struct Blueprint {
  uint32_t mode = 0;
  uint64_t device = 0;
  std::string_view target;
  std::string_view contents;
  Masking masking = Masking::kInherited;
};

Inode& Build(Transaction& transaction, const Caller& caller, Name name, const Blueprint& blueprint,
             Timestamp now) {
  Inode& inode = CreateInode(transaction, name,
                             {.mode = blueprint.mode,
                              .device = blueprint.device,
                              .accessed = now,
                              .modified = now,
                              .changed = now,
                              .born = now},
                             blueprint.target);
  // A large file gets its own zone before it has any keys to move.
  if (blueprint.contents.size() > transaction.zones().zone_bytes()) {
    transaction.Relocate(inode, &name.directory, name.text, /*zone_root=*/true);
  }
  if (!blueprint.contents.empty()) WriteBytes(transaction, inode, 0, blueprint.contents);
  InheritFromParent(transaction, caller, inode, blueprint.masking);
  if (!name.text.empty()) MarkModified(transaction, name.directory, now);
  return inode;
}

Attributes BuildAndPin(const Operation& operation, const Caller& caller, Name name,
                       const Blueprint& blueprint) {
  Transaction transaction(operation.zones());
  const Inode& inode = Build(transaction, caller, name, blueprint, operation.Now());
  transaction.Pin(inode);
  transaction.Apply(Urgency::kGrow);
  ++operation.stats().creates;
  return inode.attributes();
}

// Throws unless the inode can be removed or replaced by a call that expects a directory, or not.
void RequireRemovable(const Inode& inode, std::string_view name, bool as_directory) {
  if (inode.attributes().is_directory() != as_directory) {
    Refuse(as_directory ? ENOTDIR : EISDIR, name,
           as_directory ? "is no directory" : "is a directory");
  }
  if (inode.record.entries != 0) Refuse(ENOTEMPTY, name, "is not empty");
}

void Remove(const Operation& operation, Name name, bool as_directory, int dots_code) {
  Inode& inode = GetName(operation, name, dots_code);
  RequireRemovable(inode, name.text, as_directory);
  const Timestamp now = operation.Now();
  Transaction transaction(operation.zones());
  RemoveName(transaction, inode, name);
  MarkChanged(transaction, inode, now);
  MarkModified(transaction, name.directory, now);
  transaction.Apply(Urgency::kFree);
  operation.cookies().NoteRemoved(name.directory.number(), name.text);
  ++operation.stats().removes;
}

// The checks are in Linux's order, so that a rename with several faults gets the same errno.
void RequireRenamable(const Inode& subject, Name from, const Inode* other, Name to,
                      RenameMode mode) {
  const bool exchange = mode == RenameMode::kExchange;
  if (other != nullptr && mode == RenameMode::kNoReplace) Refuse(EEXIST, to.text, "exists");
  if (other == nullptr && exchange) Refuse(ENOENT, to.text, "does not exist");
  if (subject.attributes().is_directory() && IsWithin(to.directory, subject)) {
    Refuse(EINVAL, from.text, "cannot move into itself");
  }
  if (other == nullptr || other == &subject) return;
  if (other->attributes().is_directory() && IsWithin(from.directory, *other)) {
    Refuse(exchange ? EINVAL : ENOTEMPTY, to.text, "holds what is to take its place");
  }
  if (!exchange) RequireRemovable(*other, to.text, subject.attributes().is_directory());
}

// The first name that could follow the entry with this cookie.
std::string ResumePoint(const Operation& operation, const Inode& directory, uint64_t cookie) {
  if (cookie <= kDotDotCookie) return "";
  if (const auto name = operation.cookies().Find(directory.number(), cookie)) {
    return KeyAfter(*name);
  }
  std::string prefix = NamePrefixOf(cookie);
  for (EntryCursor cursor(operation.reader(), directory, prefix);
       cursor.Next() && cursor.name().starts_with(prefix);) {
    if (CookieOf(cursor.name()) == cookie) return KeyAfter(cursor.name());
  }
  // The entry is gone and forgotten. Repeating some names is better than skipping any.
  return prefix;
}

bool ListDots(const Inode& directory, uint64_t cookie, const EntrySink& sink) {
  const Inode& parent = directory.standalone() ? directory : *directory.parent;
  return (cookie >= kDotCookie ||
          sink({.name = ".", .cookie = kDotCookie, .attributes = directory.attributes()})) &&
         (cookie >= kDotDotCookie ||
          sink({.name = "..", .cookie = kDotDotCookie, .attributes = parent.attributes()}));
}

// An entry whose inode is damaged is still listed, and fails when it is looked up.
void AddAttributes(InodeTable& inodes, Inode& directory, Entry stored, DirectoryEntry& entry) {
  try {
    entry.attributes = inodes.Resolve(directory, entry.name, std::move(stored)).attributes();
    entry.pinned = true;
  } catch (const Error& error) {
    if (error.code() != EIO) throw;
  }
}

// Offers the cursor's entry to the sink, and returns whether the sink took it.
bool ListEntry(const Operation& operation, Inode& directory, const EntryCursor& cursor,
               Listing listing, const EntrySink& sink) {
  Entry stored = cursor.entry();
  DirectoryEntry entry{.name = cursor.name(),
                       .cookie = CookieOf(cursor.name()),
                       .attributes = {.number = stored.number, .mode = stored.type}};
  if (!IsEntryName(entry.name)) {
    FailDamaged("directory {} has an invalid name", Raw(directory.number()));
  }
  if (listing == Listing::kAttributesAndPins) {
    AddAttributes(operation.inodes(), directory, std::move(stored), entry);
  }
  // Pinning can fail, so it comes before the sink takes the entry.
  if (entry.pinned) operation.Pin(operation.Get(entry.attributes.number));
  const auto unpin = [&] {
    if (entry.pinned) operation.zones().Unpin(entry.attributes.number, 1);
  };
  try {
    if (!sink(entry)) {
      unpin();
      return false;
    }
  } catch (...) {
    unpin();
    throw;
  }
  operation.cookies().NoteListed(directory.number(), entry.cookie, entry.name);
  return true;
}

}  // namespace

std::optional<Attributes> Volume::Lookup(InodeNumber directory, std::string_view name) {
  return Operate(*core_, Intent::kInspect,
                 [&](const Operation& operation) -> std::optional<Attributes> {
                   if (operation.tries().is_first()) ++operation.stats().lookups;
                   if (name == ".") return operation.Pin(operation.Get(directory));
                   Inode& parent = operation.GetDirectory(directory);
                   if (name == "..")
                     return operation.Pin(parent.standalone() ? parent : *parent.parent);
                   const Inode* inode = FindName(operation, {parent, name}, EINVAL);
                   if (inode == nullptr) return std::nullopt;
                   return operation.Pin(*inode);
                 });
}

void Volume::Forget(InodeNumber inode, uint64_t pins) {
  Operation(*core_, Intent::kRelease).zones().Unpin(inode, pins);
}

Attributes Volume::Create(const Caller& caller, InodeNumber directory, std::string_view name,
                          uint32_t mode, uint64_t device) {
  const uint32_t type = (mode & S_IFMT) == 0 ? S_IFREG : mode & S_IFMT;
  const bool is_device = S_ISCHR(type) || S_ISBLK(type);
  if (!is_device && !S_ISREG(type) && !S_ISFIFO(type) && !S_ISSOCK(type)) {
    Refuse(S_ISDIR(type) ? EPERM : EINVAL, name, "cannot be created with that type");
  }
  return Operate(*core_, Intent::kChange, [&](const Operation& operation) {
    return BuildAndPin(operation, caller, FreeName(operation, directory, name),
                       {.mode = type | (mode & ALLPERMS), .device = is_device ? device : 0});
  });
}

bool Volume::CreateWhole(const Caller& caller, InodeNumber directory, std::string_view name,
                         std::string_view contents, const AttributeChanges& initial) {
  if (contents.size() > atomic_write_bytes())
    Refuse(E2BIG, name, "is too large to be made at once");
  return Operate(*core_, Intent::kChange, [&](const Operation& operation) {
    const Name place{operation.GetLiveDirectory(directory), name};
    if (FindName(operation, place, EEXIST) != nullptr) return false;
    const Timestamp now = operation.Now();
    Transaction transaction(operation.zones());
    Inode& file = Build(transaction, caller, place,
                        {.mode = S_IFREG | (initial.mode.value_or(0644) & ALLPERMS),
                         .contents = contents,
                         .masking = initial.mode ? Masking::kNone : Masking::kInherited},
                        now);
    ApplyChanges(transaction, file, initial, now);
    transaction.Apply(Urgency::kGrow);
    ++operation.stats().creates;
    operation.stats().written_bytes += contents.size();
    return true;
  });
}

Attributes Volume::MakeDirectory(const Caller& caller, InodeNumber directory, std::string_view name,
                                 uint32_t permissions) {
  return Operate(*core_, Intent::kChange, [&](const Operation& operation) {
    return BuildAndPin(operation, caller, FreeName(operation, directory, name),
                       {.mode = S_IFDIR | (permissions & (ACCESSPERMS | S_ISVTX))});
  });
}

Attributes Volume::MakeSymlink(const Caller& caller, InodeNumber directory, std::string_view name,
                               std::string_view target) {
  if (target.empty()) Refuse(ENOENT, name, "needs a target");
  if (target.size() > kMaxSymlinkBytes) Refuse(ENAMETOOLONG, name, "has too long a target");
  if (target.find('\0') != std::string_view::npos) Refuse(EINVAL, name, "has a NUL in its target");
  return Operate(*core_, Intent::kChange, [&](const Operation& operation) {
    return BuildAndPin(operation, caller, FreeName(operation, directory, name),
                       {.mode = S_IFLNK | ACCESSPERMS, .target = target});
  });
}

Attributes Volume::CreateTemporary(const Caller& caller, InodeNumber directory,
                                   uint32_t permissions) {
  return Operate(*core_, Intent::kChange, [&](const Operation& operation) {
    return BuildAndPin(operation, caller, {operation.GetLiveDirectory(directory), ""},
                       {.mode = S_IFREG | (permissions & ALLPERMS)});
  });
}

Attributes Volume::Link(InodeNumber inode, InodeNumber directory, std::string_view name) {
  return Operate(*core_, Intent::kChange, [&](const Operation& operation) {
    Inode& subject = operation.Get(inode);
    const Name added = FreeName(operation, directory, name);
    if (subject.attributes().is_directory()) Refuse(EPERM, name, "cannot be a link to a directory");
    if (subject.orphan() && !subject.temporary()) Refuse(ENOENT, name, "would name a deleted file");
    if (subject.attributes().links >= kMaxLinks) Refuse(EMLINK, name, "would be one link too many");
    const Timestamp now = operation.Now();
    Transaction transaction(operation.zones());
    AddName(transaction, subject, added);
    MarkChanged(transaction, subject, now);
    MarkModified(transaction, added.directory, now);
    transaction.Pin(subject);
    transaction.Apply(Urgency::kGrow);
    ++operation.stats().creates;
    return subject.attributes();
  });
}

void Volume::Unlink(InodeNumber directory, std::string_view name) {
  Operate(*core_, Intent::kChange, [&](const Operation& operation) {
    Remove(operation, {operation.GetDirectory(directory), name}, false, EISDIR);
  });
}

void Volume::RemoveDirectory(InodeNumber directory, std::string_view name) {
  Operate(*core_, Intent::kChange, [&](const Operation& operation) {
    Remove(operation, {operation.GetDirectory(directory), name}, true,
           name == "." ? EINVAL : ENOTEMPTY);
  });
}

void Volume::Rename(const Caller& caller, InodeNumber from_directory, std::string_view from_name,
                    InodeNumber to_directory, std::string_view to_name, RenameOptions options) {
  const bool exchange = options.mode == RenameMode::kExchange;
  if (exchange && options.whiteout) Fail(EINVAL, "an exchange leaves no name for a whiteout");
  Operate(*core_, Intent::kChange, [&](const Operation& operation) {
    const Name from{operation.GetDirectory(from_directory), from_name};
    const Name to{operation.GetLiveDirectory(to_directory), to_name};
    Inode& subject = GetName(operation, from, EBUSY);
    Inode* other = FindName(operation, to, EBUSY);
    RequireRenamable(subject, from, other, to, options.mode);
    const Timestamp now = operation.Now();
    if (other == &subject) return;

    Transaction transaction(operation.zones());
    if (exchange) {
      ExchangeNames(transaction, subject, from, *other, to);
    } else {
      if (other != nullptr) RemoveName(transaction, *other, to);
      ChangeName(transaction, subject, from, to);
    }
    if (options.whiteout) Build(transaction, caller, from, {.mode = S_IFCHR}, now);
    MarkChanged(transaction, subject, now);
    if (other != nullptr) MarkChanged(transaction, *other, now);
    MarkModified(transaction, from.directory, now);
    MarkModified(transaction, to.directory, now);
    transaction.Apply(options.whiteout ? Urgency::kGrow : Urgency::kRearrange);
    operation.cookies().NoteRemoved(from_directory, from_name);
    ++operation.stats().renames;
  });
}

void Volume::ReadDirectory(InodeNumber directory, uint64_t cookie, Listing listing,
                           const EntrySink& sink) {
  // What the sink has taken cannot be undone, so each try goes on from where the last one ended.
  bool begun = false;
  std::string last_name;
  Operate(*core_, Intent::kInspect, [&](const Operation& operation) {
    // A directory that was removed during a wait has no more entries.
    Inode* inode =
        begun ? operation.inodes().Find(directory) : &operation.GetLiveDirectory(directory);
    if (!begun) {
      operation.NoteAccess(*inode);
      begun = true;
      ++operation.stats().listings;
      if (!ListDots(*inode, cookie, sink)) return;
    }
    if (inode == nullptr || inode->record.entries == 0) return;

    const std::string from =
        last_name.empty() ? ResumePoint(operation, *inode, cookie) : KeyAfter(last_name);
    std::optional<NoWait> no_wait;
    for (EntryCursor cursor(operation.reader(), *inode, from);
         cursor.Next() && ListEntry(operation, *inode, cursor, listing, sink);) {
      last_name = cursor.name();
      operation.tries().NoteProgress();
      if (listing == Listing::kNames && !no_wait) no_wait.emplace(false);
    }
  });
}

}  // namespace epsfs

// Reading directories.
#include "base/error.h"
#include "fs/operation.h"
#include "zones/names.h"

namespace epsfs {
namespace {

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

}  // namespace

void Volume::ReadDirectory(InodeNumber directory, uint64_t cookie, Listing listing,
                           const EntrySink& sink) {
  const Operation operation(*core_, Intent::kInspect);
  Inode& inode = operation.GetLiveDirectory(directory);
  ++operation.stats().listings;
  operation.NoteAccess(inode);
  if (!ListDots(inode, cookie, sink) || inode.record.entries == 0) return;

  for (EntryCursor cursor(operation.reader(), inode, ResumePoint(operation, inode, cookie));
       cursor.Next();) {
    Entry stored = cursor.entry();
    DirectoryEntry entry{.name = cursor.name(),
                         .cookie = CookieOf(cursor.name()),
                         .attributes = {.number = stored.number, .mode = stored.type}};
    if (!IsEntryName(entry.name)) FailDamaged("directory {} has an invalid name", Raw(directory));
    if (listing == Listing::kAttributesAndPins) {
      AddAttributes(operation.inodes(), inode, std::move(stored), entry);
    }
    // Pinning can fail, so it comes before the sink takes the entry.
    if (entry.pinned) operation.Pin(operation.Get(entry.attributes.number));
    const auto unpin = [&] {
      if (entry.pinned) operation.zones().Unpin(entry.attributes.number, 1);
    };
    try {
      if (!sink(entry)) return unpin();
    } catch (...) {
      unpin();
      throw;
    }
    operation.cookies().NoteListed(directory, entry.cookie, entry.name);
  }
}

}  // namespace epsfs

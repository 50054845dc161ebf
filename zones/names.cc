#include "zones/names.h"

#include <set>
#include <vector>

#include "base/error.h"

namespace epsfs {
namespace {

// About what a record and the rest of its key take.
constexpr size_t kEntryOverheadBytes = 64;

// Counts an entry into its directory (+1) or out of it (-1).
void CountEntry(Transaction& transaction, const Inode& inode, Name name, int change) {
  Record& directory = transaction.Edit(name.directory);
  directory.entries += change;
  if (inode.attributes().is_directory()) {
    if (change < 0 && directory.attributes.links <= 2) {
      FailDamaged("directory {} has too low a link count", Raw(name.directory.number()));
    }
    directory.attributes.links += change;
  }
  const size_t bytes = EntryBytes(name.text, inode.target);
  transaction.Charge(name.directory, change * static_cast<int64_t>(bytes));
  if (change < 0) transaction.batch().ExpectGarbage(bytes);
}

// Puts the inode under `name`. It keeps its own zone, or gets one if it would lie too deep.
void Settle(Transaction& transaction, Inode& inode, Name name) {
  transaction.Relocate(inode, &name.directory, name.text,
                       inode.record.zone_root || !FitsBelow(inode, name.directory, name.text));
}

// For an inode that is not standalone. Transaction::Apply writes the entry, with the record.
void WriteSoleName(Transaction& transaction, Inode& inode, Name name) {
  Settle(transaction, inode, name);
  std::string home;
  EncodePlace(name.directory.number(), name.text, home);
  transaction.batch().Insert(Index::kMetadata, HomeKey(inode.number()), home);
}

void WriteLink(Transaction& transaction, const Inode& inode, Name name) {
  std::string link;
  EncodeLink(inode.attributes(), link);
  transaction.batch().Insert(Index::kMetadata, PrefixOf(name.directory).Entry(name.text), link);
  transaction.batch().Insert(Index::kMetadata,
                             BacklinkKey(inode.number(), name.directory.number(), name.text), "");
}

void Attach(Transaction& transaction, Inode& inode, Name name) {
  CountEntry(transaction, inode, name, +1);
  if (inode.standalone()) {
    WriteLink(transaction, inode, name);
  } else {
    WriteSoleName(transaction, inode, name);
  }
}

void Detach(Transaction& transaction, const Inode& inode, Name name) {
  CountEntry(transaction, inode, name, -1);
  transaction.batch().Delete(Index::kMetadata, PrefixOf(name.directory).Entry(name.text));
  if (inode.standalone()) {
    transaction.batch().Delete(Index::kMetadata,
                               BacklinkKey(inode.number(), name.directory.number(), name.text));
  }
}

}  // namespace

Inode& CreateInode(Transaction& transaction, Name name, Attributes attributes,
                   std::string_view target) {
  if (name.text.empty()) {
    Inode& inode = transaction.Create(attributes, target);
    Settle(transaction, inode, name);
    return inode;
  }
  attributes.links = attributes.is_directory() ? 2 : 1;
  attributes.size_bytes = attributes.is_directory() ? kDirectorySizeBytes : target.size();
  Inode& inode = transaction.Create(attributes, target);
  CountEntry(transaction, inode, name, +1);
  WriteSoleName(transaction, inode, name);
  return inode;
}

void AddName(Transaction& transaction, Inode& inode, Name name) {
  if (inode.temporary()) {
    transaction.batch().Delete(Index::kMetadata, OrphanKey(inode.number()));
  } else if (!inode.standalone()) {
    WriteLink(transaction, inode, {.directory = *inode.parent, .text = inode.name});
    transaction.Relocate(inode, nullptr, "", true);
  }
  ++transaction.Edit(inode).attributes.links;
  Attach(transaction, inode, name);
}

void RemoveName(Transaction& transaction, Inode& inode, Name name) {
  Detach(transaction, inode, name);
  uint32_t& links = transaction.Edit(inode).attributes.links;
  links = inode.standalone() ? links - 1 : 0;
  if (links == 0) transaction.batch().Delete(Index::kMetadata, HomeKey(inode.number()));
}

void ChangeName(Transaction& transaction, Inode& inode, Name from, Name to) {
  Detach(transaction, inode, from);
  Attach(transaction, inode, to);
}

void ExchangeNames(Transaction& transaction, Inode& first, Name first_name, Inode& second,
                   Name second_name) {
  Detach(transaction, first, first_name);
  Detach(transaction, second, second_name);
  Attach(transaction, first, second_name);
  Attach(transaction, second, first_name);
}

EntryCursor::EntryCursor(const StoreReader& reader, const Inode& directory, std::string_view from)
    : EntryCursor(reader, PrefixOf(directory), from) {}

EntryCursor::EntryCursor(const StoreReader& reader, const Prefix& prefix, std::string_view from)
    : name_offset_(prefix.Entry("").size()),
      cursor_(reader.Scan(Index::kMetadata,
                          {.begin = prefix.Entry(from), .end = prefix.Entries().end})) {}

uint32_t CountBacklinks(const StoreReader& reader, InodeNumber file) {
  uint32_t count = 0;
  for (Cursor cursor = reader.Scan(Index::kMetadata, BacklinksOf(file)); cursor.Next();) ++count;
  return count;
}

size_t EntryBytes(std::string_view name, std::string_view target) {
  return kEntryOverheadBytes + name.size() + target.size();
}

std::string PathOf(const StoreReader& reader, InodeNumber number, std::string_view child) {
  std::vector<std::string> names;  // From the last to the first.
  if (!child.empty()) names.emplace_back(child);
  try {
    std::string value;
    for (std::set<InodeNumber> seen; number != kRootInode && seen.insert(number).second &&
                                     reader.Get(Index::kMetadata, HomeKey(number), value);) {
      Home home = DecodeHome(value);
      if (home.directory == kNoInode) {
        Cursor backlinks = reader.Scan(Index::kMetadata, BacklinksOf(number), 1);
        if (!backlinks.Next()) break;
        const ParsedKey backlink = ParseKey(Index::kMetadata, backlinks.key());
        home = {.directory = backlink.directory, .name = std::string(backlink.name)};
      }
      names.push_back(std::move(home.name));
      number = home.directory;
    }
  } catch (const Error&) {  // NOLINT(bugprone-empty-catch): the path starts where the damage is.
  }
  std::string path = number == kRootInode ? "" : fmt::format("<inode {}>", Raw(number));
  for (; !names.empty(); names.pop_back()) (path += '/') += names.back();
  return path.empty() ? "/" : path;
}

}  // namespace epsfs

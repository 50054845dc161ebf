// Adds, removes and lists directory entries. The changes keep link counts, entry counts and the
// inode index in step. The caller must check that a new name is valid and free, and that no
// directory moves into itself.
#pragma once

#include <string>
#include <string_view>

#include "zones/transaction.h"

namespace epsfs {

struct Name {
  Inode& directory;
  std::string_view text;
};

// Makes an inode with one name or, if `name.text` is empty, a temporary inode with none.
Inode& CreateInode(Transaction& transaction, Name name, Attributes attributes,
                   std::string_view target);
// Gives a temporary inode its first name, or another name to an inode that is not a directory.
void AddName(Transaction& transaction, Inode& inode, Name name);
// An inode that loses its last name becomes an orphan.
void RemoveName(Transaction& transaction, Inode& inode, Name name);
void ChangeName(Transaction& transaction, Inode& inode, Name from, Name to);
void ExchangeNames(Transaction& transaction, Inode& first, Name first_name, Inode& second,
                   Name second_name);

// Walks a directory's entries in the byte order of their names.
class EntryCursor {
 public:
  // Starts at the first name that is not before `from`.
  EntryCursor(const StoreReader& reader, const Inode& directory, std::string_view from);

  bool Next() { return cursor_.Next(); }
  // Valid until the next call of Next.
  std::string_view name() const { return cursor_.key().substr(name_offset_); }
  Entry entry() const { return DecodeEntry(cursor_.value()); }

 private:
  EntryCursor(const StoreReader& reader, const Prefix& prefix, std::string_view from);

  size_t name_offset_;
  Cursor cursor_;
};

uint32_t CountBacklinks(const StoreReader& reader, InodeNumber file);
// What an entry adds to its directory's subtree counter.
size_t EntryBytes(std::string_view name, std::string_view target);

// A path of the inode, for a message, followed by `child` if that is given. Reads only the inode
// index. If damage hides an ancestor's name, the path starts with "<inode N>".
std::string PathOf(const StoreReader& reader, InodeNumber number, std::string_view child = "");

}  // namespace epsfs

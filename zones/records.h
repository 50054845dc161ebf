// Encodes and decodes the values of the metadata index. An inode's stored attributes are its
// *record*. The record is normally inside the directory's entry, so that listing a directory with
// attributes is one scan. Every decoder throws EIO on damage.
//
//   record    number mode flags links uid gid changed accessed modified born
//             xattr_bytes xattr_name_bytes, and then for
//               a regular file   size_bytes blocks data_end reserved_blocks
//               a directory      entries subtree_bytes reach
//               a symlink        its target, as a string
//               anything else    device
//             A time is seconds and nanoseconds; the last three are XORed with `changed`.
//   entry     a record, or only the number and type of a standalone inode
//   home      directory, name as a string, and a record unless an entry holds it
//   hole      its first block
//   reserved  the first of those blocks
//   census    next_inode inodes reserved_blocks
//   settings  zone_bytes
//   damage    what is wrong, as text
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "zones/attributes.h"

namespace epsfs {

inline constexpr uint64_t kDirectorySizeBytes = kFileBlockBytes;  // The st_size of every directory.

// Whether a directory can have an entry of this name.
bool IsEntryName(std::string_view name);

struct Record {
  // Roughly the bytes under the inode's prefix, which a move would copy. It fits an int64_t.
  uint64_t usage_bytes() const;
  bool has_xattrs() const { return xattr_bytes != 0; }
  // Whether any hole lies before `data_end`.
  bool has_holes() const { return attributes.blocks != data_end; }
  // Whether the inode has keys in the metadata index, apart from its entries and descendants.
  bool has_own_metadata() const {
    return has_xattrs() || has_holes() || attributes.reserved_blocks != 0;
  }

  Attributes attributes;
  uint64_t data_end = 0;       // One past the number of a file's last block of data.
  uint64_t entries = 0;        // Of a directory.
  uint64_t subtree_bytes = 0;  // The *subtree counter*: roughly the bytes below, in the zone.
  uint64_t xattr_bytes = 0;    // Names, each with a NUL, and values.
  uint32_t xattr_name_bytes = 0;
  uint32_t reach = 0;  // The most depth that a descendant in the zone can add: see StepOf.
  bool zone_root = false;
};

struct StoredInode {
  Record record;
  std::string target;  // Of a symlink.
};

struct Entry {
  InodeNumber number = kNoInode;
  uint32_t type = 0;
  std::optional<StoredInode> inode;  // None if the inode stands alone.
};

// Where to find an inode, given its number.
struct Home {
  InodeNumber directory = kNoInode;  // None if the inode stands alone.
  std::string name;
  std::optional<StoredInode> inode;  // None if the entry `name` holds the record.
};

struct Census {
  friend bool operator==(const Census&, const Census&) = default;

  uint64_t next_inode = 0;
  uint64_t inodes = 0;           // Including orphans.
  uint64_t reserved_blocks = 0;  // Of all inodes.
};

// Each of these appends to `out`.
void EncodeRecord(const Record& record, std::string_view target, std::string& out);
void EncodeLink(const Attributes& attributes, std::string& out);
// The start of a home, which a record may follow.
void EncodePlace(InodeNumber directory, std::string_view name, std::string& out);

std::string EncodeCensus(const Census& census);
// The value for a hole, for reserved blocks, or for the zone size.
std::string EncodeNumber(uint64_t number);

Entry DecodeEntry(std::string_view value);
Home DecodeHome(std::string_view value);
// Throws EIO unless `home` is plausible for inode `number`, which is an orphan unless `named`.
void RequireSound(const Home& home, InodeNumber number, bool named);
Census DecodeCensus(std::string_view value);
uint64_t DecodeNumber(std::string_view value, const char* what);

}  // namespace epsfs

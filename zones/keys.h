// Builds and parses the keys under which files are stored. All keys of an inode's contents start
// with its *prefix*, which spells out its path from the root of its zone:
//
//   Prefix prefix(ZoneRootedAt(kRootInode));
//   prefix.Entry("notes");           // The entry for /notes, which holds the file's record.
//   prefix.Descend("notes", number);
//   prefix.Block(0);                 // The first 4 KiB of /notes.
//
// Keys compare as memcmp does, so a zone is in depth-first order, with each directory's entries
// together. docs/format.md has the table of keys, and docs/zones.md gives the reasons.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "journal/batch.h"
#include "zones/attributes.h"

namespace epsfs {

// A zone has the number of the inode at its root.
enum class ZoneId : uint64_t {};

constexpr ZoneId ZoneRootedAt(InodeNumber root) { return ZoneId{Raw(root)}; }

inline constexpr std::string_view kCensusKey = "c";
inline constexpr std::string_view kSettingsKey = "s";

std::string HomeKey(InodeNumber inode);
std::string OrphanKey(InodeNumber inode);
// A backlink leads from a standalone file to one of its names.
std::string BacklinkKey(InodeNumber inode, InodeNumber directory, std::string_view name);
std::string DamageKey(InodeNumber inode, std::string_view child);
KeyRange AllBacklinks();
KeyRange AllDamage();
KeyRange AllZones();
KeyRange AllHomes();
KeyRange AllOrphans();
KeyRange BacklinksOf(InodeNumber inode);

struct ParsedKey;

// What every key of an inode's contents, and of its descendants in the same zone, starts with.
class Prefix {
 public:
  // The most bytes that a zone's own prefix takes, and that Descend adds besides the name.
  static constexpr size_t kZoneBytes = 8;
  static constexpr size_t kStepBytes = 9;

  explicit Prefix(ZoneId zone);
  // The prefix of a key that lies in a zone.
  static Prefix Of(const ParsedKey& key);
  // Extends a directory's prefix to that of its child.
  void Descend(std::string_view name, InodeNumber child);

  std::string Entry(std::string_view name) const;
  std::string Xattr(std::string_view name) const;
  std::string Hole(uint64_t end_block) const;
  std::string Reserved(uint64_t end_block) const;
  std::string Block(uint64_t block) const;

  KeyRange Everything() const { return KeyRange::WithPrefix(bytes_); }
  KeyRange Entries() const { return KeyRange::WithPrefix(Entry("")); }
  KeyRange Xattrs() const { return KeyRange::WithPrefix(Xattr("")); }
  KeyRange Holes() const { return {.begin = Hole(0), .end = KeyAfter(Hole(UINT64_MAX))}; }
  KeyRange AllReserved() const {
    return {.begin = Reserved(0), .end = KeyAfter(Reserved(UINT64_MAX))};
  }
  KeyRange Blocks(uint64_t begin, uint64_t end) const {
    return {.begin = Block(begin), .end = Block(end)};
  }

  const std::string& bytes() const { return bytes_; }

 private:
  std::string Join(std::string_view tag, std::string_view rest) const;
  std::string Numbered(std::string_view tag, uint64_t block) const;

  std::string bytes_;
};

// The block number that ends the key of a block, of a hole or of reserved blocks.
uint64_t BlockOfKey(std::string_view key);
void SetBlockOfKey(std::string& key, uint64_t block);

enum class KeyKind : uint8_t {
  kCensus,
  kSettings,
  kDamage,
  kHome,
  kOrphan,
  kBacklink,
  kHole,
  kReserved,
  kXattr,
  kEntry,
  kBlock,
};

// The parts of a key. The string views point into that key.
struct ParsedKey {
  KeyKind kind = KeyKind::kCensus;
  InodeNumber owner = kNoInode;  // The inode that the key is about. For an entry, the directory.
  std::string_view prefix;       // The owner's prefix, if the key is in a zone.
  InodeNumber directory = kNoInode;  // Of a backlink.
  std::string_view name;             // Of a backlink, an extended attribute or an entry.
  uint64_t block = 0;
};

// Throws EIO for a key that is not in the schema.
ParsedKey ParseKey(Index index, std::string_view key);

// An inode on the way down a zone. The zone's root has no name.
struct Step {
  std::string_view name;
  InodeNumber inode = kNoInode;
};

// The inodes from the zone's root down to the owner of `prefix`, which must come from ParseKey.
std::vector<Step> StepsOf(std::string_view prefix);

}  // namespace epsfs

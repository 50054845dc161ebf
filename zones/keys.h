// The key schema. Keys compare as memcmp does, which puts a zone in depth-first order with each
// directory's entries together. docs/zones.md gives the reasons.
//
//   n        a length byte, and then a number in that many big-endian bytes
//   P(x)     "z" n(x)                          if x is the root of a zone
//            P(parent) 02 name 00 n(x)         otherwise
//
//   metadata index                             data index
//   "c"                       the census       P(file) 00 be64(block)   up to 4 KiB
//   "d" n(x) name             damage to x, or to its child of that name, until a repair has told it
//   "i" n(x)                  x's home
//   "l" n(x) n(parent) name   a backlink
//   "o" n(x)                  an orphan's home
//   "s"                       the settings
//   P(file) 00 "h" be64(end)  a hole
//   P(file) 00 "r" be64(end)  reserved blocks
//   P(x) 00 "x" name          an extended attribute
//   P(directory) 01 name      an entry
#pragma once

#include <optional>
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
  // The most that a zone's own prefix takes, and that Descend adds beside the name.
  static constexpr size_t kZoneBytes = 8;
  static constexpr size_t kStepBytes = 9;

  explicit Prefix(ZoneId zone);
  // The one that a key in a zone starts with.
  static Prefix Of(const ParsedKey& key);
  // Becomes the prefix of a child.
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

// Refers to the key that it was parsed from.
struct ParsedKey {
  KeyKind kind = KeyKind::kCensus;
  InodeNumber owner = kNoInode;      // Whom the key is about, or the directory of an entry.
  std::string_view prefix;           // The owner's, if the key is in a zone.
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

// For the prefix of a parsed key.
std::vector<Step> StepsOf(std::string_view prefix);

}  // namespace epsfs

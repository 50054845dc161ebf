// Every fact is stored twice, and the check compares the two: an entry with the inode index, a
// backlink with its entry, and the keys under a prefix with their owner's record. An inode can be
// loaded only through its ancestors, so loading it also shows that it has a path.
#include "zones/integrity/zone_check.h"

#include <algorithm>
#include <optional>
#include <string>

#include "base/codec.h"
#include "base/error.h"
#include "zones/holes.h"
#include "zones/names.h"

namespace epsfs {
namespace {

// What was found under one prefix, in one index. An owner's keys are consecutive.
struct Tally {
  std::string prefix;
  Inode* owner = nullptr;  // Null if the keys are stray.
  uint64_t entries = 0;
  uint64_t subdirectories = 0;
  uint64_t xattr_bytes = 0;
  uint64_t xattr_name_bytes = 0;
  uint64_t hole_blocks = 0;
  bool has_reserved = false;
  uint64_t blocks = 0;
  BlockRange hole;  // The last hole that was seen.
  std::optional<HoleCursor> holes;
};

// Whether the record says that the inode has keys of its own in `index`.
bool ClaimsKeys(const Record& record, Index index) {
  if (index == Index::kData) return record.data_end != 0;
  return record.entries != 0 || record.has_own_metadata() || record.xattr_name_bytes != 0 ||
         (record.attributes.is_directory() && record.attributes.links > 2);
}

class Checker {
 public:
  Checker(const StoreReader& reader, uint64_t memory_bytes, Findings& findings)
      : reader_(reader), inodes_(reader, memory_bytes), findings_(findings) {}

  void Run() {
    Guard("the volume", [&] {
      if (inodes_.Find(kRootInode) == nullptr) FailDamaged("it has no root directory");
    });
    for (const Index index : kIndexes) {
      Guard(index == Index::kData ? "the data index" : "the metadata index", [&] { Walk(index); });
    }
    if (inodes_seen_ != census_.inodes) {
      findings_.Problem(fmt::format("the census counts {} inodes, and there are {}", census_.inodes,
                                    inodes_seen_));
    }
    if (reserved_blocks_ != census_.reserved_blocks) {
      findings_.Problem(fmt::format("the census counts {} reserved blocks, and there are {}",
                                    census_.reserved_blocks, reserved_blocks_));
    }
    // An inode whose keys are all gone never came up as an owner.
    if (claimants_ != owners_) Guard("the inode index", [&] { FindEmptiedInodes(); });
  }

 private:
  template <typename Work>
  void Guard(std::string_view where, const Work& work) {
    try {
      work();
    } catch (const Error& error) {
      findings_.Problem(fmt::format("{}: {}", where, error.what()));
    }
  }

  void Report(InodeNumber inode, std::string_view fault) {
    findings_.Problem(
        fmt::format("{} (inode {}): {}", Escape(PathOf(reader_, inode)), Raw(inode), fault));
  }

  void Compare(const Inode& inode, const char* what, uint64_t recorded, uint64_t found) {
    if (recorded == found) return;
    Report(inode.number(), fmt::format("its {} is {}, and should be {}", what, recorded, found));
  }

  Inode* Load(InodeNumber number) { return inodes_.Find(number, InodeTable::Orphans::kLoad); }

  void Walk(Index index) {
    uint64_t keys = 0;
    tally_ = {};
    for (Cursor cursor = reader_.Scan(index, KeyRange::All(), kKeysPerScan); cursor.Next();) {
      InodeNumber owner = kNoInode;
      try {
        const ParsedKey key = ParseKey(index, cursor.key());
        owner = key.owner;
        Visit(index, key, cursor.value());
      } catch (const Error& error) {
        if (owner != kNoInode) {
          Report(owner, error.what());
        } else {
          findings_.Problem(fmt::format("key \"{}\": {}", Escape(cursor.key()), error.what()));
        }
      }
      if (++keys % kKeysPerProgress == 0) ShowProgress(index);
    }
    Settle(index);
    ShowProgress(index);
  }

  void ShowProgress(Index index) {
    if (index == Index::kData) {
      findings_.Progress("file data", std::min(blocks_seen_, blocks_claimed_), blocks_claimed_);
    } else {
      // An inode comes up in the inode index, and again in its directory.
      const uint64_t total = 2 * census_.inodes;
      findings_.Progress("namespace", std::min(inodes_seen_ + entries_seen_ + 1, total), total);
    }
  }

  void Visit(Index index, const ParsedKey& key, std::string_view value) {
    if (key.prefix.empty() || key.prefix != tally_.prefix) {
      Settle(index);
      if (!key.prefix.empty()) BeginTally(key);
    }
    if (!key.prefix.empty() && tally_.owner == nullptr) return;
    switch (key.kind) {
      case KeyKind::kCensus:
        census_ = DecodeCensus(value);
        return;
      case KeyKind::kSettings:
        DecodeNumber(value, "zone size");
        return;
      case KeyKind::kDamage:
        FailDamaged("a repair that was cut short has found damage here");
      case KeyKind::kHome:
      case KeyKind::kOrphan:
        return CheckInode(key);
      case KeyKind::kBacklink:
        return CheckBacklink(key);
      case KeyKind::kHole:
        return CheckHole({.begin = DecodeNumber(value, "hole"), .end = key.block});
      case KeyKind::kReserved:
        tally_.has_reserved = true;
        return;
      case KeyKind::kXattr:
        tally_.xattr_name_bytes += key.name.size() + 1;
        tally_.xattr_bytes += key.name.size() + 1 + value.size();
        return;
      case KeyKind::kEntry:
        return CheckEntry(key.name, value);
      case KeyKind::kBlock:
        return CheckBlock(key.block, value);
    }
  }

  void BeginTally(const ParsedKey& key) {
    tally_.prefix = key.prefix;
    Inode* owner = Load(key.owner);
    if (owner == nullptr || PrefixOf(*owner).bytes() != key.prefix) {
      FailDamaged("stray keys under \"{}\"", Escape(key.prefix));
    }
    tally_.owner = owner;
  }

  // Compares the tally with its owner's record, and clears the tally.
  void Settle(Index index) {
    if (tally_.owner != nullptr) {
      if (ClaimsKeys(tally_.owner->record, index)) ++owners_[index];
      CompareCounts(*tally_.owner, index, tally_);
    }
    if (!tally_.prefix.empty()) tally_ = {};
    inodes_.Trim();
  }

  void CompareCounts(const Inode& inode, Index index, const Tally& tally) {
    const Record& record = inode.record;
    if (index == Index::kData) {
      Compare(inode, "block count", record.attributes.blocks, tally.blocks);
      return;
    }
    Compare(inode, "entry count", record.entries, tally.entries);
    Compare(inode, "size of extended attributes", record.xattr_bytes, tally.xattr_bytes);
    Compare(inode, "size of attribute names", record.xattr_name_bytes, tally.xattr_name_bytes);
    Compare(inode, "count of blocks in holes", record.data_end - record.attributes.blocks,
            tally.hole_blocks);
    Guard("reserved blocks", [&] {
      if (const auto reserved = tally.has_reserved ? CountSoundReserved(reader_, inode) : 0) {
        Compare(inode, "count of reserved blocks", record.attributes.reserved_blocks, *reserved);
      } else {
        Report(inode.number(), "its reserved blocks are out of place");
      }
    });
    if (record.attributes.is_directory() && !inode.orphan()) {
      Compare(inode, "link count", record.attributes.links, tally.subdirectories + 2);
    }
  }

  void CheckInode(const ParsedKey& key) {
    ++inodes_seen_;
    if (Raw(key.owner) >= census_.next_inode) Report(key.owner, "its number was never given out");
    const Inode* inode = Load(key.owner);
    if (inode == nullptr || inode->orphan() != (key.kind == KeyKind::kOrphan)) {
      FailDamaged("it is an orphan that has a name");
    }
    const Record& record = inode->record;
    blocks_claimed_ += record.attributes.blocks;
    reserved_blocks_ += record.attributes.reserved_blocks;
    for (const Index index : kIndexes) {
      if (ClaimsKeys(record, index)) ++claimants_[index];
    }
    if (!record.attributes.is_directory()) {
      const uint32_t sole_name = inode->orphan() ? 0 : 1;
      Compare(*inode, "link count", record.attributes.links,
              inode->standalone() ? CountBacklinks(reader_, key.owner) : sole_name);
    } else if (record.attributes.links == 1) {
      Report(key.owner, "its link count is 1, which no directory has");
    }
    if (!record.zone_root && (!FitsBelow(*inode, *inode->parent, inode->name) ||
                              StepOf(inode->name) + record.reach > inode->parent->record.reach)) {
      Report(key.owner, "it lies deeper than its zone allows");
    }
  }

  void CheckBacklink(const ParsedKey& key) {
    Inode* directory = inodes_.Find(key.directory);
    const Inode* inode = directory == nullptr ? nullptr : inodes_.FindChild(*directory, key.name);
    if (inode == nullptr || inode->number() != key.owner || !inode->standalone()) {
      FailDamaged("it should be linked as \"{}\" in directory {}, which has no such link",
                  Escape(key.name), Raw(key.directory));
    }
  }

  void CheckEntry(std::string_view name, std::string_view value) {
    const Inode& directory = *tally_.owner;
    ++tally_.entries;
    ++entries_seen_;
    if (!directory.attributes().is_directory() || directory.orphan() || !IsEntryName(name)) {
      FailDamaged("it cannot have the entry \"{}\"", Escape(name));
    }
    const Entry entry = DecodeEntry(value);
    if (S_ISDIR(entry.type)) ++tally_.subdirectories;
    if (!IsIndexed(directory.number(), name, entry)) {
      FailDamaged("the inode index does not know its entry \"{}\" for inode {}", Escape(name),
                  Raw(entry.number));
    }
  }

  bool IsIndexed(InodeNumber directory, std::string_view name, const Entry& entry) {
    if (!entry.inode) {
      return reader_.Get(Index::kMetadata, BacklinkKey(entry.number, directory, name), value_);
    }
    if (!reader_.Get(Index::kMetadata, HomeKey(entry.number), value_)) return false;
    const Home home = DecodeHome(value_);
    return home.directory == directory && home.name == name;
  }

  void CheckHole(BlockRange hole) {
    const bool touches_last = tally_.hole.end != 0 && hole.begin <= tally_.hole.end;
    tally_.hole = hole;
    tally_.hole_blocks += hole.size();
    if (hole.size() == 0 || touches_last || hole.end >= tally_.owner->record.data_end) {
      FailDamaged("its hole from block {} to {} is out of place", hole.begin, hole.end);
    }
  }

  void CheckBlock(uint64_t block, std::string_view value) {
    const Inode& file = *tally_.owner;
    ++tally_.blocks;
    ++blocks_seen_;
    if (block >= file.record.data_end) FailDamaged("block {} lies past its last", block);
    if (!tally_.holes) tally_.holes.emplace(reader_, file, block);
    while (tally_.hole.end <= block) tally_.hole = tally_.holes->Next();
    if (tally_.hole.begin <= block) FailDamaged("block {} lies in a hole", block);
    const uint64_t room = file.attributes().size_bytes - (block * kFileBlockBytes);
    if (value.size() > kFileBlockBytes ||
        value.find_first_not_of('\0', room) != std::string_view::npos) {
      FailDamaged("block {} is too long", block);
    }
  }

  void FindEmptiedInodes() {
    for (const KeyRange& homes : {AllHomes(), AllOrphans()}) {
      for (Cursor cursor = reader_.Scan(Index::kMetadata, homes); cursor.Next(); inodes_.Trim()) {
        try {
          const Inode* inode = Load(ParseKey(Index::kMetadata, cursor.key()).owner);
          if (inode != nullptr) ReportIfEmptied(*inode);
        } catch (const Error&) {  // NOLINT(bugprone-empty-catch): the walk has reported it.
        }
      }
    }
  }

  void ReportIfEmptied(const Inode& inode) {
    const Prefix prefix = PrefixOf(inode);
    const KeyRange own_keys{.begin = prefix.bytes(), .end = prefix.Entries().end};
    for (const Index index : kIndexes) {
      if (ClaimsKeys(inode.record, index) && !reader_.Scan(index, own_keys, 1).Next()) {
        CompareCounts(inode, index, {});
      }
    }
  }

  const StoreReader& reader_;
  InodeTable inodes_;
  Findings& findings_;
  Census census_{.next_inode = kInodeNumberLimit};
  Tally tally_;
  // For each index: how many records say that they have keys there, and how many really have some.
  PerIndex<uint64_t> claimants_{};
  PerIndex<uint64_t> owners_{};
  uint64_t inodes_seen_ = 0;
  uint64_t entries_seen_ = 0;
  uint64_t blocks_claimed_ = 0;
  uint64_t blocks_seen_ = 0;
  uint64_t reserved_blocks_ = 0;
  std::string value_;
};

}  // namespace

void CheckZones(const StoreReader& reader, uint64_t memory_bytes, Findings& findings) {
  Checker(reader, memory_bytes, findings).Run();
}

}  // namespace epsfs

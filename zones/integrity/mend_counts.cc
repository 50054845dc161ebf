// The third pass of a repair corrects each record to match the keys under its prefix. There is one
// exception: if a lost delete has brought back a block, and the record is sound, the block goes.
#include "base/error.h"
#include "storage/checksum.h"
#include "zones/holes.h"
#include "zones/integrity/damage.h"
#include "zones/integrity/mender.h"
#include "zones/integrity/zone_check.h"
#include "zones/names.h"

namespace epsfs {
namespace {

constexpr uint64_t kLastBlock = (kMaxFileBytes - 1) / kFileBlockBytes;

// Adds a hole to a running checksum, by which two lists of holes are compared without being kept.
uint64_t Digest(uint64_t earlier, BlockRange hole) {
  return Checksum(EncodeNumber(hole.begin) + EncodeNumber(hole.end), earlier);
}

// Walks a file's hole keys. Unlike HoleCursor, this accepts holes that are out of range.
class RecordedHoles {
 public:
  RecordedHoles(const StoreReader& reader, const Prefix& prefix)
      : cursor_(reader.Scan(Index::kMetadata, prefix.Holes(), kKeysPerScan)) {}

  // Blocks must be asked about in order.
  bool Hold(uint64_t block) {
    while (hole_.end <= block && Advance()) {
    }
    return hole_.begin <= block && block < hole_.end;
  }
  uint64_t DigestOfAll() {
    while (Advance()) {
    }
    return digest_;
  }

 private:
  bool Advance() {
    ended_ = ended_ || !cursor_.Next();
    if (ended_) return false;
    hole_ = RangeAt(cursor_, "hole");
    digest_ = Digest(digest_, hole_);
    return true;
  }

  Cursor cursor_;
  bool ended_ = false;
  BlockRange hole_;
  uint64_t digest_ = 0;
};

class Recount {
 public:
  Recount(Mender& mender, Inode& inode)
      : mender_(mender),
        reader_(mender.store().reader()),
        losses_(mender.store().integrity().losses()),
        inode_(inode),
        prefix_(PrefixOf(inode)),
        record_(inode.record) {}

  void Run(std::string_view record_key) {
    if (mender_.InDoubt(record_key)) Mark("its attributes may be out of date");
    if (const char* how = DoubtAboutMetadata(losses_, record_, prefix_)) Mark(how);
    CountMetadata();
    if (record_.attributes.is_regular()) CountBlocks();
    if (!record_.zone_root) {
      record_.reach = std::min(record_.reach, static_cast<uint32_t>(kMaxDepth - DepthOf(inode_)));
    }
    Save();
    if (record_.attributes.is_regular()) CountReservedBlocks();
  }

 private:
  void Mark(std::string_view how) {
    if (inode_.orphan()) return;
    mender_.Mark(inode_.number(), how);
    mender_.Apply();
  }

  void CountMetadata() {
    record_.xattr_bytes = record_.xattr_name_bytes = 0;
    for (Cursor cursor = reader_.Scan(Index::kMetadata, prefix_.Xattrs()); cursor.Next();) {
      const size_t name_bytes = ParseKey(Index::kMetadata, cursor.key()).name.size() + 1;
      record_.xattr_name_bytes += static_cast<uint32_t>(name_bytes);
      record_.xattr_bytes += name_bytes + cursor.value().size();
    }
    if (record_.xattr_bytes != inode_.record.xattr_bytes) {
      Mark("its extended attributes are not all as they were");
    }

    uint32_t links = 1;
    if (record_.attributes.is_directory()) {
      links = 2;
      record_.entries = record_.subtree_bytes = 0;
      for (EntryCursor cursor(reader_, inode_, ""); cursor.Next(); ++record_.entries) {
        const Entry entry = cursor.entry();
        if (S_ISDIR(entry.type)) ++links;
        record_.subtree_bytes += EntryBytes(cursor.name(), entry.inode ? entry.inode->target : "");
        if (entry.inode && !entry.inode->record.zone_root) {
          record_.subtree_bytes += entry.inode->record.usage_bytes();
        }
        record_.subtree_bytes = std::min<uint64_t>(record_.subtree_bytes, INT64_MAX);
      }
    } else if (inode_.standalone()) {
      links = CountBacklinks(reader_, inode_.number());
    }
    if (!record_.attributes.is_directory() && links != record_.attributes.links &&
        !losses_.empty()) {
      Mark("its names are not all as they were");
    }
    if (!inode_.orphan()) record_.attributes.links = std::max(links, 1U);
  }

  Cursor Blocks() const {
    return reader_.Scan(Index::kData, KeyRange::WithPrefix(prefix_.bytes() + '\0'), kKeysPerScan);
  }

  // Makes the file's size cover the block, or the block fit the size.
  void Fit(std::string_view key, std::string_view value, bool outdated) {
    const uint64_t start = BlockOfKey(key) * kFileBlockBytes;
    uint64_t& size = record_.attributes.size_bytes;
    const auto fits = [&] {
      return size > start && value.find_first_not_of('\0', size - start) == std::string_view::npos;
    };
    if (fits() && value.size() <= kFileBlockBytes) return;
    Mark("some of its data did not fit its size");
    if (!outdated) {
      const uint64_t end = start + std::clamp<uint64_t>(value.size(), 1, kFileBlockBytes);
      size = std::clamp(end, size, kMaxFileBytes);
    }
    if (fits() && value.size() <= kFileBlockBytes) return;
    mender_.batch().Insert(Index::kData, key,
                           value.substr(0, std::min(kFileBlockBytes, size - start)));
    mender_.Apply();
  }

  void CountBlocks() {
    const Record& old = inode_.record;
    const bool record_is_sound =
        !mender_.IsMarked(inode_.number()) && !losses_.Touches(Index::kMetadata, prefix_.Holes());
    RecordedHoles holes(reader_, prefix_);
    uint64_t digest = 0;
    bool any_in_doubt = false;
    record_.data_end = record_.attributes.blocks = 0;
    for (Cursor cursor = Blocks(); cursor.Next();) {
      const uint64_t block = BlockOfKey(cursor.key());
      const bool in_doubt = losses_.Includes(Index::kData, cursor.key());
      const bool outdated = in_doubt && record_is_sound;
      if (block > kLastBlock || (outdated && (block >= old.data_end || holes.Hold(block)))) {
        mender_.Drop(Index::kData, cursor.key());
        mender_.Apply();
        continue;
      }
      any_in_doubt |= in_doubt;
      Fit(cursor.key(), cursor.value(), outdated);
      if (block > record_.data_end) digest = Digest(digest, {record_.data_end, block});
      record_.data_end = block + 1;
      ++record_.attributes.blocks;
    }

    const bool same_holes = digest == holes.DigestOfAll();
    if (record_.attributes.blocks != old.attributes.blocks &&
        (!same_holes || record_.data_end != old.data_end)) {
      Mark(record_.attributes.blocks < old.attributes.blocks
               ? "some of its data is lost, and reads as zeros or as it was before"
               : "it has data where it had holes");
    }
    if (any_in_doubt) Mark("some of its data may be lost, and read as zeros or as it was before");
    if (!same_holes) RewriteHoles();
  }

  void RewriteHoles() {
    mender_.batch().Rangecast(Index::kMetadata, prefix_.Holes());
    uint64_t data_end = 0;
    for (Cursor cursor = Blocks(); cursor.Next();) {
      const uint64_t block = BlockOfKey(cursor.key());
      if (block > data_end) mender_.Put(prefix_.Hole(block), EncodeNumber(data_end));
      mender_.Apply();
      data_end = block + 1;
    }
    mender_.Apply(inode_.number(), "its holes were not where its blocks are missing; corrected");
  }

  // Must follow Save, since it relies on a record that agrees with the holes.
  void CountReservedBlocks() {
    uint64_t& count = inode_.record.attributes.reserved_blocks;
    if (CountSoundReserved(reader_, inode_) == count) return;
    Mark("the space that was allocated for it is given back");
    count = 0;
    mender_.batch().Rangecast(Index::kMetadata, prefix_.AllReserved());
    mender_.Save(inode_);
    mender_.Apply(inode_.number(), "its reserved blocks were wrong; released");
  }

  void Save() {
    const Record old = std::exchange(inode_.record, record_);
    std::string changes;
    const auto compare = [&](const char* what, uint64_t before, uint64_t after) {
      if (before == after) return;
      changes += fmt::format("{}its {} was {}, and is now {}", changes.empty() ? "" : "; ", what,
                             before, after);
    };
    compare("link count", old.attributes.links, record_.attributes.links);
    compare("entry count", old.entries, record_.entries);
    compare("size", old.attributes.size_bytes, record_.attributes.size_bytes);
    compare("block count", old.attributes.blocks, record_.attributes.blocks);
    compare("end of data", old.data_end, record_.data_end);
    compare("size of extended attributes", old.xattr_bytes, record_.xattr_bytes);
    compare("size of attribute names", old.xattr_name_bytes, record_.xattr_name_bytes);
    compare("reach", old.reach, record_.reach);
    // A subtree counter may drift in normal use, so its correction is not reported.
    if (!changes.empty() || old.subtree_bytes != record_.subtree_bytes) mender_.Save(inode_);

    const uint64_t before = inode_.orphan() ? 0 : old.usage_bytes();
    const uint64_t after = inode_.orphan() ? 0 : record_.usage_bytes();
    for (const Inode* at = &inode_; !at->record.zone_root; at = at->parent) {
      Record& parent = at->parent->record;
      const auto reach = static_cast<uint32_t>(StepOf(at->name) + at->record.reach);
      if (before == after && reach <= parent.reach) break;
      parent.reach = std::max(parent.reach, reach);
      parent.subtree_bytes =
          std::min<uint64_t>(SaturatingSub(parent.subtree_bytes, before) + after, INT64_MAX);
      mender_.Save(*at->parent);
    }
    changes.empty() ? mender_.Apply() : mender_.Apply(inode_.number(), changes);
  }

  Mender& mender_;
  const StoreReader& reader_;
  const Losses& losses_;
  Inode& inode_;
  const Prefix prefix_;
  Record record_;  // The record as it should be.
};

}  // namespace

void MendCounts(Mender& mender) {
  mender.ForgetInodes();
  uint64_t inodes = 0;
  uint64_t reserved_blocks = 0;
  // Records are taken in key order, which is also that of their files' data.
  const auto visit = [&](const Mender::Item& item) {
    const auto& [index, parsed, key, value] = item;
    InodeNumber number = kNoInode;
    if (parsed.kind == KeyKind::kHome || parsed.kind == KeyKind::kOrphan) {
      ++inodes;
      if (DecodeHome(value).inode) number = parsed.owner;
    } else if (parsed.kind == KeyKind::kEntry) {
      if (const Entry entry = DecodeEntry(value); entry.inode) number = entry.number;
    }
    Inode* inode = number == kNoInode ? nullptr : mender.Load(number);
    if (inode == nullptr || DepthOf(*inode) > kMaxDepth) return;
    Recount(mender, *inode).Run(key);
    reserved_blocks += inode->attributes().reserved_blocks;
  };
  mender.Walk("counts", Index::kMetadata, KeyRange::All(), visit);

  const std::string census = EncodeCensus({Raw(mender.next_inode()), inodes, reserved_blocks});
  if (std::string old;
      !mender.store().reader().Get(Index::kMetadata, kCensusKey, old) || old != census) {
    mender.Put(kCensusKey, census);
    mender.Apply(kNoInode, fmt::format("the census was wrong; it now counts {} inodes", inodes));
  }
}

}  // namespace epsfs

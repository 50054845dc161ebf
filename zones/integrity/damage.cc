#include "zones/integrity/damage.h"

#include <span>

#include "base/error.h"
#include "zones/holes.h"
#include "zones/integrity/zone_check.h"
#include "zones/names.h"

namespace epsfs {
namespace {

constexpr const char* kLostAttributes = "its attributes cannot be read";

bool IncludesAnyBlock(const Losses& losses, const Prefix& prefix, BlockRange blocks) {
  if (!losses.Touches(Index::kData, prefix.Blocks(blocks.begin, blocks.end))) return false;
  if (blocks.size() == 1) return losses.Includes(Index::kData, prefix.Block(blocks.begin));
  const uint64_t middle = blocks.begin + (blocks.size() / 2);
  return IncludesAnyBlock(losses, prefix, {blocks.begin, middle}) ||
         IncludesAnyBlock(losses, prefix, {middle, blocks.end});
}

bool HasLostData(const StoreReader& reader, const Losses& losses, const Record& record,
                 const Prefix& prefix) {
  if (record.has_holes() && losses.Touches(Index::kMetadata, prefix.Holes())) return true;
  if (!losses.Touches(Index::kData, prefix.Blocks(0, record.data_end))) return false;
  uint64_t begin = 0;
  if (record.has_holes()) {
    for (Cursor holes = reader.Scan(Index::kMetadata, prefix.Holes()); holes.Next();) {
      const BlockRange data{std::exchange(begin, BlockOfKey(holes.key())),
                            DecodeNumber(holes.value(), "hole")};
      if (IncludesAnyBlock(losses, prefix, data)) return true;
    }
  }
  return IncludesAnyBlock(losses, prefix, {begin, record.data_end});
}

const char* DamageTo(const StoreReader& reader, const Losses& losses, const Record& record,
                     const Prefix& prefix) {
  if (HasLostData(reader, losses, record, prefix)) return "some of its data cannot be read";
  return DoubtAboutMetadata(losses, record, prefix);
}

void NameIfDamaged(const StoreReader& reader, const Losses& losses, const ParsedKey& key,
                   std::string_view value, Findings& findings) {
  if (key.kind == KeyKind::kHome) {
    const Home home = DecodeHome(value);
    if (!home.inode) return;
    if (const char* how =
            DamageTo(reader, losses, home.inode->record, Prefix(ZoneRootedAt(key.owner)))) {
      findings.Damaged(PathOf(reader, key.owner), how);
    }
  } else if (key.kind == KeyKind::kEntry) {
    const Entry entry = DecodeEntry(value);
    const char* how = nullptr;
    if (losses.Includes(Index::kMetadata, HomeKey(entry.number))) {
      how = kLostAttributes;
    } else if (entry.inode) {
      Prefix prefix = Prefix::Of(key);
      prefix.Descend(key.name, entry.number);
      const Record& record = entry.inode->record;
      how = DamageTo(reader, losses, record,
                     record.zone_root ? Prefix(ZoneRootedAt(entry.number)) : prefix);
    }
    if (how != nullptr) findings.Damaged(PathOf(reader, key.owner, key.name), how);
  }
}

// The entry's directories may be lost too, so the names below the zone's root come from the key.
std::string PathOfEntry(const StoreReader& reader, const ParsedKey& key) {
  const std::vector<Step> steps = StepsOf(key.prefix);
  std::string below;
  for (const Step& step : std::span(steps).subspan(1)) (below += step.name) += '/';
  return PathOf(reader, steps.front().inode, below.append(key.name));
}

void NameFileOfLostKey(const StoreReader& reader, std::string_view key, Findings& findings) {
  constexpr std::string_view kChanged = "its newest changes are lost with the log";
  const ParsedKey parsed = ParseKey(Index::kMetadata, key);
  std::string value;
  const bool exists = reader.Get(Index::kMetadata, key, value);
  if (parsed.kind == KeyKind::kEntry) {
    findings.Damaged(PathOfEntry(reader, parsed), exists ? kChanged : "it is lost with the log");
  } else if (parsed.kind == KeyKind::kHome && exists && DecodeHome(value).inode) {
    findings.Damaged(PathOf(reader, parsed.owner), kChanged);
  }
}

}  // namespace

void NameFilesOfLostChanges(const StoreReader& reader, const Losses& losses, Findings& findings) {
  losses.ranges(Index::kMetadata).VisitFrom("", [&](auto begin, auto end) {
    try {
      if (end == KeyAfter(begin)) NameFileOfLostKey(reader, begin, findings);
    } catch (const Error&) {
      // The damage has garbled this key.
    }
    return true;
  });
}

const char* DoubtAboutMetadata(const Losses& losses, const Record& record, const Prefix& prefix) {
  if (record.attributes.is_directory() && losses.Touches(Index::kMetadata, prefix.Entries())) {
    return "some of its entries may be lost";
  }
  if (record.has_xattrs() && losses.Touches(Index::kMetadata, prefix.Xattrs())) {
    return "some of its extended attributes may be lost";
  }
  if (record.attributes.reserved_blocks != 0 &&
      losses.Touches(Index::kMetadata, prefix.AllReserved())) {
    return "the space that was allocated for it may be lost";
  }
  return nullptr;
}

void NameDamagedFiles(const StoreReader& reader, const Losses& losses, Findings& findings) {
  if (losses.empty()) return;
  if (losses.Includes(Index::kMetadata, HomeKey(kRootInode))) {
    findings.Damaged("/", kLostAttributes);
  }
  for (KeyRange rest = KeyRange::All(); !rest.empty();) {
    try {
      for (Cursor cursor = reader.Scan(Index::kMetadata, rest, kKeysPerScan); cursor.Next();) {
        rest.begin = KeyAfter(cursor.key());
        findings.Progress("paths", 0, 0);
        NameIfDamaged(reader, losses, ParseKey(Index::kMetadata, cursor.key()), cursor.value(),
                      findings);
      }
      return;
    } catch (const Error&) {
      bool explained = false;
      losses.ranges(Index::kMetadata).VisitFrom(rest.begin, [&](auto /*begin*/, auto end) {
        rest.begin = end;
        explained = true;
        return false;
      });
      if (!explained) throw;
    }
  }
}

}  // namespace epsfs

// The first pass of a repair drops what cannot be decoded, and matches the inode index to entries.
#include "base/error.h"
#include "zones/integrity/mender.h"

namespace epsfs {
namespace {

// Notes the inode numbers that the value mentions. Throws EIO if the value makes no sense.
void NoteValue(Mender& mender, const ParsedKey& key, std::string_view value) {
  if (key.kind == KeyKind::kCensus) {
    mender.NoteNumber(InodeNumber{DecodeCensus(value).next_inode - 1});
  } else if (key.kind == KeyKind::kSettings || key.kind == KeyKind::kHole ||
             key.kind == KeyKind::kReserved) {
    DecodeNumber(value, "number");
  } else if (key.kind == KeyKind::kHome || key.kind == KeyKind::kOrphan) {
    const Home home = DecodeHome(value);
    const bool named = key.kind == KeyKind::kHome;
    RequireSound(home, key.owner, named);
    if (!home.inode && (home.name.empty() || key.owner == kRootInode)) {
      FailDamaged("the inode index gives it a place that it cannot have");
    }
    mender.NoteNumber(home.directory);
  } else if (key.kind == KeyKind::kEntry || key.kind == KeyKind::kBacklink) {
    if (!IsEntryName(key.name)) FailDamaged("\"{}\" is no name", Escape(key.name));
    if (key.kind == KeyKind::kEntry) mender.NoteNumber(DecodeEntry(value).number);
  }
}

void DropWhatMakesNoSense(Mender& mender) {
  std::string prefix;
  const auto visit = [&](const Mender::Item& item) {
    const auto& [index, parsed, key, value] = item;
    if (!parsed.prefix.empty() && parsed.prefix != prefix) {
      prefix = parsed.prefix;
      for (const Step& step : StepsOf(prefix)) mender.NoteNumber(step.inode);
    }
    try {
      NoteValue(mender, parsed, value);
    } catch (const Error& error) {
      mender.Drop(Index::kMetadata, key);
      if (parsed.kind == KeyKind::kEntry) mender.Mark(parsed.owner, "it has lost an entry");
      mender.Apply(kNoInode, fmt::format("key \"{}\": {}; dropped", Escape(key), error.what()));
    }
  };
  mender.Walk("keys", Index::kMetadata, KeyRange::All(), visit);
  // Without a sound census, a file's blocks may be the only sign that its number is taken.
  if (mender.InDoubt(kCensusKey) || !mender.Has(Index::kMetadata, kCensusKey)) {
    mender.Walk("inode numbers", Index::kData, KeyRange::All(), visit);
  }
}

void MakeUpStandalone(Mender& mender, InodeNumber number, bool directory) {
  Inode inode{.record = mender.Guess(number, directory)};
  inode.record.zone_root = true;
  mender.Save(inode);
  mender.Mark(number, kAttributesLost);
  mender.Apply(number, "its record is lost; made anew");
}

void RestoreSettingsAndRoot(Mender& mender) {
  if (!mender.Has(Index::kMetadata, kSettingsKey)) {
    mender.Put(kSettingsKey, EncodeNumber(kDefaultZoneBytes));
    mender.Apply(kNoInode, "the zone size is lost; set to the default");
  }
  if (!mender.HomeOf(kRootInode)) MakeUpStandalone(mender, kRootInode, /*directory=*/true);
}

// If an entry and its inode's home disagree, the key that is not in doubt wins.
void IndexEntry(Mender& mender, const ParsedKey& parsed, std::string_view key, const Entry& entry) {
  const InodeNumber number = entry.number;
  if (const std::optional<Home> home = mender.HomeOf(number)) {
    const bool agree = entry.inode ? home->directory == parsed.owner && home->name == parsed.name
                                   : home->directory == kNoInode;
    if (agree || number == kRootInode) return;
    const bool home_in_doubt = mender.InDoubt(HomeKey(number));
    if (home_in_doubt == mender.InDoubt(key) ? mender.Load(number) != nullptr : !home_in_doubt) {
      return;
    }
  }
  if (entry.inode) {
    mender.PutHome(number, parsed.owner, parsed.name);
    mender.Apply(number, "the inode index did not know its entry; corrected");
  } else if (S_ISREG(entry.type)) {
    MakeUpStandalone(mender, number, /*directory=*/false);
  }
  mender.ForgetInodes();
}

// The next mount deletes orphans, so an orphan key stays only if the inode loads as a sound orphan.
void DropDoubtfulOrphans(Mender& mender) {
  mender.Walk("orphans", Index::kMetadata, AllOrphans(), [&](const Mender::Item& item) {
    const Inode* orphan = mender.Load(item.parsed.owner);
    if (orphan != nullptr && orphan->orphan() && DepthOf(*orphan) <= kMaxDepth) return;
    mender.batch().Delete(Index::kMetadata, item.key);
    mender.Apply(item.parsed.owner, "it cannot be an orphan; no longer one");
    mender.ForgetInodes();
  });
}

}  // namespace

void MendIndex(Mender& mender) {
  DropWhatMakesNoSense(mender);
  RestoreSettingsAndRoot(mender);
  mender.Walk("inode index", Index::kMetadata, AllZones(), [&](const Mender::Item& item) {
    if (item.parsed.kind != KeyKind::kEntry) return;
    IndexEntry(mender, item.parsed, item.key, DecodeEntry(item.value));
  });
  DropDoubtfulOrphans(mender);
}

}  // namespace epsfs

#include "zones/integrity/zone_repair.h"

#include "base/error.h"
#include "zones/integrity/damage.h"
#include "zones/integrity/mender.h"
#include "zones/integrity/zone_check.h"
#include "zones/names.h"

namespace epsfs {
namespace {

// A fix can move keys into a range that a pass has finished, so the passes may have to run again.
constexpr int kMaxRounds = 4;

// Marks and losses are deleted only after their files are named, so a crash cannot hide damage.
void NameMarkedFiles(Mender& mender) {
  Store& store = mender.store();
  store.Sync();
  if (store.integrity().losses().history_cut()) {
    mender.findings().Corrected(
        "the newest changes are lost, although some were synced; the volume is as it was before");
    NameFilesOfLostChanges(store.reader(), store.integrity().losses(), mender.findings());
  }
  mender.Walk("paths", Index::kMetadata, AllDamage(), [&](const Mender::Item& item) {
    const ParsedKey& key = item.parsed;
    if (!mender.HomeOf(key.owner)) return;
    mender.findings().Damaged(PathOf(store.reader(), key.owner, key.name), item.value);
  });
  mender.batch().Rangecast(Index::kMetadata, AllDamage());
  mender.Apply();
  store.integrity().ForgetLosses();
}

}  // namespace

Mender::Mender(Store& store, RepairScope scope, Timestamp now, uint64_t memory_bytes,
               Findings& findings)
    : store_(store), scope_(scope), now_(now), memory_bytes_(memory_bytes), findings_(findings) {
  ForgetInodes();
}

void Mender::Walk(std::string_view phase, Index index, const KeyRange& range,
                  const Visitor& visit) {
  uint64_t keys = 0;
  for (Cursor cursor = store_.reader().Scan(index, range, kKeysPerScan); cursor.Next();) {
    if (keys++ % kKeysPerProgress == 0) findings_.Progress(phase, keys, 0);
    ParsedKey key;
    try {
      key = ParseKey(index, cursor.key());
    } catch (const Error& error) {
      Drop(index, cursor.key());
      Apply(kNoInode, fmt::format("key \"{}\": {}; dropped", Escape(cursor.key()), error.what()));
      continue;
    }
    NoteNumber(key.owner);
    visit({index, key, cursor.key(), cursor.value()});
    inodes_->Trim();
  }
}

bool Mender::Has(Index index, std::string_view key) {
  return store_.reader().Get(index, key, value_);
}

bool Mender::HasAny(const KeyRange& range) const {
  return store_.reader().Scan(Index::kMetadata, range, 1).Next() ||
         store_.reader().Scan(Index::kData, range, 1).Next();
}

std::optional<Home> Mender::HomeOf(InodeNumber inode) {
  if (!Has(Index::kMetadata, HomeKey(inode))) return std::nullopt;
  return DecodeHome(value_);
}

std::optional<Entry> Mender::EntryOf(const Inode& directory, std::string_view name) {
  if (!Has(Index::kMetadata, PrefixOf(directory).Entry(name))) return std::nullopt;
  return DecodeEntry(value_);
}

Inode* Mender::Load(InodeNumber inode) {
  try {
    return inodes_->Find(inode, InodeTable::Orphans::kLoad);
  } catch (const Error&) {
    return nullptr;
  }
}

void Mender::PutHome(InodeNumber inode, InodeNumber directory, std::string_view name) {
  std::string home;
  EncodePlace(directory, name, home);
  Put(HomeKey(inode), home);
  NoteNumber(std::max(inode, directory));
}

void Mender::Save(const Inode& inode) {
  const std::string key = EncodeInode(inode, value_);
  Put(key, value_);
}

void Mender::Drop(Index index, std::string_view key) {
  if (scope_ == RepairScope::kLossless) throw BeyondScope();
  batch_.Delete(index, key);
}

void Mender::Mark(InodeNumber inode, std::string_view how, std::string_view child) {
  if (scope_ == RepairScope::kLossless) throw BeyondScope();
  if (const std::string key = DamageKey(inode, child); !Has(Index::kMetadata, key)) Put(key, how);
}

// A full volume has to be repaired too, so a fix may use the space that is kept for deletes.
void Mender::Apply() {
  store_.Apply(batch_, Urgency::kFree);
  batch_.Clear();
}

void Mender::Apply(InodeNumber inode, std::string_view what) {
  Apply();
  findings_.Corrected(
      inode == kNoInode
          ? std::string(what)
          : fmt::format("{} (inode {}): {}", PathOf(store_.reader(), inode), Raw(inode), what));
}

Record Mender::Guess(InodeNumber inode, bool directory) const {
  return {.attributes = {.number = inode,
                         .mode = directory ? S_IFDIR | 0700U : S_IFREG | 0600U,
                         .links = directory ? 2U : 1U,
                         .accessed = now_,
                         .modified = now_,
                         .changed = now_,
                         .born = now_}};
}

bool RepairZones(Store& store, RepairScope scope, Timestamp now, uint64_t memory_bytes,
                 Findings& findings) {
  const auto is_clean = [&](bool aloud) {
    Verdict verdict(findings, aloud);
    CheckZones(store.reader(), memory_bytes, verdict);
    return verdict.clean();
  };
  try {
    for (int round = 0; round < kMaxRounds; ++round) {
      if (store.integrity().losses().empty() && is_clean(false)) return true;
      Mender mender(store, scope, now, memory_bytes, findings);
      MendIndex(mender);
      MendTree(mender);
      MendCounts(mender);
      NameMarkedFiles(mender);
    }
  } catch (const Mender::BeyondScope&) {
    // The check says what is left.
  }
  return is_clean(true);
}

}  // namespace epsfs

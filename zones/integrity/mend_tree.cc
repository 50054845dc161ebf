// The second pass of a repair gives every inode a path. An inode whose entry is lost is put back
// where the inode index or its own keys say that it was, or else in lost+found.
#include <functional>
#include <set>

#include "base/error.h"
#include "zones/integrity/mender.h"

namespace epsfs {
namespace {

bool TakesEntries(const Inode* inode) {
  return inode != nullptr && inode->attributes().is_directory() && !inode->orphan();
}

class TreeMender {
 public:
  explicit TreeMender(Mender& mender) : mender_(mender) {}

  void Run() {
    Walk("namespace", Index::kMetadata, AllZones(), &TreeMender::PlaceKey);
    Walk("file data", Index::kData, KeyRange::All(), &TreeMender::PlaceKey);
    Walk("directories", Index::kMetadata, AllHomes(), &TreeMender::ConnectParent);
    Walk("hard links", Index::kMetadata, AllBacklinks(), &TreeMender::MendBacklink);
    Walk("inodes", Index::kMetadata, AllHomes(), &TreeMender::MendHome);
  }

 private:
  using Item = Mender::Item;

  void Walk(std::string_view phase, Index index, const KeyRange& range,
            void (TreeMender::*visit)(const Item&)) {
    mender_.Walk(phase, index, range, std::bind_front(visit, this));
  }

  // Loads an inode that is known to have a path from the root.
  Inode& Get(InodeNumber number) {
    Inode* inode = mender_.Load(number);
    if (inode == nullptr) FailDamaged("inode {} reads differently each time", Raw(number));
    return *inode;
  }

  bool IsIndexed(InodeNumber number) {
    return mender_.Has(Index::kMetadata, HomeKey(number)) ||
           mender_.Has(Index::kMetadata, OrphanKey(number));
  }

  void Enter(Inode& directory, std::string_view name, const Record& record) {
    mender_.Save({.record = record, .parent = &directory, .name = std::string(name)});
    mender_.PutHome(record.attributes.number, directory.number(), name);
  }

  void Link(const Inode& directory, std::string_view name, const Inode& file) {
    std::string link;
    EncodeLink(file.attributes(), link);
    mender_.Put(PrefixOf(directory).Entry(name), link);
    mender_.Put(BacklinkKey(file.number(), directory.number(), name), "");
  }

  // Finds or makes lost+found. This may apply the batch, so call it before the rest of a fix.
  Inode& LostAndFound() {
    Inode& root = Get(kRootInode);
    for (std::string name = "lost+found";; name += '_') {
      const std::optional<Entry> entry = mender_.EntryOf(root, name);
      if (!entry) {
        const InodeNumber number = mender_.next_inode();
        Enter(root, name, mender_.Guess(number, true));
        mender_.Apply(number, "made");
        return Get(number);
      }
      Inode* found = mender_.Load(entry->number);
      if (TakesEntries(found) && found->parent == &root && found->name == name) return *found;
    }
  }

  std::string FreeName(const Inode& directory, InodeNumber number) {
    std::string name = fmt::format("#{}", Raw(number));
    while (mender_.EntryOf(directory, name)) name += '_';
    return name;
  }

  // Makes an entry for an inode that has none. Connect has already dealt with the inode's parent.
  void Attach(InodeNumber number, bool directory) {
    Record record = mender_.Guess(number, directory);
    const std::optional<Home> home = mender_.HomeOf(number);
    Inode* parent = home ? mender_.Load(home->directory) : nullptr;
    if (TakesEntries(parent) && !HasEntryAt(*parent, *home, number)) {
      record.zone_root = mender_.HasAny(Prefix(ZoneRootedAt(number)).Everything()) ||
                         !FitsBelow({.record = record}, *parent, home->name);
      Enter(*parent, home->name, record);
      mender_.Mark(number, kAttributesLost);
      mender_.Apply(number, "its entry is lost; made anew");
      return;
    }
    Inode& lost_and_found = LostAndFound();
    record.zone_root = true;
    Enter(lost_and_found, FreeName(lost_and_found, number), record);
    mender_.Mark(number, "it has lost its name, owner, mode and times");
    mender_.Apply(number, "no directory holds it; reconnected");
  }

  // Whether the name in `home` is taken. If inode `number`, which failed to load, has that entry
  // after all, the device is unreliable, and Get throws.
  bool HasEntryAt(const Inode& directory, const Home& home, InodeNumber number) {
    const std::optional<Entry> entry = mender_.EntryOf(directory, home.name);
    if (entry && entry->inode && entry->number == number) Get(number);
    return entry.has_value();
  }

  Inode& Connect(InodeNumber number, bool directory) {
    std::vector<InodeNumber> adrift;  // From the inode up.
    std::set<InodeNumber> seen;
    for (InodeNumber at = number; mender_.Load(at) == nullptr && seen.insert(at).second;) {
      adrift.push_back(at);
      const std::optional<Home> home = mender_.HomeOf(at);
      if (!home) break;
      if (home->inode) Get(at);
      at = home->directory;
    }
    for (; !adrift.empty(); adrift.pop_back()) {
      if (mender_.Load(adrift.back()) == nullptr) {
        Attach(adrift.back(), directory || adrift.size() > 1);
      }
    }
    return Get(number);
  }

  // Connects the key's owner. The key's prefix gives the name of each ancestor in the zone.
  Inode& ConnectOwner(const ParsedKey& key) {
    const std::vector<Step> steps = StepsOf(key.prefix);
    for (size_t i = 1; i < steps.size(); ++i) {
      if (IsIndexed(steps[i].inode) || !IsEntryName(steps[i].name)) continue;
      mender_.PutHome(steps[i].inode, steps[i - 1].inode, steps[i].name);
      mender_.Apply();
    }
    const Prefix prefix = Prefix::Of(key);
    return Connect(key.owner, mender_.HasAny({prefix.Entries().begin, prefix.Everything().end}));
  }

  void PlaceKey(const Item& item) {
    const ParsedKey& parsed = item.parsed;
    Inode* owner = mender_.Load(parsed.owner);
    if (owner == nullptr) {
      if (item.index == Index::kData &&
          mender_.store().integrity().losses().Includes(item.index, item.key) &&
          !IsIndexed(parsed.owner) && !mender_.InDoubt(HomeKey(parsed.owner))) {
        mender_.Drop(item.index, item.key);  // Its file was deleted, and the delete is lost.
        mender_.Apply();
        return;
      }
      owner = &ConnectOwner(parsed);
    }
    if (parsed.kind == KeyKind::kEntry
            ? !TakesEntries(owner)
            : parsed.kind != KeyKind::kXattr && !owner->attributes().is_regular()) {
      mender_.Drop(item.index, item.key);
      mender_.Apply(parsed.owner,
                    fmt::format("it cannot have the key \"{}\"; dropped", Escape(item.key)));
      return;
    }
    if (const Prefix prefix = PrefixOf(*owner); prefix.bytes() != parsed.prefix) {
      if (!MoveStray(item, prefix)) return;
    }
    if (parsed.kind == KeyKind::kEntry) MendEntry(*owner, parsed.name, DecodeEntry(item.value));
  }

  // Moves a key to its owner's true prefix. If the owner has that key, drops it and returns false.
  bool MoveStray(const Item& item, const Prefix& prefix) {
    const std::string key =
        prefix.bytes() + std::string(item.key.substr(item.parsed.prefix.size()));
    const bool moves = key.size() <= kMaxKeyBytes && !mender_.Has(item.index, key);
    mender_.Drop(item.index, item.key);
    if (moves) mender_.batch().Insert(item.index, key, item.value);
    mender_.Mark(item.parsed.owner, "some of its contents were found elsewhere");
    mender_.Apply();
    return moves;
  }

  // The first pass has corrected the inode index, so an entry that still disagrees is dropped.
  void MendEntry(Inode& directory, std::string_view name, Entry entry) {
    const std::optional<Home> home = mender_.HomeOf(entry.number);
    if (entry.inode && home && home->directory == directory.number() && home->name == name) {
      Record& record = entry.inode->record;
      if (record.zone_root || DepthOf(directory) + StepOf(name) <= kMaxDepth) return;
      record.zone_root = true;
      mender_.Save({.record = record,
                    .parent = &directory,
                    .name = std::string(name),
                    .target = entry.inode->target});
      mender_.Apply(entry.number, "it lay too deep in its zone; given its own");
      mender_.ForgetInodes();
    } else if (!entry.inode && home && home->inode &&
               (home->inode->record.attributes.mode & S_IFMT) == entry.type) {
      const std::string backlink = BacklinkKey(entry.number, directory.number(), name);
      if (mender_.Has(Index::kMetadata, backlink)) return;
      mender_.Put(backlink, "");
      mender_.Apply(entry.number, "the inode index did not know one of its links; corrected");
    } else {
      mender_.Drop(Index::kMetadata, PrefixOf(directory).Entry(name));
      mender_.Mark(directory.number(), "this name is dropped", name);
      mender_.Apply(directory.number(),
                    fmt::format("its entry \"{}\" names inode {}, which is elsewhere; dropped",
                                Escape(name), Raw(entry.number)));
    }
  }

  // A directory that has no keys left can still be named in its children's homes.
  void ConnectParent(const Item& item) {
    const InodeNumber parent = DecodeHome(item.value).directory;
    if (parent == kNoInode || mender_.Load(item.parsed.owner) != nullptr) return;
    if (!mender_.InDoubt(item.key) || IsIndexed(parent)) Connect(parent, true);
  }

  void MendBacklink(const Item& item) {
    const ParsedKey& link = item.parsed;
    const Inode* file = mender_.Load(link.owner);
    const Inode* directory = mender_.Load(link.directory);
    if (TakesEntries(directory)) {
      const std::optional<Entry> entry = mender_.EntryOf(*directory, link.name);
      if (entry && !entry->inode && entry->number == link.owner) return;
      const bool outdated =
          mender_.InDoubt(item.key) && !mender_.InDoubt(PrefixOf(*directory).Entry(link.name));
      if (!entry && !outdated && file != nullptr && file->standalone() && !file->orphan() &&
          link.owner != kRootInode) {
        Link(*directory, link.name, *file);
        mender_.Apply(link.owner, "one of its links is lost; made anew");
        return;
      }
    }
    mender_.batch().Delete(Index::kMetadata, item.key);
    mender_.Apply(link.owner, fmt::format("it has no link \"{}\" in directory {}; corrected",
                                          Escape(link.name), Raw(link.directory)));
  }

  void MendHome(const Item& item) {
    const InodeNumber number = item.parsed.owner;
    if (const Inode* inode = mender_.Load(number)) {
      if (!inode->standalone() || number == kRootInode || mender_.HasAny(BacklinksOf(number))) {
        return;
      }
      const Inode& lost_and_found = LostAndFound();
      Link(lost_and_found, FreeName(lost_and_found, number), *inode);
      mender_.Mark(number, "it has lost its name");
      mender_.Apply(number, "no directory holds it; reconnected");
      return;
    }
    // Only the home is left, so not even the inode's type is known.
    const Home home = DecodeHome(item.value);
    if (home.inode) Get(number);
    const Inode* parent = mender_.Load(home.directory);
    if (TakesEntries(parent)) {
      HasEntryAt(*parent, home, number);
      if (!mender_.InDoubt(item.key) || mender_.InDoubt(PrefixOf(*parent).Entry(home.name))) {
        mender_.Mark(home.directory, "it is lost", home.name);
      }
    }
    mender_.Drop(Index::kMetadata, item.key);
    mender_.Apply(kNoInode, fmt::format("inode {} has no record; dropped", Raw(number)));
  }

  Mender& mender_;
};

}  // namespace

void MendTree(Mender& mender) { TreeMender(mender).Run(); }

}  // namespace epsfs

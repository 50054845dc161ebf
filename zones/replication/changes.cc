#include "zones/replication/changes.h"

#include <absl/container/btree_set.h>

#include <algorithm>
#include <set>

#include "zones/inode_table.h"
#include "zones/names.h"
#include "zones/xattrs.h"

namespace epsfs {
namespace {

constexpr uint64_t kComparedInodeBytes = 8 * kMiB;

// A directory, and a name in it.
using Link = std::pair<InodeNumber, std::string>;

// The older or the newer state of the filesystem.
class Side {
 public:
  explicit Side(const StoreReader& reader)
      : reader_(reader), inodes_(reader, kComparedInodeBytes) {}

  // Null if the inode has no name in this state. Valid until the next call.
  const Inode* Find(InodeNumber number) {
    inodes_.Trim();
    return inodes_.Find(number);
  }

  std::set<Link> LinksOf(const Inode* inode) const {
    if (inode == nullptr) return {};
    if (!inode->standalone()) return {{inode->parent->number(), inode->name}};
    if (inode->number() == kRootInode) return {{kRootInode, ""}};
    std::set<Link> links;
    for (Cursor cursor = reader_.Scan(Index::kMetadata, BacklinksOf(inode->number()));
         cursor.Next();) {
      const ParsedKey key = ParseKey(Index::kMetadata, cursor.key());
      links.emplace(key.directory, key.name);
    }
    return links;
  }

  std::vector<std::optional<std::string>> XattrsOf(const Inode& inode) const {
    std::vector<std::optional<std::string>> all{ReadXattrNames(reader_, inode)};
    for (size_t at = 0; at < all.front()->size();) {
      const std::string name = &(*all.front())[at];
      all.push_back(ReadXattr(reader_, inode, name));
      at += name.size() + 1;
    }
    return all;
  }

  // The block without its trailing zeros, so that a hole equals a block of zeros.
  std::string ReadBlock(const Inode& file, uint64_t block) const {
    std::string bytes;
    if (!reader_.Get(Index::kData, PrefixOf(file).Block(block), bytes)) return "";
    bytes.resize(bytes.find_last_not_of('\0') + 1);
    return bytes;
  }

  std::string Path(const Link& link) const { return PathOf(reader_, link.first, link.second); }

 private:
  const StoreReader& reader_;
  InodeTable inodes_;
};

absl::btree_set<InodeNumber> InodesThatMayDiffer(const StoreReader& older,
                                                 const StoreReader& newer) {
  absl::btree_set<InodeNumber> inodes;
  std::array<std::string, 2> values;
  newer.ForEachDifference(older, Index::kMetadata, [&](const std::string& key) {
    const std::array found{older.Get(Index::kMetadata, key, values[0]),
                           newer.Get(Index::kMetadata, key, values[1])};
    if (found[0] == found[1] && (!found[0] || values[0] == values[1])) return;
    const ParsedKey parsed = ParseKey(Index::kMetadata, key);
    if (parsed.owner != kNoInode) inodes.insert(parsed.owner);
    for (size_t i = 0; parsed.kind == KeyKind::kEntry && i < values.size(); ++i) {
      if (found[i]) inodes.insert(DecodeEntry(values[i]).number);
    }
  });
  return inodes;
}

// The change time counts, since it is the only trace of a write whose modification time was put
// back. But a change of names also moves the change time, and is reported separately.
bool HasChanged(Attributes before, const Attributes& after, bool names_changed) {
  before.accessed = after.accessed;
  if (names_changed) {
    before.changed = after.changed;
    before.links = after.links;
  }
  return before != after;
}

// The files whose bytes differ, among those whose attributes may not show it. A page that was
// dirtied through a mapping can arrive without moving any time, and times can be put back.
absl::btree_set<InodeNumber> QuietlyRewrittenFiles(const StoreReader& older,
                                                   const StoreReader& newer) {
  Side before(older);
  Side after(newer);
  absl::btree_set<InodeNumber> files;
  const auto in_doubt = [&](InodeNumber file) {
    const Inode* was = before.Find(file);
    const Inode* is = after.Find(file);
    return was != nullptr && is != nullptr && !files.contains(file) &&
           !HasChanged(was->attributes(), is->attributes(), /*names_changed=*/true);
  };
  // A block's key follows its file's name, so blocks are compared by number and not by key.
  const auto compare = [&](const std::string& key) {
    const ParsedKey parsed = ParseKey(Index::kData, key);
    if (in_doubt(parsed.owner) && before.ReadBlock(*before.Find(parsed.owner), parsed.block) !=
                                      after.ReadBlock(*after.Find(parsed.owner), parsed.block)) {
      files.insert(parsed.owner);
    }
  };
  const auto within_settled_file = [&](std::string_view first, std::string_view last) {
    const ParsedKey parsed = ParseKey(Index::kData, first);
    return parsed.prefix == ParseKey(Index::kData, last).prefix && !in_doubt(parsed.owner);
  };
  newer.ForEachDifference(older, Index::kData, compare, within_settled_file);
  return files;
}

std::vector<Link> Without(const std::set<Link>& links, const std::set<Link>& others) {
  std::vector<Link> rest;
  std::ranges::set_difference(links, others, std::back_inserter(rest));
  return rest;
}

}  // namespace

void ForEachChange(const StoreReader& older, const StoreReader& newer,
                   const std::function<void(const PathChange&)>& visit) {
  using enum PathChange::Kind;
  Side before(older);
  Side after(newer);
  const absl::btree_set<InodeNumber> rewritten = QuietlyRewrittenFiles(older, newer);
  absl::btree_set<InodeNumber> candidates = InodesThatMayDiffer(older, newer);
  candidates.insert(rewritten.begin(), rewritten.end());
  for (const InodeNumber number : candidates) {
    const Inode* was = before.Find(number);
    const Inode* is = after.Find(number);
    const std::set<Link> old_links = before.LinksOf(was);
    const std::set<Link> links = after.LinksOf(is);
    const std::vector<Link> lost = Without(old_links, links);
    const std::vector<Link> gained = Without(links, old_links);
    if (lost.size() == 1 && gained.size() == 1) {
      visit({.kind = kRenamed, .path = after.Path(gained[0]), .old_path = before.Path(lost[0])});
    } else {
      for (const Link& link : lost) visit({.kind = kRemoved, .path = before.Path(link)});
      for (const Link& link : gained) visit({.kind = kAdded, .path = after.Path(link)});
    }
    if (was != nullptr && is != nullptr &&
        (rewritten.contains(number) ||
         HasChanged(was->attributes(), is->attributes(), links != old_links) ||
         before.XattrsOf(*was) != after.XattrsOf(*is))) {
      for (const Link& link : links) visit({.kind = kChanged, .path = after.Path(link)});
    }
  }
}

}  // namespace epsfs

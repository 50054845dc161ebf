#include "fs/fuse/mount_view.h"

#include <algorithm>

#include "fs/cookies.h"

namespace epsfs::fuse {
namespace {

Attributes InTreeOf(NodeId node, Attributes attributes) {
  attributes.number = InodeNumber{NodeOf(attributes.number, SnapshotOf(node))};
  return attributes;
}

bool IsSnapshotRoot(NodeId node) { return !IsLive(node) && node % kInodeNumberLimit == kRootNode; }

DirectoryEntry BareDirectory(std::string_view name, uint64_t cookie, NodeId node) {
  return {
      .name = name, .cookie = cookie, .attributes = {.number = InodeNumber{node}, .mode = S_IFDIR}};
}

}  // namespace

MountView::Place MountView::Locate(NodeId node) {
  const InodeNumber inode{node % kInodeNumberLimit};
  if (IsLive(node)) return {{std::shared_ptr<void>(), &live_}, inode};
  const SnapshotId id = SnapshotOf(node);
  {
    const Lock lock(mutex_);
    const auto open = std::ranges::find(open_, id, [](const auto& one) { return one.first; });
    if (open != open_.end()) {
      std::rotate(open_.begin(), open, open + 1);
      return {open_.front().second, inode};
    }
  }
  const auto find_name = [&] {
    const std::vector<Snapshot> snapshots = live_.snapshots().List();
    const auto found = std::ranges::find(snapshots, id, &Snapshot::id);
    if (found == snapshots.end()) Fail(ESTALE, "the snapshot has been deleted");
    return found->name;
  };
  const std::shared_ptr<Volume> volume = live_.snapshots().Open(find_name());
  const Lock lock(mutex_);
  find_name();  // Throws if the snapshot was deleted meanwhile: Open may have found a namesake.
  if (open_.size() == open_.capacity()) open_.pop_back();
  open_.emplace(open_.begin(), id, volume);
  return {volume, inode};
}

void MountView::CloseSnapshots() {
  const Lock lock(mutex_);
  open_.clear();
}

Attributes MountView::GetAttributes(NodeId node) {
  if (node != kSnapshotsNode) {
    const auto [volume, inode] = Locate(node);
    return InTreeOf(node, volume->GetAttributes(inode));
  }
  const Attributes root = live_.GetAttributes(kRootInode);
  const std::vector<Snapshot> snapshots = live_.snapshots().List();
  const Timestamp time = snapshots.empty() ? root.born : snapshots.back().taken;
  return {.number = InodeNumber{node},
          .mode = S_IFDIR | 0555,
          .links = static_cast<uint32_t>(2 + snapshots.size()),
          .uid = root.uid,
          .gid = root.gid,
          .size_bytes = root.size_bytes,
          .accessed = time,
          .modified = time,
          .changed = time,
          .born = root.born};
}

std::optional<Attributes> MountView::Lookup(NodeId directory, std::string_view name) {
  if (directory == kSnapshotsNode) return LookupSnapshot(name);
  if (name == ".." && IsSnapshotRoot(directory)) return GetAttributes(kSnapshotsNode);
  const auto [volume, inode] = Locate(directory);
  if (const auto found = volume->Lookup(inode, name)) return InTreeOf(directory, *found);
  if (directory == kRootNode && name == kSnapshotsName && !live_.snapshots().List().empty()) {
    return GetAttributes(kSnapshotsNode);
  }
  return std::nullopt;
}

std::optional<Attributes> MountView::LookupSnapshot(std::string_view name) {
  if (name == ".") return GetAttributes(kSnapshotsNode);
  if (name == "..") return live_.Lookup(kRootInode, ".");
  for (const Snapshot& snapshot : live_.snapshots().List()) {
    if (snapshot.name == name) return GetAttributes(NodeOf(kRootInode, snapshot.id));
  }
  return std::nullopt;
}

void MountView::Forget(NodeId node, uint64_t pins) {
  if (IsLive(node)) live_.Forget(InodeOf(node), pins);
}

void MountView::ReadDirectory(NodeId directory, uint64_t cookie, const EntrySink& sink) {
  if (directory == kSnapshotsNode) return ListSnapshots(cookie, sink);
  const auto [volume, inode] = Locate(directory);
  if (IsLive(directory))
    return volume->ReadDirectory(inode, cookie, Listing::kAttributesAndPins, sink);
  volume->ReadDirectory(inode, cookie, Listing::kAttributesAndPins, [&](DirectoryEntry entry) {
    entry.attributes = InTreeOf(directory, entry.attributes);
    if (entry.name == ".." && IsSnapshotRoot(directory))
      entry.attributes.number = InodeNumber{kSnapshotsNode};
    return sink(entry);
  });
}

void MountView::ListSnapshots(uint64_t cookie, const EntrySink& sink) {
  std::vector<Snapshot> snapshots = live_.snapshots().List();
  std::ranges::sort(snapshots, {}, &Snapshot::id);
  std::vector entries{BareDirectory(".", kDotCookie, kSnapshotsNode),
                      BareDirectory("..", kDotDotCookie, kRootNode)};
  for (const Snapshot& snapshot : snapshots) {
    entries.push_back(BareDirectory(snapshot.name,
                                    kDotDotCookie + static_cast<uint64_t>(snapshot.id),
                                    NodeOf(kRootInode, snapshot.id)));
  }
  for (const DirectoryEntry& entry : entries) {
    if (entry.cookie > cookie && !sink(entry)) return;
  }
}

std::optional<std::string> MountView::GetXattr(NodeId node, std::string_view name) {
  if (node == kSnapshotsNode) return std::nullopt;
  const auto [volume, inode] = Locate(node);
  return volume->GetXattr(inode, name);
}

std::string MountView::ListXattrs(NodeId node) {
  if (node == kSnapshotsNode) return "";
  const auto [volume, inode] = Locate(node);
  return volume->ListXattrs(inode);
}

}  // namespace epsfs::fuse

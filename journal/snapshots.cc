#include "journal/snapshots.h"

#include "base/error.h"
#include "betree/walk.h"
#include "storage/checksum.h"

namespace epsfs {
namespace {

// No two checkpoints of any volumes, copied images included, have all three alike.
Uuid UuidFor(const Uuid& volume, CheckpointNumber number, Timestamp time) {
  std::string source(volume.begin(), volume.end());
  Encoder out(source);
  out.Varint(static_cast<uint64_t>(number));
  out.SignedVarint(time.seconds);
  out.Varint(time.nanoseconds);
  return std::bit_cast<Uuid>(std::array{Checksum(source, 1), Checksum(source, 2)});
}

}  // namespace

void Snapshots::RequireFree(std::string_view name) const {
  const std::shared_ptr<const Catalog> catalog = parts_.checkpointer.catalog();
  if (catalog->Has(name)) Fail(EEXIST, "there is a snapshot '{}' already", name);
  if (catalog->entries.size() >= kMaxSnapshots) {
    Fail(EMLINK, "a volume has at most {} snapshots", kMaxSnapshots);
  }
}

void Snapshots::Create(std::string_view name) {
  const Lock lock(mutex_);
  RequireFree(name);
  Change([&](Edit& edit) {
    const Timestamp now = parts_.environment.clock.WallTime();
    const Uuid uuid = UuidFor(parts_.checkpointer.superblock().uuid, edit.number, now);
    edit.catalog.Add(
        {{.name = std::string(name), .uuid = uuid, .taken = now}, edit.number, edit.crowns});
  });
}

ExtentSet Snapshots::SharedWithNext(const Catalog& catalog, size_t position,
                                    const PerIndex<Pointer>& live) const {
  // The newer pointers that this gathers too are none of the snapshot's.
  ExtentSet met;
  for (const Pointer& crown :
       position + 1 < catalog.entries.size() ? catalog.entries[position + 1].crowns : live) {
    WalkPointers(parts_.reader, crown, [&](const Pointer& pointer) {
      return met.AddIfNew(pointer) && pointer.birth > catalog.entries[position].checkpoint;
    });
  }
  return met;
}

ExtentSet Snapshots::UniqueSpace(const Catalog& catalog, size_t position,
                                 const PerIndex<Pointer>& live) const {
  const ExtentSet shared = SharedWithNext(catalog, position, live);
  const CheckpointNumber previous =
      position == 0 ? CheckpointNumber{} : catalog.entries[position - 1].checkpoint;
  ExtentSet unique;
  for (const Pointer& crown : catalog.entries[position].crowns) {
    WalkPointers(parts_.reader, crown, [&](const Pointer& pointer) {
      return pointer.birth > previous && !shared.Holding(pointer.address()) &&
             unique.AddIfNew(pointer);
    });
  }
  return unique;
}

Snapshots::Held Snapshots::Hold() {
  const Lock lock(mutex_);
  return {.catalog = parts_.checkpointer.catalog(), .live = parts_.contents.version()};
}

ExtentSet Snapshots::SharedWithNext(std::string_view name) {
  const auto [catalog, live] = Hold();
  return SharedWithNext(*catalog, catalog->Find(name), live->crown_pointers);
}

uint64_t Snapshots::UniqueBytes(std::string_view name) {
  const auto [catalog, live] = Hold();
  return UniqueSpace(*catalog, catalog->Find(name), live->crown_pointers).bytes();
}

// Nothing that is retired from now on is freed before the queries in progress have ended.
void Snapshots::CloseViewsNotIn(const Catalog& catalog) {
  std::map<SnapshotId, std::weak_ptr<SnapshotView>> closing = std::exchange(views_, {});
  for (const Catalog::Entry& entry : catalog.entries) views_.insert(closing.extract(entry.id));
  for (const auto& [id, weak] : closing) {
    if (const std::shared_ptr<SnapshotView> view = weak.lock()) {
      parts_.retirement.Add({}, view->contents.version());
      view->contents.Publish(nullptr);
    }
  }
}

void Snapshots::Change(const std::function<void(Edit&)>& edit) {
  parts_.checkpointer.Checkpoint(
      {.edit = edit,
       .edited = [this](const Catalog& catalog) REQUIRES(mutex_) { CloseViewsNotIn(catalog); }});
}

void Snapshots::Remove(Edit& edit, size_t position) const {
  UniqueSpace(edit.catalog, position, edit.crowns).ForEachIn(kEverywhere, [&](Extent extent) {
    edit.freed.Add(extent);
  });
  std::vector<Catalog::Entry>& entries = edit.catalog.entries;
  entries.erase(entries.begin() + static_cast<ptrdiff_t>(position));
  if (entries.empty()) edit.catalog.lost_segments.clear();
}

void Snapshots::Restore(Edit& edit, size_t position) const {
  std::vector<Catalog::Entry>& entries = edit.catalog.entries;
  const auto discard = [&](const PerIndex<Pointer>& crowns) {
    for (const Pointer& crown : crowns) {
      WalkPointers(parts_.reader, crown, [&](const Pointer& pointer) {
        return pointer.birth > entries[position].checkpoint && edit.freed.AddIfNew(pointer);
      });
    }
  };
  discard(std::exchange(edit.crowns, entries[position].crowns));
  for (; entries.size() > position + 1; entries.pop_back()) discard(entries.back().crowns);
}

std::shared_ptr<const void> Snapshots::Use(std::string_view name, std::string use) {
  const Lock lock(mutex_);
  const std::shared_ptr<const Catalog> catalog = parts_.checkpointer.catalog();
  std::erase_if(uses_, [](const auto& entry) { return entry.second.expired(); });
  const auto token = std::make_shared<const std::string>(std::move(use));
  uses_.emplace(catalog->entries[catalog->Find(name)].id, token);
  return token;
}

SnapshotBar Snapshots::BarUsers(const Snapshot& snapshot) {
  const std::string subject = fmt::format("the snapshot '{}'", snapshot.name);
  for (auto [entry, end] = uses_.equal_range(snapshot.id); entry != end; ++entry) {
    if (const auto use = entry->second.lock()) Fail(EBUSY, "{} is {}", subject, *use);
  }
  return parts_.device.BarSnapshot(static_cast<uint32_t>(snapshot.id), subject);
}

void Snapshots::Delete(std::string_view name) {
  const Lock lock(mutex_);
  const std::shared_ptr<const Catalog> catalog = parts_.checkpointer.catalog();
  const size_t position = catalog->Find(name);
  const SnapshotBar bar = BarUsers(catalog->entries[position]);
  Change([&](Edit& edit) { Remove(edit, position); });
}

void Snapshots::RollBack(std::string_view name) {
  const Lock lock(mutex_);
  const std::shared_ptr<const Catalog> catalog = parts_.checkpointer.catalog();
  const size_t position = catalog->Find(name);
  std::vector<SnapshotBar> bars;
  for (const Snapshot& later : std::span(catalog->entries).subspan(position + 1)) {
    bars.push_back(BarUsers(later));
  }
  Change([&](Edit& edit) { Restore(edit, position); });
}

void Snapshots::ReturnToRestorePoint() {
  const Lock lock(mutex_);
  Change([&](Edit& edit) {
    Restore(edit, edit.catalog.Find(""));
    Remove(edit, edit.catalog.Find(""));
  });
}

void Snapshots::ReplaceRestorePoint(const Snapshot& snapshot) {
  const Lock lock(mutex_);
  Change([&](Edit& edit) {
    Remove(edit, edit.catalog.Find(""));
    edit.catalog.Add({snapshot, edit.number, edit.crowns});
  });
}

std::shared_ptr<SnapshotView> Snapshots::Open(std::string_view name) {
  const Lock lock(mutex_);
  const std::shared_ptr<const Catalog> catalog = parts_.checkpointer.catalog();
  const Catalog::Entry& entry = catalog->entries[catalog->Find(name)];
  std::shared_ptr<SnapshotView> view = views_[entry.id].lock();
  if (view) return view;
  view = std::make_shared<SnapshotView>(Version::Read(entry.crowns, parts_.reader),
                                        parts_.allocator, parts_.binder, parts_.cache,
                                        parts_.checkpointer.superblock().geometry);
  views_[entry.id] = view;
  return view;
}

}  // namespace epsfs

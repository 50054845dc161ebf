#include "journal/snapshots/store_snapshots.h"

#include "base/error.h"
#include "journal/engine.h"
#include "journal/snapshots/snapshot_space.h"
#include "storage/checksum.h"

namespace epsfs {
namespace {

// The UUID is unique: even copies of one image do not make the same checkpoint at the same time.
Uuid UuidFor(const Uuid& volume, CheckpointNumber number, Timestamp time) {
  std::string source(volume.begin(), volume.end());
  Encoder out(source);
  out.Varint(static_cast<uint64_t>(number));
  out.SignedVarint(time.seconds);
  out.Varint(time.nanoseconds);
  return std::bit_cast<Uuid>(std::array{Checksum(source, 1), Checksum(source, 2)});
}

}  // namespace

// A snapshot that is open for queries: its trees, under root buffers that stay empty.
struct StoreSnapshots::View {
  explicit View(Engine& engine)
      : state(engine.allocator, engine.binder, engine.geometry, engine.limits()),
        reader(state, engine.cache, engine.geometry) {}

  LiveState state;
  StoreReader reader;
};

void StoreSnapshots::RequireUnusedName(std::string_view name) const {
  const std::shared_ptr<const Catalog> catalog = engine_.checkpointer.catalog();
  if (catalog->Has(name)) Fail(EEXIST, "there is a snapshot '{}' already", name);
  if (catalog->entries.size() >= kMaxSnapshots) {
    Fail(EMLINK, "a volume has at most {} snapshots", kMaxSnapshots);
  }
}

void StoreSnapshots::Change(const std::function<void(CatalogEdit&)>& change) {
  engine_.checkpointer.Edit([&](CatalogEdit& edit) REQUIRES(mutex_) {
    change(edit);
    for (const auto& [id, weak] : views_) {
      const std::shared_ptr<View> view = weak.lock();
      if (!view) continue;
      const std::shared_ptr<LiveState> state(view, &view->state);
      const auto entry = std::ranges::find(edit.catalog.entries, id, &Snapshot::id);
      if (entry == edit.catalog.entries.end()) {
        edit.changed_views.emplace_back(state, nullptr);
      } else if (!edit.written.empty()) {
        edit.changed_views.emplace_back(state, Version::Read(entry->crowns, engine_.segments));
      }
    }
  });
  std::erase_if(views_, [](const auto& entry) {
    const std::shared_ptr<View> view = entry.second.lock();
    return !view || !view->state.version();
  });
}

void StoreSnapshots::Create(std::string_view name) {
  engine_.writer.RequireOpen();
  RequireUnusedName(name);
  Maintenance(engine_).DrainDeletes();
  // The next checkpoint cannot free the crowns that this snapshot keeps, so it needs new room.
  const Superblock superblock = engine_.checkpointer.superblock();
  engine_.writer.RequireRoom(
      engine_.checkpointer.reserve_bytes() +
      Reserves::ForCheckpoints(Reserves(superblock.geometry).SnapshotOverhead()));
  const Lock lock(mutex_);
  RequireUnusedName(name);
  Change([&](CatalogEdit& edit) {
    const Timestamp now = engine_.environment.clock.WallTime();
    const Uuid uuid = UuidFor(superblock.uuid, edit.number, now);
    edit.catalog.Add(
        {{.name = std::string(name), .uuid = uuid, .taken = now}, edit.number, edit.crowns});
  });
}

std::vector<Snapshot> StoreSnapshots::List() const {
  const std::shared_ptr<const Catalog> catalog = engine_.checkpointer.catalog();
  return {catalog->entries.begin(),
          catalog->entries.end() - (catalog->restore_point() != nullptr ? 1 : 0)};
}

std::shared_ptr<const StoreReader> StoreSnapshots::Open(std::string_view name) {
  const Lock lock(mutex_);
  const std::shared_ptr<const Catalog> catalog = engine_.checkpointer.catalog();
  const Catalog::Entry& entry = catalog->entries[catalog->Find(name)];
  std::shared_ptr<View> view = views_[entry.id].lock();
  if (!view) {
    view = std::make_shared<View>(engine_);
    view->state.Publish(Version::Read(entry.crowns, engine_.segments));
    views_[entry.id] = view;
  }
  return {view, &view->reader};
}

// Space is freed in the order of the checkpoints. So holding the live version also keeps all that
// the catalog of that moment names, and the walk needs no lock.
template <typename SpaceWalk>
ExtentSet StoreSnapshots::Walk(std::string_view name, SpaceWalk walk) {
  std::shared_ptr<const Catalog> catalog;
  std::shared_ptr<const Version> live;
  {
    const Lock lock(mutex_);
    catalog = engine_.checkpointer.catalog();
    live = engine_.state.version();
  }
  return walk(engine_.segments, *catalog, catalog->Find(name), live->crown_pointers);
}

uint64_t StoreSnapshots::UniqueBytes(std::string_view name) {
  return Walk(name, &UniqueSpace).bytes();
}

ExtentSet StoreSnapshots::SharedWithNext(std::string_view name) {
  return Walk(name, &SpaceSharedWithNext);
}

std::shared_ptr<const void> StoreSnapshots::Use(std::string_view name, std::string use) {
  const Lock lock(mutex_);
  const std::shared_ptr<const Catalog> catalog = engine_.checkpointer.catalog();
  std::erase_if(uses_, [](const auto& entry) { return entry.second.expired(); });
  const auto token = std::make_shared<const std::string>(std::move(use));
  uses_.emplace(catalog->entries[catalog->Find(name)].id, token);
  return token;
}

SnapshotBar StoreSnapshots::BarUsers(const Snapshot& snapshot) {
  const std::string subject = fmt::format("the snapshot '{}'", snapshot.name);
  for (auto [entry, end] = uses_.equal_range(snapshot.id); entry != end; ++entry) {
    if (const auto use = entry->second.lock()) Fail(EBUSY, "{} is {}", subject, *use);
  }
  return engine_.device.BarSnapshot(static_cast<uint32_t>(snapshot.id), subject);
}

void StoreSnapshots::Delete(std::string_view name) {
  engine_.writer.RequireOpen();
  const Lock lock(mutex_);
  const std::shared_ptr<const Catalog> catalog = engine_.checkpointer.catalog();
  const size_t position = catalog->Find(name);
  const SnapshotBar bar = BarUsers(catalog->entries[position]);
  Change([&](CatalogEdit& edit) { RemoveSnapshot(engine_.segments, edit, position); });
  engine_.background.SuspectGarbage();
}

void StoreSnapshots::RollBack(std::string_view name) {
  engine_.writer.RequireOpen();
  const Lock lock(mutex_);
  const std::shared_ptr<const Catalog> catalog = engine_.checkpointer.catalog();
  const size_t position = catalog->Find(name);
  std::vector<SnapshotBar> bars;
  for (const Snapshot& later : std::span(catalog->entries).subspan(position + 1)) {
    bars.push_back(BarUsers(later));
  }
  Change([&](CatalogEdit& edit) { RestoreSnapshot(engine_.segments, edit, position); });
}

void StoreSnapshots::Move(const std::function<void(CatalogEdit&)>& move) {
  engine_.writer.RequireOpen();
  const Lock lock(mutex_);
  const std::shared_ptr<const Catalog> catalog = engine_.checkpointer.catalog();
  std::vector<SnapshotBar> bars;
  bars.reserve(catalog->entries.size());
  for (const Snapshot& snapshot : catalog->entries) bars.push_back(BarUsers(snapshot));
  Change(move);
}

SnapshotId StoreSnapshots::Build(const Snapshot& snapshot, const std::function<void()>& work) {
  RequireUnusedName(snapshot.name);
  Create("");
  try {
    work();
    const Lock lock(mutex_);
    Change([&](CatalogEdit& edit) {
      RemoveSnapshot(engine_.segments, edit, edit.catalog.Find(""));
      edit.catalog.Add({snapshot, edit.number, edit.crowns});
    });
    return engine_.checkpointer.catalog()->entries.back().id;
  } catch (...) {
    if (engine_.device.writable()) ReturnToRestorePoint();
    throw;
  }
}

void StoreSnapshots::ReturnToRestorePoint() {
  const Lock lock(mutex_);
  Change([&](CatalogEdit& edit) {
    RestoreSnapshot(engine_.segments, edit, edit.catalog.Find(""));
    RemoveSnapshot(engine_.segments, edit, edit.catalog.Find(""));
  });
}

}  // namespace epsfs

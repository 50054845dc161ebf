// Taking, deleting and going back to snapshots. Each is one checkpoint, and so atomic. What it
// frees is found by walking only the nodes that changed between a snapshot and its neighbours.
#pragma once

#include <map>

#include "journal/checkpoint.h"
#include "journal/reader.h"

namespace epsfs {

// A snapshot that is open for queries.
struct SnapshotView {
  SnapshotView(std::shared_ptr<const Version> version, Allocator& allocator, Binder& binder,
               Cache& cache, const Geometry& geometry)
      : contents(std::move(version), allocator, binder, geometry, Limits(geometry, 0)),
        reader(contents, cache, geometry) {}

  Contents contents;  // It has no version once the snapshot is deleted.
  Reader reader;
};

// Thread-safe. The calls are those of Store.
class Snapshots {
 public:
  struct Parts {
    Device& device;
    const Environment& environment;
    SegmentReader& reader;
    Allocator& allocator;
    Binder& binder;
    Cache& cache;
    Contents& contents;
    Checkpointer& checkpointer;
    Retirement& retirement;
  };

  explicit Snapshots(const Parts& parts) : parts_(parts) {}

  // Throws unless a snapshot of that name could be added.
  void RequireFree(std::string_view name) const;
  void Create(std::string_view name);
  void Delete(std::string_view name);
  void RollBack(std::string_view name);
  std::shared_ptr<SnapshotView> Open(std::string_view name);
  std::shared_ptr<const void> Use(std::string_view name, std::string use);
  uint64_t UniqueBytes(std::string_view name);
  // What the snapshot shares with the next newer trees, as far as it takes to skip all of that.
  ExtentSet SharedWithNext(std::string_view name);

  // A restore point is a snapshot with no name. It ends in one of these two ways.
  void ReturnToRestorePoint();
  void ReplaceRestorePoint(const Snapshot& snapshot);

 private:
  using Edit = Checkpointer::Edit;
  // Space is freed in the order of its versions, so `live` also keeps all that the catalog names.
  struct Held {
    std::shared_ptr<const Catalog> catalog;
    std::shared_ptr<const Version> live;
  };

  Held Hold();
  // Throws EBUSY if the snapshot is in use, in this program or another.
  SnapshotBar BarUsers(const Snapshot& snapshot) REQUIRES(mutex_);
  void Change(const std::function<void(Edit&)>& edit) REQUIRES(mutex_);
  ExtentSet SharedWithNext(const Catalog& catalog, size_t position,
                           const PerIndex<Pointer>& live) const;
  ExtentSet UniqueSpace(const Catalog& catalog, size_t position,
                        const PerIndex<Pointer>& live) const;
  void Remove(Edit& edit, size_t position) const;
  void Restore(Edit& edit, size_t position) const;
  void CloseViewsNotIn(const Catalog& catalog) REQUIRES(mutex_);

  const Parts parts_;
  Mutex mutex_;  // Held while the catalog changes, and while a view is opened.
  std::map<SnapshotId, std::weak_ptr<SnapshotView>> views_ GUARDED_BY(mutex_);
  std::multimap<SnapshotId, std::weak_ptr<const std::string>> uses_ GUARDED_BY(mutex_);
};

}  // namespace epsfs

#include "journal/store.h"

#include "base/error.h"
#include "betree/survey.h"
#include "journal/admission.h"
#include "journal/background.h"
#include "journal/check.h"
#include "journal/lone_snapshot.h"
#include "journal/recovery.h"
#include "journal/scrub.h"
#include "journal/snapshots.h"
#include "journal/trimmer.h"
#include "journal/writer.h"

namespace epsfs {
namespace {

// The mark is of a later epoch than the superblock only if the newest superblock is lost.
Superblock InNextEpoch(Superblock superblock, const CommitMark& mark) {
  superblock.epoch = std::max(superblock.epoch, mark.epoch) + 1;
  return superblock;
}

Limits LimitsFor(const Geometry& geometry, const StoreOptions& options) {
  return {geometry, std::max(options.memory_bytes, 64 * kKiB)};
}

// A store that makes no commits by the log has none that other I/O could delay.
Duration ThrottledInterval(Duration commit_interval, bool writes_log) {
  return writes_log ? commit_interval : Duration::max();
}

}  // namespace

// The members are in the order in which opening a store builds them.
class Store::Impl {
 public:
  Impl(Device& device, const Environment& environment, const StoreOptions& options)
      : environment_(environment),
        device_(device, environment, options.read_only),
        writes_log_(options.logged && !options.read_only),
        throttle_(device_, environment.clock,
                  ThrottledInterval(options.commit_interval, writes_log_)),
        opened_(ReadSuperblock(device_)),
        mark_(CommitMark::Read(device_, opened_)),
        limits_(LimitsFor(opened_.geometry, options)),
        segments_(throttle_.ordinary(), environment, opened_.geometry),
        allocator_(opened_.geometry),
        medium_{.device = throttle_.ordinary(),
                .allocator = allocator_,
                .executor = environment.executor,
                .codec = opened_.codec},
        cache_(segments_, environment, limits_.cache_bytes),
        binder_({.device = throttle_.urgent(),
                 .allocator = allocator_,
                 .executor = environment.executor,
                 .codec = opened_.codec},
                limits_.bind_request_bytes),
        manifest_(NarrowToSnapshot(Manifest::Read(opened_.manifest, opened_.geometry, segments_),
                                   options.snapshot)),
        contents_(OpenCheckpoint(opened_, manifest_, segments_, allocator_), allocator_, binder_,
                  opened_.geometry, limits_),
        reader_(contents_, cache_, opened_.geometry),
        marker_(throttle_.urgent(), environment_, InNextEpoch(opened_, mark_)),
        committer_({.device = device_,
                    .throttle = throttle_,
                    .contents = contents_,
                    .binder = binder_,
                    .marker = marker_},
                   InNextEpoch(opened_, mark_), Recover(options), options.logged),
        retirement_(allocator_, [this] { trimmer_.NoteFreed(); }),
        checkpointer_({.device = device_,
                       .environment = environment_,
                       .medium = medium_,
                       .cache = cache_,
                       .reader = segments_,
                       .contents = contents_,
                       .committer = committer_,
                       .retirement = retirement_},
                      InNextEpoch(opened_, mark_), std::move(manifest_)),
        snapshots_({.device = device_,
                    .environment = environment_,
                    .reader = segments_,
                    .allocator = allocator_,
                    .binder = binder_,
                    .cache = cache_,
                    .contents = contents_,
                    .checkpointer = checkpointer_,
                    .retirement = retirement_}),
        admission_(opened_.geometry, environment, allocator_, contents_, checkpointer_,
                   retirement_),
        trimmer_({.device = device_,
                  .environment = environment_,
                  .allocator = allocator_,
                  .admission = admission_,
                  .write_mutex = write_mutex_},
                 options.discard && !options.read_only),
        background_({.device = device_,
                     .throttle = throttle_,
                     .environment = environment_,
                     .contents = contents_,
                     .binder = binder_,
                     .committer = committer_,
                     .checkpointer = checkpointer_},
                    opened_.geometry, options.commit_interval),
        writer_({.device = device_,
                 .environment = environment_,
                 .medium = medium_,
                 .geometry = opened_.geometry,
                 .limits = limits_,
                 .contents = contents_,
                 .reader = reader_,
                 .checkpointer = checkpointer_,
                 .admission = admission_,
                 .background = background_,
                 .mutex = write_mutex_}),
        opened_read_only_(options.read_only) {
    if (options.read_only) return;
    // What was recovered may not be durable yet, and neither may the superblock that freed the
    // space that is about to be reused.
    if (!opened_.clean) device_.Flush();
    if (checkpointer_.catalog()->restore_point() != nullptr) snapshots_.ReturnToRestorePoint();
    checkpointer_.Checkpoint({.losses = options.repairing ? &losses_ : nullptr});
    if (!opened_.clean) background_.SuspectGarbage();
  }

  void Grow(uint64_t volume_bytes) {
    const Lock lock(write_mutex_);
    writer_.RequireOpen();
    Geometry geometry = checkpointer_.superblock().geometry;
    const uint64_t old_bytes =
        std::exchange(geometry.volume_bytes, RoundDown(volume_bytes, kBlockBytes));
    if (geometry.volume_bytes == old_bytes) return;
    if (geometry.volume_bytes < old_bytes + kMarginBytes || !geometry.Valid()) {
      Fail(EINVAL, "{} has {} bytes, and can only grow: by at least 1 MiB, to at most 4 EiB",
           device_.name(), old_bytes);
    }
    device_.Grow(geometry.volume_bytes);
    checkpointer_.Checkpoint({.volume_bytes = geometry.volume_bytes});
    // A second, so that no slot leads to the old end, which is about to be reused.
    checkpointer_.Checkpoint({});
    marker_.MoveFarCopy(geometry);
    segments_.Extend(geometry.segments_end());
    allocator_.Extend(geometry.segments_end());
  }

  // The next checkpoint cannot give back the crowns that a snapshot has.
  void CreateSnapshot(std::string_view name) {
    writer_.RequireOpen();
    snapshots_.RequireFree(name);
    if (background_.has_much_garbage()) Reclaim();
    writer_.RequireRoom(checkpointer_.reserve_bytes() +
                        (2 * SnapshotReserveBytes(checkpointer_.superblock().geometry)));
    snapshots_.Create(name);
  }

  void Reclaim() {
    const Lock lock(write_mutex_);
    if (!writer_.closed()) background_.Reclaim();
  }

 private:
  friend class Store;

  LogPosition Recover(const StoreOptions& options) {
    losses_ = manifest_.losses;
    if (!losses_.empty() && !options.repairing) {
      FailDamaged("a repair of {} was cut short: fsck.epsfs -y finishes it", device_.name());
    }
    if (manifest_.catalog->restore_point() != nullptr || (options.read_only && !options.replay)) {
      return opened_.log_start;
    }
    Recovery recovery{.device = device_,
                      .environment = environment_,
                      .superblock = opened_,
                      .mark = mark_,
                      .segments = segments_,
                      .allocator = allocator_,
                      .losses = options.repairing ? &losses_ : nullptr};
    const LogPosition end = recovery.FindEnd();
    replayed_groups_ = recovery.Replay(end, contents_, reader_);
    return end;
  }

  const Environment environment_;
  FailStopDevice device_;
  const bool writes_log_;
  Throttle throttle_;
  const Superblock opened_;
  const CommitMark mark_;
  const Limits limits_;
  SegmentReader segments_;
  Allocator allocator_;
  const Medium medium_;
  Cache cache_;
  Binder binder_;
  Manifest manifest_;  // Until the checkpointer takes it.
  Contents contents_;
  Reader reader_;
  uint64_t replayed_groups_ = 0;
  Losses losses_;
  CommitMarker marker_;
  Committer committer_;
  Retirement retirement_;
  Checkpointer checkpointer_;
  Snapshots snapshots_;
  Admission admission_;
  Mutex write_mutex_;
  Trimmer trimmer_;
  Background background_;
  Writer writer_;
  const bool opened_read_only_;
};

Store::Store(Device& device, const Environment& environment, const StoreOptions& options)
    : owned_(std::make_unique<Impl>(device, environment, options)), impl_(owned_.get()) {}

Store::Store(Impl& impl, std::shared_ptr<SnapshotView> snapshot)
    : impl_(&impl), snapshot_(std::move(snapshot)) {}

Store::Impl& Store::Live() const {
  if (snapshot_) Fail(EROFS, "a snapshot cannot be changed");
  return *impl_;
}

Reader& Store::reader() const { return snapshot_ ? snapshot_->reader : impl_->reader_; }

Store::~Store() = default;

void Store::Close() {
  if (snapshot_) return;
  impl_->writer_.Close();
  impl_->marker_.Stop();
  impl_->trimmer_.Finish();
}

void Store::Reconfigure(const StoreOptions& options) {
  if (snapshot_) return;
  const Limits limits = LimitsFor(impl_->opened_.geometry, options);
  impl_->cache_.SetCapacity(limits.cache_bytes);
  impl_->binder_.SetRequestBytes(limits.bind_request_bytes);
  impl_->contents_.SetLimits(limits);
  impl_->throttle_.SetCommitInterval(
      ThrottledInterval(options.commit_interval, impl_->writes_log_));
  impl_->background_.SetCommitInterval(options.commit_interval);
  impl_->trimmer_.SetAutomatic(options.discard && !read_only());
}

bool Store::Get(Index index, std::string_view key, std::string& value) const {
  return reader().Get(index, key, value);
}

Cursor Store::Scan(Index index, KeyRange range, size_t consistent_keys) const {
  return reader().Scan(index, std::move(range), consistent_keys);
}

void Store::Apply(const Batch& batch, Urgency urgency) { Live().writer_.Apply(batch, urgency); }

void Store::Atomically(const std::function<void()>& work) { Live().writer_.Atomically(work); }

void Store::Pace() { impl_->background_.Pace(); }

void Store::Reclaim() {
  if (impl_->background_.has_much_garbage()) impl_->Reclaim();
}

void Store::RequireRoom(uint64_t bytes) { Live().writer_.RequireRoom(bytes); }

void Store::SetAside(uint64_t bytes) {
  if (!snapshot_) impl_->allocator_.SetAside(bytes);
}

void Store::Sync() {
  if (snapshot_ || impl_->opened_read_only_) return;
  impl_->device_.RequireWritable(EIO);
  impl_->background_.Commit();
}

void Store::Checkpoint() {
  if (!impl_->writer_.closed()) impl_->checkpointer_.Checkpoint({});
}

void Store::Grow(uint64_t volume_bytes) { Live().Grow(volume_bytes); }

uint64_t Store::Trim(Findings& progress, uint64_t begin, uint64_t end) {
  if (begin >= impl_->checkpointer_.superblock().geometry.volume_bytes)
    Fail(EINVAL, "the range starts past the end of the volume");
  Live().writer_.RequireOpen();
  impl_->background_.SuspectGarbage();
  impl_->Reclaim();
  return impl_->trimmer_.Trim(Extent::Between(begin, end), &progress);
}

void Store::SetLabel(std::string_view label) {
  RequireValidLabel(label);
  const Lock lock(impl_->write_mutex_);
  Live().writer_.RequireOpen();
  impl_->checkpointer_.Checkpoint({.label = std::string(label)});
}

StoreDescription Store::Describe() const {
  const Superblock superblock = impl_->checkpointer_.superblock();
  StoreDescription description{.label = superblock.label,
                               .uuid = superblock.uuid,
                               .format_version = kFormatVersion,
                               .codec = superblock.codec,
                               .geometry = superblock.geometry};
  const std::shared_ptr<const Version> version = impl_->contents_.version();
  for (const Index index : kIndexes) {
    description.trees[index] = Survey(impl_->cache_, *version->crowns[index]);
  }
  return description;
}

void Store::CreateSnapshot(std::string_view name) {
  EPSFS_ASSERT(!name.empty() && name.size() <= kMaxSnapshotNameBytes);
  Live().CreateSnapshot(name);
}

void Store::DeleteSnapshot(std::string_view name) {
  Live().writer_.RequireOpen();
  impl_->snapshots_.Delete(name);
  impl_->background_.SuspectGarbage();
}

std::vector<Snapshot> Store::snapshots() const {
  const std::shared_ptr<const Catalog> catalog = impl_->checkpointer_.catalog();
  return {catalog->entries.begin(),
          catalog->entries.end() - (catalog->restore_point() != nullptr ? 1 : 0)};
}

uint64_t Store::UniqueBytesOf(std::string_view snapshot) const {
  return impl_->snapshots_.UniqueBytes(snapshot);
}

std::unique_ptr<Store> Store::OpenSnapshot(std::string_view name) const {
  return std::unique_ptr<Store>(new Store(*impl_, impl_->snapshots_.Open(name)));
}

std::shared_ptr<const void> Store::UseSnapshot(std::string_view name, std::string use) const {
  return impl_->snapshots_.Use(name, std::move(use));
}

void Store::ForEachDifference(const Store& other, Index index,
                              const std::function<void(const std::string&)>& visit,
                              const KeySpanTest& unwanted) const {
  EPSFS_ASSERT(other.impl_ == impl_);
  reader().ForEachDifference(other.reader(), index, visit, unwanted);
}

void Store::RollBack(std::string_view snapshot) {
  Live().writer_.RequireOpen();
  impl_->snapshots_.RollBack(snapshot);
}

void Store::BuildSnapshot(const Snapshot& snapshot, const std::function<void()>& work) {
  Live().snapshots_.RequireFree(snapshot.name);
  impl_->CreateSnapshot("");
  try {
    work();
    impl_->snapshots_.ReplaceRestorePoint(snapshot);
  } catch (...) {
    if (impl_->device_.writable()) impl_->snapshots_.ReturnToRestorePoint();
    throw;
  }
}

void Store::Check(Findings& findings) const {
  impl_->checkpointer_.Inspect([&](const Superblock& superblock) {
    CheckStore(impl_->device_, impl_->segments_, superblock, impl_->contents_, findings);
  });
}

void Store::Scrub(Findings& findings, const LossSink& sink) {
  Scrubber{.device = impl_->device_,
           .reader = impl_->segments_,
           .contents = impl_->contents_,
           .checkpointer = impl_->checkpointer_,
           .snapshots = impl_->snapshots_,
           .writable = !read_only()}
      .Run(findings, sink);
}

const Losses& Store::losses() const { return impl_->losses_; }

void Store::ForgetLosses() {
  impl_->losses_ = {};
  Live().checkpointer_.Checkpoint({.losses = &impl_->losses_});
}

uint64_t Store::max_batch_bytes() const { return impl_->limits_.batch_bytes; }

bool Store::read_only() const {
  return snapshot_ || impl_->writer_.closed() || !impl_->device_.writable();
}

SpaceReport Store::space() const { return impl_->admission_.Report(); }

StoreStats Store::stats() const {
  const auto [checkpoints, trees] = impl_->checkpointer_.stats();
  const Contents::Counts counts = impl_->contents_.counts();
  const Cache::Stats cache = impl_->cache_.stats();
  const std::shared_ptr<const Version> version = impl_->contents_.version();
  return {.replayed_groups = impl_->replayed_groups_,
          .log_groups = impl_->committer_.groups(),
          .log_wraps = impl_->committer_.wraps(),
          .checkpoints = checkpoints,
          .moves = counts.moves,
          .bound_bytes = impl_->binder_.bound_bytes(),
          .bound_to_nothing = counts.bound_to_nothing,
          .devoured_messages = counts.devoured_messages + trees.devoured_messages,
          .pruned_segments = trees.pruned_segments,
          .leaf_bytes = trees.leaf_bytes,
          .node_splits = trees.node_splits,
          .node_merges = trees.node_merges,
          .cache_hits = cache.hits,
          .cache_misses = cache.misses,
          .cache_evictions = cache.evictions,
          .device_read_bytes = impl_->device_.read_bytes(),
          .device_written_bytes = impl_->device_.written_bytes(),
          .device_flushes = impl_->device_.flushes(),
          .stalls = impl_->background_.stalls(),
          .stalled_time = impl_->background_.stalled_time(),
          .tree_height = {version->crowns[Index::kMetadata]->height,
                          version->crowns[Index::kData]->height},
          .unbound_segments = impl_->binder_.unbound_segments(),
          .checkpointing = impl_->contents_.checkpointing()};
}

const Uuid& Store::uuid() const { return impl_->opened_.uuid; }

std::string Store::label() const { return impl_->checkpointer_.superblock().label; }

}  // namespace epsfs

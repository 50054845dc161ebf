#include "journal/store.h"

#include "base/error.h"
#include "betree/survey.h"
#include "journal/admission.h"
#include "journal/background.h"
#include "journal/check.h"
#include "journal/recovery.h"
#include "journal/scrub.h"
#include "journal/trimmer.h"
#include "journal/writer.h"

namespace epsfs {
namespace {

Superblock InNextEpoch(Superblock superblock) {
  ++superblock.epoch;
  return superblock;
}

}  // namespace

// The members are in the order in which opening a store builds them.
class Store::Impl {
 public:
  Impl(Device& device, const Environment& environment, const StoreOptions& options)
      : environment_(environment),
        device_(device, environment, options.read_only),
        opened_(ReadSuperblock(device_)),
        limits_(opened_.geometry, std::max(options.memory_bytes, 64 * kKiB)),
        segments_(device_, environment, opened_.geometry),
        allocator_(opened_.geometry),
        medium_{.device = device_,
                .allocator = allocator_,
                .executor = environment.executor,
                .codec = opened_.codec},
        cache_(segments_, environment, limits_.cache_bytes),
        binder_(medium_, limits_.bind_request_bytes),
        manifest_(Manifest::Read(opened_.manifest, opened_.geometry, segments_)),
        contents_(OpenCheckpoint(opened_, manifest_, segments_, allocator_), allocator_, binder_,
                  opened_.geometry, limits_),
        reader_(contents_, cache_, opened_.geometry),
        committer_(device_, InNextEpoch(opened_), Recover(options), contents_, binder_),
        retirement_(allocator_, [this] { trimmer_.NoteFreed(); }),
        checkpointer_({.device = device_,
                       .environment = environment_,
                       .medium = medium_,
                       .cache = cache_,
                       .contents = contents_,
                       .committer = committer_,
                       .retirement = retirement_},
                      InNextEpoch(opened_), std::move(manifest_)),
        admission_(opened_.geometry, environment, allocator_, contents_, checkpointer_,
                   retirement_),
        trimmer_({.device = device_,
                  .environment = environment_,
                  .allocator = allocator_,
                  .admission = admission_,
                  .write_mutex = write_mutex_},
                 options.discard && !options.read_only),
        background_({.device = device_,
                     .environment = environment_,
                     .contents = contents_,
                     .binder = binder_,
                     .committer = committer_,
                     .checkpointer = checkpointer_},
                    opened_.geometry, options.commit_interval),
        writer_({.device = device_,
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
    checkpointer_.Checkpoint(
        {});  // So that no slot leads to the old end, which is about to be reused.
    segments_.Extend(geometry.segments_end());
    allocator_.Extend(geometry.segments_end());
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
    Recovery recovery{.device = device_,
                      .environment = environment_,
                      .superblock = opened_,
                      .segments = segments_,
                      .allocator = allocator_,
                      .losses = options.repairing ? &losses_ : nullptr};
    const LogPosition end = recovery.FindEnd();
    replayed_groups_ = recovery.Replay(end, contents_, reader_);
    return end;
  }

  const Environment environment_;
  FailStopDevice device_;
  const Superblock opened_;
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
  Committer committer_;
  Retirement retirement_;
  Checkpointer checkpointer_;
  Admission admission_;
  Mutex write_mutex_;
  Trimmer trimmer_;
  Background background_;
  Writer writer_;
  const bool opened_read_only_;
};

Store::Store(Device& device, const Environment& environment, const StoreOptions& options)
    : impl_(std::make_unique<Impl>(device, environment, options)) {}

Store::~Store() = default;

void Store::Close() {
  impl_->writer_.Close();
  impl_->trimmer_.Finish();
}

bool Store::Get(Index index, std::string_view key, std::string& value) const {
  return impl_->reader_.Get(index, key, value);
}

Cursor Store::Scan(Index index, KeyRange range, size_t snapshot_keys) const {
  return impl_->reader_.Scan(index, std::move(range), snapshot_keys);
}

void Store::Apply(const Batch& batch, Urgency urgency) { impl_->writer_.Apply(batch, urgency); }

void Store::Atomically(const std::function<void()>& work) { impl_->writer_.Atomically(work); }

void Store::Pace() { impl_->background_.Pace(); }

void Store::Reclaim() {
  if (impl_->background_.has_much_garbage()) impl_->Reclaim();
}
void Store::RequireRoom(uint64_t bytes) { impl_->writer_.RequireRoom(bytes); }

void Store::SetAside(uint64_t bytes) { impl_->admission_.SetAside(bytes); }

void Store::Sync() {
  if (impl_->opened_read_only_) return;
  impl_->device_.RequireWritable(EIO);
  impl_->committer_.Sync();
}

void Store::Checkpoint() {
  if (!impl_->writer_.closed()) impl_->checkpointer_.Checkpoint({});
}

void Store::Grow(uint64_t volume_bytes) { impl_->Grow(volume_bytes); }

uint64_t Store::Trim(Findings& progress) {
  impl_->writer_.RequireOpen();
  impl_->background_.SuspectGarbage();
  impl_->Reclaim();
  return impl_->trimmer_.Trim(&progress);
}

void Store::SetLabel(std::string_view label) {
  RequireValidLabel(label);
  const Lock lock(impl_->write_mutex_);
  impl_->writer_.RequireOpen();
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

void Store::Check(Findings& findings) const {
  impl_->checkpointer_.Inspect([&](const Superblock& superblock) {
    CheckStore(impl_->device_, impl_->segments_, superblock, impl_->contents_, findings);
  });
}

Losses Store::Scrub(Findings& findings) {
  return Scrubber{.device = impl_->device_,
                  .reader = impl_->segments_,
                  .contents = impl_->contents_,
                  .checkpointer = impl_->checkpointer_,
                  .writable = !read_only()}
      .Run(findings);
}

const Losses& Store::losses() const { return impl_->losses_; }

void Store::ForgetLosses() {
  impl_->losses_ = {};
  impl_->checkpointer_.Checkpoint({.losses = &impl_->losses_});
}

uint64_t Store::max_batch_bytes() const { return impl_->limits_.batch_bytes; }

bool Store::read_only() const { return impl_->writer_.closed() || !impl_->device_.writable(); }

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
          .buffer_flushes = trees.buffer_flushes,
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

#include "journal/store.h"

#include "base/error.h"
#include "journal/admission.h"
#include "journal/background.h"
#include "journal/check.h"
#include "journal/move.h"
#include "journal/recovery.h"
#include "journal/scrub.h"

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
        retirement_(allocator_),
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
        background_({.device = device_,
                     .environment = environment_,
                     .contents = contents_,
                     .binder = binder_,
                     .committer = committer_,
                     .checkpointer = checkpointer_},
                    opened_.geometry, options.commit_interval),
        opened_read_only_(options.read_only),
        closed_(options.read_only) {
    if (options.read_only) return;
    // What was recovered may not be durable yet, and neither may the superblock that freed the
    // space that is about to be reused.
    if (!opened_.clean) device_.Flush();
    checkpointer_.Checkpoint({.losses = options.repairing ? &losses_ : nullptr});
    if (!opened_.clean) background_.SuspectGarbage();
  }

  void Close() {
    const Lock lock(write_mutex_);
    if (closed_.exchange(true)) return;
    background_.Finish();
    device_.RequireWritable(EIO);
    checkpointer_.Checkpoint({.clean = true});
  }

  void Apply(const Batch& batch, Urgency urgency) {
    if (batch.empty()) return;
    const Lock lock(write_mutex_);
    device_.RequireWritable(EROFS);
    if (closed_) Fail(EROFS, "{} is closed", device_.name());
    std::vector<Moved> moved;
    uint64_t budget_bytes = limits_.batch_bytes;
    for (const auto& [index, from, to] : batch.moves()) {
      std::optional<Moved> one = ReadMove(reader_, index, {.from = from, .to = to}, budget_bytes);
      if (!one) {
        moved.clear();
        ApplyWithLargeMove(batch, urgency);
        return;
      }
      moved.push_back(std::move(*one));
    }
    Admit(batch, moved, urgency);
    background_.Applied(batch.garbage_bytes());
  }

  void Reclaim() {
    if (!background_.has_much_garbage()) return;
    const Lock lock(write_mutex_);
    if (!closed_) background_.Reclaim();
  }

  void RequireRoom(uint64_t bytes) {
    const Lock lock(write_mutex_);
    const SpaceReport report = admission_.Report();
    if (bytes <= report.available_bytes) return;
    if (closed_ || bytes > report.total_bytes ||
        !admission_.MakeRoom(bytes + admission_.KeepBytes(Urgency::kGrow))) {
      Fail(ENOSPC, "{} has no room for {} more bytes", device_.name(), bytes);
    }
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

  [[noreturn]] void FailFull() const { Fail(ENOSPC, "{} is full", device_.name()); }

  void Admit(const Batch& batch, std::span<Moved> moved, Urgency urgency) REQUIRES(write_mutex_) {
    for (bool last_resort = false;;) {
      const uint64_t keep_bytes =
          last_resort ? admission_.LastResortKeepBytes(urgency) : admission_.KeepBytes(urgency);
      switch (contents_.Apply(batch, moved, keep_bytes)) {
        case Contents::Outcome::kApplied:
          return;
        case Contents::Outcome::kNeedsCheckpoint:
          checkpointer_.Checkpoint({.wanted = [&] { return !contents_.empty(); }});
          break;
        case Contents::Outcome::kNoSpace:
          if (last_resort) FailFull();
          last_resort =
              !admission_.MakeRoom(contents_.CostOf(batch, moved).space_bytes + keep_bytes);
          break;
      }
    }
  }

  // The batch goes between two checkpoints, and so needs no log.
  void ApplyWithLargeMove(const Batch& batch, Urgency urgency) REQUIRES(write_mutex_) {
    checkpointer_.Checkpoint({.wanted = [&] { return !contents_.empty(); }});
    for (bool drained = false;; drained = true) {
      {
        MoveCopies copies(medium_, opened_.geometry, reader_);
        const uint64_t keep_bytes = admission_.KeepBytes(urgency);
        if (copies.Copy(batch, keep_bytes) &&
            contents_.ApplyUnlogged(batch, copies.moved(), keep_bytes) ==
                Contents::Outcome::kApplied) {
          copies.Keep();
          try {
            checkpointer_.Checkpoint({});
          } catch (const Error&) {
            // Readers see the batch, so it counts as accepted. The next Sync reports the failure.
          }
          background_.Applied(batch.garbage_bytes() + copies.weight());
          return;
        }
      }
      if (drained) FailFull();
      admission_.MakeRoom(opened_.geometry.volume_bytes);
    }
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
  Background background_;
  const bool opened_read_only_;
  std::atomic<bool> closed_;
  // Held while a batch is applied, so that nothing changes what its moves have read.
  Mutex write_mutex_;
};

Store::Store(Device& device, const Environment& environment, const StoreOptions& options)
    : impl_(std::make_unique<Impl>(device, environment, options)) {}

Store::~Store() = default;

void Store::Close() { impl_->Close(); }

bool Store::Get(Index index, std::string_view key, std::string& value) const {
  return impl_->reader_.Get(index, key, value);
}

Cursor Store::Scan(Index index, KeyRange range, size_t snapshot_keys) const {
  return impl_->reader_.Scan(index, std::move(range), snapshot_keys);
}

void Store::Apply(const Batch& batch, Urgency urgency) { impl_->Apply(batch, urgency); }

void Store::Pace() { impl_->background_.Pace(); }

void Store::Reclaim() { impl_->Reclaim(); }
void Store::RequireRoom(uint64_t bytes) { impl_->RequireRoom(bytes); }

void Store::SetAside(uint64_t bytes) { impl_->admission_.SetAside(bytes); }

void Store::Sync() {
  if (impl_->opened_read_only_) return;
  impl_->device_.RequireWritable(EIO);
  impl_->committer_.Sync();
}

void Store::Checkpoint() {
  if (!impl_->closed_) impl_->checkpointer_.Checkpoint({});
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

bool Store::read_only() const { return impl_->closed_ || !impl_->device_.writable(); }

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
          .tree_height = {version->crowns[Index::kMetadata]->height,
                          version->crowns[Index::kData]->height},
          .unbound_segments = impl_->binder_.unbound_segments(),
          .checkpointing = impl_->contents_.checkpointing()};
}

const Uuid& Store::uuid() const { return impl_->opened_.uuid; }

const std::string& Store::label() const { return impl_->opened_.label; }

}  // namespace epsfs

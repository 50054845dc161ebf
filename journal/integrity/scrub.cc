// StoreIntegrity::Scrub: the superblocks, the live trees, and then the snapshots, newest first.
#include <set>

#include "base/error.h"
#include "journal/engine.h"
#include "journal/integrity/store_check.h"

namespace epsfs {
namespace {

// A scrub takes the current crown again after reading this many nodes' worth, which bounds its
// memory. It also does so after each checkpoint, since an old version keeps space from being freed.
constexpr uint64_t kNodesPerVersion = 64;

// Delays findings until the scrub has let go of a version, since the listener may be slow. Buffers
// near the root are read again with each version, so a problem that repeats is left out.
class FindingsByVersion final : public Findings {
 public:
  explicit FindingsByVersion(Findings& findings) : findings_(findings) {}

  void Problem(std::string_view description) override { problems_.emplace(description); }
  void Corrected(std::string_view description) override { corrected_.emplace_back(description); }

  void NextVersion() {
    for (const std::string& line : std::exchange(corrected_, {})) findings_.Corrected(line);
    for (const std::string& line : problems_) {
      if (!earlier_.contains(line)) findings_.Problem(line);
    }
    earlier_ = std::exchange(problems_, {});
  }

 private:
  Findings& findings_;
  std::vector<std::string> corrected_;
  std::set<std::string> problems_;
  std::set<std::string> earlier_;
};

void ScrubSuperblocks(Engine& engine, Findings& findings) {
  const auto inspect = [&] {
    std::vector<std::string> faults;
    engine.checkpointer.Inspect(
        [&](const Superblock& newest) { faults = InspectSuperblocks(engine.device, newest); });
    return faults;
  };
  const std::vector<std::string> before = inspect();
  // Two checkpoints write every slot, and leave nothing in the log that needs reading.
  for (int i = 0; engine.writer.IsOpen() && i < 2; ++i) engine.checkpointer.Checkpoint();
  const std::vector<std::string> after = inspect();
  for (const std::string& fault : after) findings.Problem(fault);
  for (const std::string& fault : before) {
    if (std::ranges::count(after, fault) == 0) findings.Corrected(fault + "; written anew");
  }
}

// A segment with no good copy. Every checkpoint from `birth` up to `found_in` holds the segment.
struct Loss {
  Index index{};
  CheckpointNumber birth{};
  CheckpointNumber found_in{};
  KeyRange span;
  std::string bloom_filter;
};

class TreeScrub {
 public:
  TreeScrub(Engine& engine, Findings& findings)
      : engine_(engine),
        findings_(findings),
        by_version_(findings),
        healing_(engine.writer.IsOpen() ? SegmentReader::Healing::kHeal
                                        : SegmentReader::Healing::kLeave) {
    Superblock superblock;
    std::shared_ptr<const Version> held;  // Keeps the manifest's space from being reused.
    engine.checkpointer.Inspect([&](const Superblock& newest) {
      superblock = newest;
      held = engine.state.version();
    });
    const auto manifest = CheckManifest(superblock, engine.segments, healing_, findings);
    total_bytes_ = manifest ? manifest->used_bytes : 0;
    bytes_per_version_ = kNodesPerVersion * superblock.geometry.node_bytes;
  }

  Losses ScrubLiveTrees() {
    Losses losses;
    for (const Index index : kIndexes) {
      const auto lose = [&](const Pointer& pointer, LostKeys keys) {
        Note(index, pointer, CheckpointNumber{UINT64_MAX}, keys);
        // Metadata is scanned, whereas file data can be read key by key.
        if (index == Index::kMetadata) keys.ranges.Add(keys.span.begin, keys.span.end);
        losses.Add(index, keys);
      };
      TreeChecker checker = MakeChecker(NameOf(index), {.lose = lose});
      Scrub(checker, engine_.reader, index);
      if (!engine_.writer.IsOpen()) checker.CheckSegments(engine_.state.BoundSegments(index));
      by_version_.NextVersion();
    }
    return losses;
  }

  // Every newer snapshot must have been scrubbed, since this skips what they share.
  Losses ScrubSnapshot(const Catalog::Entry& entry) {
    ExtentSet shared;
    try {
      shared = engine_.snapshots.SharedWithNext(entry.name);
    } catch (const Error&) {
      // The next newer tree is damaged, so nothing is skipped.
    }
    const std::shared_ptr<const StoreReader> reader = engine_.snapshots.Open(entry.name);
    for (const Index index : kIndexes) {
      TreeChecker checker = MakeChecker(
          NameOf(entry, index),
          {.lose = [&](const Pointer& pointer,
                       const LostKeys& keys) { Note(index, pointer, entry.checkpoint, keys); },
           .skip =
               [&](const Pointer& pointer) {
                 return shared.Holding(pointer.address()).has_value();
               }});
      Scrub(checker, *reader, index);
    }
    Losses losses;
    for (const Loss& loss : lost_) {
      if (entry.checkpoint < loss.birth || entry.checkpoint > loss.found_in) continue;
      LostKeys keys{.bloom_filter = loss.bloom_filter};
      keys.ranges.Add(loss.span.begin, loss.span.end);
      losses.Add(loss.index, keys);
    }
    return losses;
  }

 private:
  TreeChecker MakeChecker(std::string_view name, TreeChecker::Hooks hooks) {
    hooks.claim = [this](const Pointer& pointer) {
      done_bytes_ += TotalBytes(pointer.primary) + TotalBytes(pointer.mirror);
      findings_.Progress("segments", std::min(done_bytes_, total_bytes_), total_bytes_);
      return true;
    };
    return {engine_.segments, healing_, by_version_, name, std::move(hooks)};
  }

  void Scrub(TreeChecker& checker, const StoreReader& reader, Index index) {
    for (std::string position; position != kEndOfKeys; by_version_.NextVersion()) {
      const std::shared_ptr<const Version> version = reader.version();
      if (!version) return;
      const uint64_t limit = done_bytes_ + bytes_per_version_;
      position = checker.CheckTree(version->crown_pointers[index], position, [&] {
        return done_bytes_ < limit && reader.version() == version;
      });
    }
  }

  void Note(Index index, const Pointer& pointer, CheckpointNumber found_in, const LostKeys& keys) {
    if (pointer.birth > engine_.checkpointer.catalog()->newest_checkpoint()) return;
    lost_.push_back({index, pointer.birth, found_in, keys.span, std::string(keys.bloom_filter)});
  }

  Engine& engine_;
  Findings& findings_;
  FindingsByVersion by_version_;
  const SegmentReader::Healing healing_;
  uint64_t total_bytes_ = 0;
  uint64_t bytes_per_version_ = 0;
  uint64_t done_bytes_ = 0;
  std::vector<Loss> lost_;  // Only the lost segments that a snapshot may hold.
};

}  // namespace

void StoreIntegrity::Scrub(Findings& findings, const LossSink& sink) const {
  ScrubSuperblocks(engine_, findings);
  TreeScrub scrub(engine_, findings);
  sink("", scrub.ScrubLiveTrees());
  const std::shared_ptr<const Catalog> catalog = engine_.checkpointer.catalog();
  for (auto entry = catalog->entries.rbegin(); entry != catalog->entries.rend(); ++entry) {
    try {
      if (!entry->name.empty()) sink(entry->name, scrub.ScrubSnapshot(*entry));
    } catch (const Error& error) {
      const bool deleted = !engine_.checkpointer.catalog()->Has(entry->name);
      if (!deleted) findings.Problem(fmt::format("snapshot '{}': {}", entry->name, error.what()));
    }
  }
  if (engine_.writer.IsOpen()) engine_.device.Flush();
}

}  // namespace epsfs

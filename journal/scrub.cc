#include "journal/scrub.h"

#include <set>

#include "journal/check.h"

namespace epsfs {
namespace {

// A scrub starts again from the crown after this many nodes' worth of reading, which bounds what it
// remembers, or as soon as there is a newer version, since an old one keeps space from being freed.
constexpr uint64_t kNodesPerVersion = 64;

struct HeldCheckpoint {
  explicit HeldCheckpoint(const Scrubber& scrubber) {
    scrubber.checkpointer.Inspect([&](const Superblock& newest) {
      superblock = newest;
      version = scrubber.contents.version();
    });
  }

  Superblock superblock;
  std::shared_ptr<const Version> version;
};

// The buffers near the root are read again with each version. This says what they lack only once.
class OncePerProblem final : public Findings {
 public:
  explicit OncePerProblem(Findings& findings) : findings_(findings) {}

  void Problem(std::string_view description) override {
    if (!earlier_.contains(description)) findings_.Problem(description);
    recent_.emplace(description);
  }
  void Corrected(std::string_view description) override { findings_.Corrected(description); }

  void NextVersion() { earlier_ = std::exchange(recent_, {}); }

 private:
  Findings& findings_;
  std::set<std::string, std::less<>> earlier_;
  std::set<std::string, std::less<>> recent_;
};

void ScrubSuperblocks(const Scrubber& scrubber, Findings& findings) {
  const auto inspect = [&] {
    std::vector<std::string> faults;
    scrubber.checkpointer.Inspect(
        [&](const Superblock& newest) { faults = InspectSuperblocks(scrubber.device, newest); });
    return faults;
  };
  const std::vector<std::string> before = inspect();
  // Two checkpoints write every slot, and leave nothing in the log that needs reading.
  for (int i = 0; scrubber.writable && i < 2; ++i) scrubber.checkpointer.Checkpoint({});
  const std::vector<std::string> after = inspect();
  for (const std::string& fault : after) findings.Problem(fault);
  for (const std::string& fault : before) {
    if (std::ranges::count(after, fault) == 0) findings.Corrected(fault + "; written anew");
  }
}

}  // namespace

Losses Scrubber::Run(Findings& findings) const {
  using Healing = SegmentReader::Healing;
  const Healing healing = writable ? Healing::kHeal : Healing::kLeave;
  ScrubSuperblocks(*this, findings);
  uint64_t total_bytes = 0;
  if (const HeldCheckpoint held(*this);
      const auto manifest = CheckManifest(held.superblock, reader, healing, findings)) {
    total_bytes = manifest->space_map.used().bytes();
  }

  Losses losses;
  uint64_t done_bytes = 0;
  OncePerProblem once(findings);
  const auto count = [&](const Pointer& pointer) {
    done_bytes += TotalBytes(pointer.primary) + TotalBytes(pointer.mirror);
    findings.Progress("segments", std::min(done_bytes, total_bytes), total_bytes);
    return true;
  };
  for (const Index index : kIndexes) {
    const auto lose = [&](const Pointer&, LostKeys keys) {
      // Metadata is scanned, whereas file data can be read key by key.
      if (index == Index::kMetadata) keys.ranges.Add(keys.span.begin, keys.span.end);
      losses.Add(index, keys);
    };
    TreeChecker checker(reader, healing, once, NameOf(index), {.claim = count, .lose = lose});
    for (std::string position; position != kEndOfKeys; once.NextVersion()) {
      const HeldCheckpoint held(*this);
      const uint64_t limit = done_bytes + (kNodesPerVersion * held.superblock.geometry.node_bytes);
      position = checker.CheckTree(held.version->crown_pointers[index], position, [&] {
        return done_bytes < limit && contents.version() == held.version;
      });
    }
    if (!writable) checker.CheckSegments(contents.BoundSegments(index));
  }
  if (writable) device.Flush();
  return losses;
}

}  // namespace epsfs

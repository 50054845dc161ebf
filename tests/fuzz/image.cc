// The target for a whole image. It carries on after each refusal, as a mounted volume has to.
#include <array>

#include "base/manual_executor.h"
#include "fs/volume.h"
#include "tests/fuzz/sparse_image.h"
#include "tests/fuzz/targets.h"
#include "tests/support/problems.h"
#include "zones/names.h"

namespace epsfs {
namespace {

// A volume can hold far more than its input has bytes, so the walk is bounded.
constexpr size_t kMostNames = 48;
constexpr size_t kTransferBytes = 3 * kFileBlockBytes;

struct FoundName {
  InodeNumber directory;
  std::string name;
  Attributes attributes;
};

// One mount of an image.
class Visit {
 public:
  Visit(Device& device, bool read_only)
      : volume_(device, executor_.environment(),
                {.cache_bytes = 96 * kKiB, .read_only = read_only}) {}

  // Each of these returns whether nothing was refused or found so far.
  bool Walk() {
    List(kRootInode);
    // NOLINTNEXTLINE(modernize-loop-convert): it grows.
    for (size_t i = 0; i < names_.size(); ++i) Inspect(FoundName(names_[i]));
    Try([&] { volume_.space(); });
    return sound_;
  }

  bool Check() {
    Problems problems;
    Try([&] { volume_.integrity().Check(problems); });
    return sound_ && problems.text().empty();
  }

  bool ChangeAndClose() {
    for (size_t i = 0; i < names_.size(); ++i) Change(names_[i], i);
    Try([&] { volume_.store().maintenance().Checkpoint(); });
    for (size_t i = names_.size(); i-- > 0;) Dispose(names_[i], i);
    executor_.Advance(std::chrono::seconds(10));
    Try([&] { volume_.Close(); });
    return sound_;
  }

 private:
  template <typename Work>
  void Try(const Work& work) {
    if (!Succeeds(work)) sound_ = false;
  }

  // Stops after each few entries, to resume from a cookie.
  void List(InodeNumber directory) {
    uint64_t cookie = 0;
    for (size_t taken = 1; taken != 0;) {
      taken = 0;
      Try([&] {
        volume_.ReadDirectory(
            directory, cookie, Listing::kAttributesAndPins, [&](const DirectoryEntry& entry) {
              if (taken == 6 || names_.size() == kMostNames) return false;
              ++taken;
              cookie = entry.cookie;
              if (entry.name != "." && entry.name != "..") {
                names_.push_back({directory, std::string(entry.name), entry.attributes});
              }
              return true;
            });
      });
    }
  }

  void Inspect(const FoundName& found) {
    const InodeNumber inode = found.attributes.number;
    Try([&] {
      if (const auto again = volume_.Lookup(found.directory, found.name)) {
        volume_.Forget(again->number);
      }
    });
    Try([&] { PathOf(volume_.store().reader(), inode); });
    Try([&] {
      const std::string names = volume_.ListXattrs(inode);
      if (!names.empty()) volume_.GetXattr(inode, names.substr(0, names.find('\0')));
    });
    if (found.attributes.is_directory()) List(inode);
    if (found.attributes.is_symlink()) Try([&] { volume_.ReadSymlink(inode); });
    if (!found.attributes.is_regular()) return;
    for (const uint64_t offset : {uint64_t{0}, SaturatingSub(found.attributes.size_bytes, 100)}) {
      Try([&] { volume_.Read(inode, offset, buffer_); });
      Try([&] { volume_.Seek(inode, offset, SeekTarget::kHole); });
      Try([&] { volume_.Seek(inode, offset + 1, SeekTarget::kData); });
    }
  }

  void Change(const FoundName& found, size_t position) {
    const InodeNumber inode = found.attributes.number;
    if (found.attributes.is_directory()) {
      Try([&] { volume_.Forget(volume_.Create({}, inode, "made", 0644).number); });
      Try([&] { volume_.Unlink(inode, "made"); });
    }
    if (found.attributes.is_symlink()) return;
    Try([&] { volume_.SetAttributes({}, inode, {.mode = 0750}); });
    Try([&] { volume_.SetXattr({}, inode, "trusted.fuzz", "value"); });
    if (!found.attributes.is_regular()) return;
    const uint64_t middle = found.attributes.size_bytes / 2;
    Try([&] { volume_.Write({}, inode, middle, "patch"); });
    switch (position % 4) {
      case 0:
        Try([&] { volume_.SetAttributes({}, inode, {.size_bytes = middle}); });
        break;
      case 1:
        Try([&] {
          volume_.Allocate({}, inode, 1, kTransferBytes, {.mode = AllocateMode::kPunchHole});
        });
        break;
      case 2:
        Try([&] {
          volume_.Copy({}, {inode, 0}, {inode, middle + kTransferBytes}, kTransferBytes);
        });
        break;
      default:
        Try([&] { volume_.Forget(volume_.Link(inode, kRootInode, NewName(position)).number); });
    }
  }

  // What lay below it has gone, or has moved to the root.
  void Dispose(const FoundName& found, size_t position) {
    Try([&] {
      if (position % 3 == 0) {
        volume_.Rename({}, found.directory, found.name, kRootInode, NewName(kMostNames + position));
      } else if (found.attributes.is_directory()) {
        volume_.RemoveDirectory(found.directory, found.name);
      } else {
        volume_.Unlink(found.directory, found.name);
      }
    });
    volume_.Forget(found.attributes.number);
  }

  static std::string NewName(size_t number) { return fmt::format("new{}", number); }

  ManualExecutor executor_;
  Volume volume_;
  std::vector<FoundName> names_;  // Each comes after its directory.
  std::array<char, kTransferBytes> buffer_{};
  bool sound_ = true;
};

bool WalkAndCheck(Device& device) {
  bool sound = false;
  Succeeds([&] {
    Visit visit(device, true);
    visit.Walk();
    sound = visit.Check();
  });
  return sound;
}

}  // namespace

bool FuzzImage(std::string_view input) {
  SparseImage image(input);
  const bool sound = WalkAndCheck(image);
  EPSFS_ASSERT(!image.written());

  bool changed = false;
  Succeeds([&] {
    Visit visit(image, false);
    visit.Walk();
    changed = visit.ChangeAndClose();
  });
  return WalkAndCheck(image) && changed && sound;
}

}  // namespace epsfs

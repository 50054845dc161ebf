#include "lib/footholds.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <bit>
#include <boost/endian/conversion.hpp>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "base/error.h"
#include "base/file_descriptor.h"
#include "base/findings.h"
#include "base/units.h"
#include "journal/store.h"
#include "storage/devices/rbd/rbd_device.h"
#include "storage/superblock.h"

namespace epsfs::lib {
namespace {

using namespace std::string_view_literals;
using boost::endian::order;

constexpr uint64_t kSectorBytes = 512;

// Reaches every byte of a device. A Device ends with its last whole block, but NTFS and GPT keep
// their spare copies in the very last sector, so this class also opens the device by its name.
class WholeDevice {
 public:
  WholeDevice(Device& device, int access) : device_(device), size_bytes_(device.size_bytes()) {
    if (rbd::IsName(device.name())) return;
    file_ = FileDescriptor(open(device.name().c_str(), access | O_CLOEXEC));
    const off_t end = file_ ? lseek(file_.get(), 0, SEEK_END) : -1;
    if (end < 0) FailErrno("cannot examine {}", device.name());
    size_bytes_ = end;
  }

  uint64_t size_bytes() const { return size_bytes_; }

  // What is unreadable or past the end reads as zeros.
  std::string Read(uint64_t offset, uint64_t bytes) {
    const uint64_t begin = RoundDown(offset, kBlockBytes);
    const IoBuffer buffer(offset + bytes - begin);
    std::ranges::fill(buffer.span(), '\0');
    const uint64_t whole_bytes =
        std::min<uint64_t>(buffer.size(), SaturatingSub(device_.size_bytes(), begin));
    ReadBlocks(begin, buffer.span().first(whole_bytes));
    if (const std::span rest = buffer.span().subspan(whole_bytes); file_ && !rest.empty()) {
      std::ignore =
          pread(file_.get(), rest.data(), rest.size(), static_cast<off_t>(begin + whole_bytes));
    }
    return std::string(buffer.view().substr(offset - begin, bytes));
  }

  // The zeros become durable with the Device's next Flush.
  void ZeroBlock(uint64_t offset) {
    const IoBuffer zeros(kBlockBytes);
    std::ranges::fill(zeros.span(), '\0');
    if (offset < device_.size_bytes()) return device_.Write(offset, zeros.span());
    const auto bytes = static_cast<ssize_t>(std::min(kBlockBytes, size_bytes_ - offset));
    if (pwrite(file_.get(), zeros.data(), bytes, static_cast<off_t>(offset)) != bytes) {
      FailErrno("cannot write the end of {}", device_.name());
    }
  }

 private:
  void ReadBlocks(uint64_t offset, std::span<char> out) {
    try {
      if (!out.empty()) device_.Read(offset, out);
    } catch (const Error&) {
      std::ranges::fill(out, '\0');
      for (size_t at = 0; out.size() > kBlockBytes && at < out.size(); at += kBlockBytes) {
        ReadBlocks(offset + at, out.subspan(at, kBlockBytes));
      }
    }
  }

  Device& device_;
  FileDescriptor file_;
  uint64_t size_bytes_;
};

template <size_t kBytes, order kOrder>
uint64_t Field(std::string_view bytes, size_t offset) {
  return boost::endian::endian_load<uint64_t, kBytes, kOrder>(
      reinterpret_cast<const unsigned char*>(&bytes[offset]));
}

// Where an ext2, ext3 or ext4 filesystem has its superblocks: at the start of some block groups.
struct ExtLayout {
  static constexpr uint64_t kSuperblockBytes = 1024;

  // Returns none for an implausible superblock. Ignores the magic number, which wipefs erases.
  static std::optional<ExtLayout> From(std::string_view superblock) {
    const auto field = [&](size_t offset) { return Field<4, order::little>(superblock, offset); };
    const uint64_t inodes = field(0);
    const uint64_t first_block = field(20);
    const uint64_t block_shift = field(24);
    const uint64_t group_blocks = field(32);
    const uint64_t group_inodes = field(40);
    if (first_block > 1 || block_shift > 6 || group_blocks < 256 || group_blocks % 8 != 0 ||
        group_inodes == 0 || inodes % group_inodes != 0) {
      return std::nullopt;
    }
    const bool has_sparse_super = (field(100) & 0x1U) != 0;
    const bool has_sparse_super2 = (field(92) & 0x200U) != 0;
    ExtLayout layout{.first_offset = (first_block * kKiB) << block_shift,
                     .group_bytes = (group_blocks * kKiB) << block_shift,
                     .groups = inodes / group_inodes,
                     .in_every_group = !has_sparse_super && !has_sparse_super2};
    if (has_sparse_super2) layout.named_groups = {field(588), field(592)};
    return layout;
  }

  // The backups are usually in group 1 and in the groups whose numbers are powers of 3, 5 and 7.
  std::vector<uint64_t> BackupOffsets(uint64_t device_bytes) const {
    const uint64_t end = std::min(groups, (device_bytes / group_bytes) + 1);
    std::vector<uint64_t> offsets;
    const auto add = [&](uint64_t group) {
      if (group > 0 && group < end) offsets.push_back(first_offset + (group * group_bytes));
    };
    for (const uint64_t base : {3, 5, 7}) {
      for (uint64_t group = 1; group < end; group *= base) add(group);
    }
    for (uint64_t group = 1; in_every_group && group < end; ++group) add(group);
    std::ranges::for_each(named_groups, add);
    return offsets;
  }

  uint64_t first_offset = 0;
  uint64_t group_bytes = 0;
  uint64_t groups = UINT64_MAX;
  bool in_every_group = false;
  std::array<uint64_t, 2> named_groups{};

  friend auto operator<=>(const ExtLayout&, const ExtLayout&) = default;
};

// Where an XFS has its superblocks: at the start of every allocation group.
struct XfsLayout {
  // Returns none for an implausible superblock. Ignores the magic number, which wipefs erases.
  static std::optional<XfsLayout> From(std::string_view superblock) {
    const uint64_t block_bytes = Field<4, order::big>(superblock, 4);
    const uint64_t blocks = Field<8, order::big>(superblock, 8);
    const uint64_t group_blocks = Field<4, order::big>(superblock, 84);
    const uint64_t groups = Field<4, order::big>(superblock, 88);
    if (!std::has_single_bit(block_bytes) || block_bytes < kSectorBytes ||
        block_bytes > 64 * kKiB || group_blocks * block_bytes < kMiB || blocks == 0 ||
        (blocks - 1) / group_blocks + 1 != groups) {
      return std::nullopt;
    }
    return XfsLayout{.group_bytes = group_blocks * block_bytes, .groups = groups};
  }

  uint64_t group_bytes = 0;
  uint64_t groups = 0;

  friend auto operator<=>(const XfsLayout&, const XfsLayout&) = default;
};

// A sector near the end of the device that has `magic` at `offset` is a spare label.
struct Trailer {
  std::string_view owner;
  size_t offset;
  std::string_view magic;
};
constexpr std::array kTrailers = {Trailer{"GPT", 0, "EFI PART"},
                                  Trailer{"HFS+", 0, "H+\0\4"sv},
                                  Trailer{"HFS+", 0, "HX\0\5"sv},
                                  Trailer{"LVM", 4, " LVM2 x[5A%r0N*>"},
                                  Trailer{"ZFS", 472, "\x11\x7a\x0c\xb1\x7a\xda\x10\x02"},
                                  Trailer{"ZFS", 472, "\x02\x10\xda\x7a\xb1\x0c\x7a\x11"}};

class FootholdSearch {
 public:
  explicit FootholdSearch(Device& device) : device_(device, O_RDONLY) {}

  // The search assumes that the earlier filesystem began at the start of the device.
  Footholds FindSuperblocks() {
    FindExt();
    FindXfs();
    FindBtrfs();
    FindNtfs();
    return found_;
  }

  Footholds FindSuperblocksAndLabels() {
    FindTrailers();
    return FindSuperblocks();
  }

 private:
  void Note(uint64_t offset, std::string_view owner) {
    if (offset >= kMarginBytes) found_.emplace(RoundDown(offset, kBlockBytes), owner);
  }

  void ForEachSector(uint64_t begin, uint64_t end, const auto& visit) {
    begin = RoundDown(begin, kSectorBytes);
    end = RoundDown(std::min(end, device_.size_bytes()), kSectorBytes);
    if (begin >= end) return;
    const std::string bytes = device_.Read(begin, end - begin);
    for (uint64_t at = 0; at < bytes.size(); at += kSectorBytes) {
      visit(begin + at, std::string_view(bytes).substr(at, kSectorBytes));
    }
  }

  // Each superblock that is found leads to the others of its filesystem.
  void FindExt() {
    std::set<ExtLayout> known;
    std::set<uint64_t> unread;
    std::set<uint64_t> read;
    const auto follow = [&](const std::optional<ExtLayout>& layout) {
      if (!layout || !known.insert(*layout).second) return;
      for (const uint64_t offset : layout->BackupOffsets(device_.size_bytes())) {
        if (!read.contains(offset)) unread.insert(offset);
      }
    };
    follow(ExtLayout::From(device_.Read(kKiB, ExtLayout::kSuperblockBytes)));
    // e2fsck tries groups of 8 blocks for each byte of a block. mke2fs makes those too, except that
    // it stops at 65,528 blocks, and that bigalloc multiplies a group by a power of two.
    for (uint64_t block_bytes = kKiB; block_bytes <= 64 * kKiB; block_bytes *= 2) {
      for (const uint64_t blocks : {8 * block_bytes, std::min<uint64_t>(8 * block_bytes, 65528)}) {
        follow(ExtLayout{.first_offset = block_bytes == kKiB ? kKiB : 0,
                         .group_bytes = blocks * block_bytes});
      }
    }
    for (uint64_t offset = 16 * kMiB; offset < device_.size_bytes(); offset *= 2) {
      unread.insert(offset);
    }
    while (!unread.empty()) {
      const uint64_t offset = *read.insert(unread.extract(unread.begin())).position;
      const std::string superblock = device_.Read(offset, ExtLayout::kSuperblockBytes);
      const std::optional<ExtLayout> layout = ExtLayout::From(superblock);
      if (!layout || Field<2, order::little>(superblock, 56) != 0xef53) continue;
      Note(offset, "ext2, ext3 or ext4");
      follow(layout);
    }
  }

  // xfs_repair reads the whole device for a superblock, but trusts one only if it finds others
  // where that one says. Without a first superblock to lead there, this search tries the places
  // that mkfs.xfs picks: it cuts the device into equal groups of at most 1 TiB.
  void FindXfs() {
    std::set<XfsLayout> layouts;
    if (const auto first = XfsLayout::From(device_.Read(0, kSectorBytes))) layouts.insert(*first);
    const auto look_around = [&](uint64_t middle, uint64_t reach_bytes) {
      ForEachSector(SaturatingSub(middle, reach_bytes), middle + reach_bytes,
                    [&](uint64_t offset, std::string_view sector) {
                      if (!sector.starts_with("XFSB")) return;
                      const std::optional<XfsLayout> layout = XfsLayout::From(sector);
                      if (layout && offset % layout->group_bytes == 0) layouts.insert(*layout);
                    });
    };
    // The usual counts are powers of two, and on RAID their groups are rounded to a stripe unit.
    for (uint64_t groups = 2; groups <= 32; ++groups) {
      look_around(device_.size_bytes() / groups, std::has_single_bit(groups) ? kMiB : 64 * kKiB);
    }
    look_around(device_.size_bytes() / 4 * 3, kMiB);
    look_around(1024 * kGiB, kMiB);

    for (const auto& [group_bytes, groups] : layouts) {
      const uint64_t end = std::min(groups, (device_.size_bytes() / group_bytes) + 1);
      for (uint64_t group = 1; group < end; ++group) {
        if (device_.Read(group * group_bytes, 4) == "XFSB") Note(group * group_bytes, "XFS");
      }
    }
  }

  void FindBtrfs() {
    for (const uint64_t offset : {64 * kMiB, 256 * kGiB}) {
      const std::string superblock = device_.Read(offset, kSectorBytes);
      if (superblock.substr(64, 8) == "_BHRfS_M" &&
          Field<8, order::little>(superblock, 48) == offset) {
        Note(offset, "btrfs");
      }
    }
  }

  // The spare boot sector follows the last sector that the filesystem counts.
  void FindNtfs() {
    ForEachSector(
        SaturatingSub(device_.size_bytes(), kMiB), device_.size_bytes(),
        [&](uint64_t offset, std::string_view sector) {
          if (sector.substr(3, 8) == "NTFS    " &&
              Field<2, order::little>(sector, 11) * Field<8, order::little>(sector, 40) == offset) {
            Note(offset, "NTFS");
          }
        });
  }

  void FindTrailers() {
    ForEachSector(SaturatingSub(device_.size_bytes(), kMiB), device_.size_bytes(),
                  [&](uint64_t offset, std::string_view sector) {
                    for (const Trailer& trailer : kTrailers) {
                      if (sector.substr(trailer.offset).starts_with(trailer.magic)) {
                        Note(offset, trailer.owner);
                      }
                    }
                  });
  }

  WholeDevice device_;
  Footholds found_;
};

// Writes zeros where it is asked to discard. A store discards only what is free, and holds that
// space meanwhile, so trimming a block through this device erases the block only if that is safe.
class ZeroingDevice final : public Device {
 public:
  explicit ZeroingDevice(Device& device) : device_(device) {}

  std::string name() const override { return device_.name(); }
  uint64_t size_bytes() const override { return device_.size_bytes(); }
  void Read(uint64_t offset, std::span<char> out) override { device_.Read(offset, out); }
  void Write(uint64_t offset, std::span<const char> bytes) override {
    device_.Write(offset, bytes);
  }
  void Flush() override { device_.Flush(); }
  void Discard(uint64_t offset, uint64_t bytes) override {
    const IoBuffer zeros(bytes);
    std::ranges::fill(zeros.span(), '\0');
    device_.Write(offset, zeros.span());
  }

 private:
  Device& device_;
};

void ZeroFootholds(Device& device, const Footholds& footholds) {
  if (footholds.empty()) return;
  WholeDevice whole(device, O_RDWR);
  for (const auto& [offset, owner] : footholds) whole.ZeroBlock(offset);
  device.Flush();
}

}  // namespace

Footholds FindFootholds(Device& device) { return FootholdSearch(device).FindSuperblocks(); }

void EraseFootholds(Device& device) {
  ZeroFootholds(device, FootholdSearch(device).FindSuperblocksAndLabels());
}

Footholds EraseFootholdsAroundVolume(Device& device, const Environment& environment,
                                     const Footholds& footholds) {
  const auto past_volume = footholds.lower_bound(ReadSuperblock(device).geometry.volume_bytes);
  Footholds erased(past_volume, footholds.end());
  ZeroFootholds(device, erased);

  ZeroingDevice zeroing(device);
  Store store(zeroing, environment, {});
  Unheard progress;
  for (auto foothold = footholds.begin(); foothold != past_volume; ++foothold) {
    const uint64_t offset = foothold->first;
    if (store.maintenance().Trim(progress, offset, offset + kBlockBytes) > 0)
      erased.insert(*foothold);
  }
  store.Close();
  device.Flush();
  return erased;
}

}  // namespace epsfs::lib

#include "storage/superblock.h"

#include <algorithm>

#include "base/error.h"
#include "storage/checksum.h"

namespace epsfs {
namespace {

constexpr std::string_view kMagic = "epsfs\r\n\x1a";
constexpr size_t kBodyOffset = 16;
// Far enough apart that no device tears both in one write.
constexpr uint64_t kSlotSpacingBytes = kMarginBytes / 2;

std::string EncodeBody(const Superblock& superblock) {
  std::string body;
  Encoder out(body);
  out.Fixed(kFormatVersion);
  out.Fixed(static_cast<uint32_t>(superblock.features.read_only));
  out.Fixed(superblock.features.compatible);
  out.Fixed(superblock.features.incompatible);
  for (const uint8_t byte : superblock.uuid) out.Byte(byte);
  const Geometry& geometry = superblock.geometry;
  for (const uint64_t field :
       {static_cast<uint64_t>(superblock.checkpoint), geometry.volume_bytes, geometry.log_bytes,
        geometry.node_bytes, geometry.segment_bytes, geometry.fanout, superblock.epoch,
        superblock.log_start.offset, superblock.log_start.chain}) {
    out.Fixed(field);
  }
  out.Byte(superblock.clean ? 1 : 0);
  out.Varint(static_cast<uint8_t>(superblock.codec));
  out.String(superblock.label);
  superblock.manifest.Encode(out);
  if (body.size() >= kBlockBytes - kBodyOffset) Fail(E2BIG, "the manifest is too scattered");
  const size_t required_bytes = body.size();
  out.Varint(superblock.roots.size());
  for (const Pointer& root : superblock.roots) root.Encode(out);
  if (body.size() > kBlockBytes - kBodyOffset) body.resize(required_bytes);
  body.resize(kBlockBytes - kBodyOffset);
  return body;
}

IoBuffer EncodeBlock(const Superblock& superblock) {
  const std::string body = EncodeBody(superblock);
  std::string bytes(kMagic);
  Encoder(bytes).Fixed(Checksum(body));
  bytes += body;
  IoBuffer block(kBlockBytes);
  bytes.copy(block.data(), kBlockBytes);
  return block;
}

// The first checkpoint takes the slot at offset 0, where other programs look for the magic.
uint64_t SlotOf(const Superblock& superblock) {
  return (static_cast<uint64_t>(superblock.checkpoint) + 1) % 2 * kSlotSpacingBytes;
}

Superblock DecodeBody(std::string_view body, const std::string& device_name) {
  Decoder in(body, "the superblock");
  if (const auto version = in.Fixed<uint32_t>(); version != kFormatVersion) {
    Fail(ENOTSUP, "{} has format version {}, and this epsfs reads version {}: use a newer epsfs",
         device_name, version, kFormatVersion);
  }
  Superblock superblock;
  superblock.features.read_only = in.Fixed<uint32_t>();
  superblock.features.compatible = in.Fixed<uint64_t>();
  superblock.features.incompatible = in.Fixed<uint64_t>();
  superblock.features.RequireReadable(device_name);  // A feature may change the fields that follow.
  for (uint8_t& byte : superblock.uuid) byte = in.Byte();
  superblock.checkpoint = CheckpointNumber{in.Fixed<uint64_t>()};
  Geometry& geometry = superblock.geometry;
  for (uint64_t* field : {&geometry.volume_bytes, &geometry.log_bytes, &geometry.node_bytes,
                          &geometry.segment_bytes, &geometry.fanout, &superblock.epoch,
                          &superblock.log_start.offset, &superblock.log_start.chain}) {
    *field = in.Fixed<uint64_t>();
  }
  in.Require(std::max(static_cast<uint64_t>(superblock.checkpoint), superblock.epoch) <= INT64_MAX,
             "a counter is about to wrap");
  in.Require(geometry.Valid(), "its sizes do not fit together");
  in.Require(superblock.log_start.offset % kBlockBytes == 0 &&
                 superblock.log_start.offset < uint64_t{1} << 63U,
             "the log starts nowhere");
  superblock.clean = in.Varint(1) != 0;
  superblock.codec = DecodeCodec(in);
  superblock.label = in.Raw(in.Varint(kMaxLabelBytes));
  superblock.manifest = Pointer::Decode(in);
  superblock.roots.resize(in.Count());
  for (Pointer& root : superblock.roots) root = Pointer::Decode(in);
  return superblock;
}

// What the slots of one margin hold.
struct Margin {
  std::optional<Superblock> newest;
  bool has_magic = false;
  std::optional<Error> read_error;
};

Margin ReadMargin(Device& device, uint64_t offset,
                  CheckpointNumber before = CheckpointNumber{UINT64_MAX}) {
  Margin margin;
  const IoBuffer block(kBlockBytes);
  for (const uint64_t slot : {offset, offset + kSlotSpacingBytes}) {
    if (slot + kBlockBytes > device.size_bytes()) continue;
    try {
      device.Read(slot, block.span());
    } catch (const Error& error) {
      margin.read_error = error;
      continue;
    }
    Decoder in(block.view(), "the superblock");
    if (in.Raw(kMagic.size()) != kMagic) continue;
    margin.has_magic = true;
    const auto checksum = in.Fixed<uint64_t>();
    const std::string_view body = in.Rest();
    if (!HasChecksum(body, checksum)) continue;
    Superblock found = DecodeBody(body, device.name());
    if (found.checkpoint >= before) continue;
    if (!margin.newest || margin.newest->checkpoint < found.checkpoint) {
      margin.newest = std::move(found);
    }
  }
  return margin;
}

}  // namespace

void RequireValidLabel(std::string_view label) {
  if (label.size() <= kMaxLabelBytes) return;
  Fail(EINVAL, "the label has {} bytes, and may have {}", label.size(), kMaxLabelBytes);
}

void EraseSuperblocksAtEnd(Device& device) {
  const uint64_t margin = SaturatingSub(RoundDown(device.size_bytes(), kBlockBytes), kMarginBytes);
  const IoBuffer block(kBlockBytes);
  for (const uint64_t slot : {margin, margin + kSlotSpacingBytes}) {
    try {
      device.Read(slot, block.span());
    } catch (const Error&) {
      continue;
    }
    if (!block.view().starts_with(kMagic)) continue;
    std::ranges::fill(block.span(), '\0');
    device.Write(slot, block.span());
  }
}

Superblock ReadSuperblock(Device& device) {
  const Margin front = ReadMargin(device, 0);
  const uint64_t volume_bytes = front.newest ? front.newest->geometry.volume_bytes
                                             : RoundDown(device.size_bytes(), kBlockBytes);
  Margin back = ReadMargin(device, SaturatingSub(volume_bytes, kMarginBytes));
  if (back.newest && back.newest->geometry.volume_bytes < volume_bytes) {  // Growing was cut short.
    back = ReadMargin(device, back.newest->geometry.segments_end());
  }

  std::optional<Superblock> newest = front.newest;
  if (back.newest && (!newest || (back.newest->uuid == newest->uuid &&
                                  back.newest->checkpoint > newest->checkpoint))) {
    newest = back.newest;
  }
  if (!newest) {
    if (front.read_error) throw Error(*front.read_error);
    if (front.has_magic || back.has_magic)
      FailDamaged("{}: every superblock is damaged", device.name());
    Fail(EMEDIUMTYPE, "{} is not an epsfs volume", device.name());
  }
  if (newest->geometry.volume_bytes > device.size_bytes()) {
    FailDamaged("{} is truncated: it has {} bytes of a volume of {}", device.name(),
                device.size_bytes(), newest->geometry.volume_bytes);
  }
  return *newest;
}

Superblock ReadSuperblock(FailStopDevice& device) {
  Superblock newest = ReadSuperblock(static_cast<Device&>(device));
  if (device.writable()) newest.features.RequireWritable(device.name());
  return newest;
}

std::optional<Superblock> ReadPreviousSuperblock(Device& device, const Superblock& newest) {
  for (const uint64_t offset : {uint64_t{0}, newest.geometry.segments_end()}) {
    std::optional<Superblock> found = ReadMargin(device, offset, newest.checkpoint).newest;
    if (found && found->uuid == newest.uuid && Next(found->checkpoint) == newest.checkpoint) {
      return found;
    }
  }
  return std::nullopt;
}

void CommitSuperblock(Device& device, const Superblock& superblock) {
  const IoBuffer block = EncodeBlock(superblock);
  device.Flush();
  device.Write(SlotOf(superblock), block.span());
  device.Write(superblock.geometry.segments_end() + SlotOf(superblock), block.span());
  device.Flush();
}

void CommitGrownSuperblock(Device& device, const Superblock& before, const Superblock& grown) {
  const uint64_t end = grown.geometry.segments_end();
  for (const uint64_t slot : {end, end + kSlotSpacingBytes})
    device.Write(slot, EncodeBlock(before).span());
  device.Flush();
  device.Write(SlotOf(grown), EncodeBlock(grown).span());
  CommitSuperblock(device, grown);
}

std::vector<std::string> InspectSuperblocks(Device& device, const Superblock& newest) {
  newest.features.RequireCheckable(device.name());
  std::vector<std::string> faults;
  for (const uint64_t offset : {uint64_t{0}, newest.geometry.segments_end()}) {
    const Margin margin = ReadMargin(device, offset);
    if (!margin.newest || margin.newest->uuid != newest.uuid) {
      faults.push_back(fmt::format("the superblocks at the {} of the volume are damaged",
                                   offset == 0 ? "start" : "end"));
    }
  }
  return faults;
}

}  // namespace epsfs

#include "journal/log/log.h"

#include <algorithm>
#include <cstring>

#include "base/error.h"
#include "storage/checksum.h"

namespace epsfs {
namespace {

constexpr uint64_t kChecksumBytes = 8;
constexpr uint64_t kHeaderBytes = 49;
constexpr uint64_t kFetchBytes = 2 * kMiB;

}  // namespace

Log::Log(Device& device, const Superblock& superblock)
    : device_(device),
      area_{.offset = superblock.geometry.log_begin(), .bytes = superblock.geometry.log_bytes},
      epoch_(superblock.epoch),
      seed_(SeedOf(superblock)),
      // The log is read at most once, so speed matters more than size.
      codec_(superblock.codec == Codec::kNone ? Codec::kNone : Codec::kLz4) {}

uint64_t Log::SeedOf(const Superblock& superblock) {
  return Checksum({reinterpret_cast<const char*>(superblock.uuid.data()), sizeof(Uuid)});
}

uint64_t Log::FrameBytes(uint64_t group_bytes) {
  return RoundUp(kHeaderBytes + group_bytes, kBlockBytes);
}

template <typename Request>
void Log::ForEachPiece(uint64_t offset, std::span<char> bytes, const Request& request) const {
  const uint64_t start = offset % area_.bytes;
  const size_t before_wrap = std::min<uint64_t>(bytes.size(), area_.bytes - start);
  request(area_.offset + start, bytes.first(before_wrap));
  if (before_wrap < bytes.size()) request(area_.offset, bytes.subspan(before_wrap));
}

LogPosition Log::Write(LogPosition position, uint64_t durable_offset, std::string_view group) {
  const bool shrank =
      FrameBytes(group.size()) > kBlockBytes && Compress(codec_, group, compressed_);
  const std::string_view stored = shrank ? compressed_ : group;
  std::string header;
  Encoder out(header);
  for (const uint64_t field :
       {uint64_t{0}, epoch_, position.offset, position.chain, durable_offset}) {
    out.Fixed(field);
  }
  out.Fixed(static_cast<uint32_t>(stored.size()));
  out.Fixed(static_cast<uint32_t>(group.size()));
  out.Byte(static_cast<uint8_t>(shrank ? codec_ : Codec::kNone));

  const size_t size = kHeaderBytes + stored.size();
  const IoBuffer frame(size);
  header.copy(frame.data(), kHeaderBytes);
  stored.copy(frame.data() + kHeaderBytes, stored.size());
  std::ranges::fill(frame.span().subspan(size), '\0');
  const uint64_t checksum =
      Checksum(frame.view().substr(kChecksumBytes, size - kChecksumBytes), seed_);
  std::memcpy(frame.data(), &checksum, kChecksumBytes);
  ForEachPiece(position.offset, frame.span(),
               [&](uint64_t at, std::span<char> piece) { device_.Write(at, piece); });
  return {.offset = position.offset + frame.size(), .chain = checksum};
}

std::string_view Log::Fetch(uint64_t offset, uint64_t bytes) {
  if (offset < fetched_offset_ || offset + bytes > fetched_offset_ + fetched_.size()) {
    fetched_ = IoBuffer(std::min(std::max(bytes, kFetchBytes), area_.bytes));
    fetched_offset_ = offset;
    unreadable_.clear();
    const auto read = [&](uint64_t at, std::span<char> piece) {
      try {
        device_.Read(at, piece);
        return true;
      } catch (const Error&) {
        std::ranges::fill(piece, '\0');
        return false;
      }
    };
    ForEachPiece(offset, fetched_.span(), [&](uint64_t at, std::span<char> piece) {
      if (read(at, piece)) return;
      size_t failures = 0;
      for (size_t done = 0; done < piece.size(); done += kBlockBytes) {
        if (read(at + done, piece.subspan(done, kBlockBytes))) continue;
        ++failures;
        unreadable_.insert(offset + (piece.data() - fetched_.data()) + done);
      }
      // The whole device is failing. Taking that for the log's end could lose synced changes.
      if (failures * kBlockBytes == piece.size() && failures > 1) {
        Fail(EIO, "cannot read the log of {}", device_.name());
      }
    });
  }
  met_unreadable_block_ =
      unreadable_.lower_bound(offset) != unreadable_.lower_bound(offset + bytes);
  return fetched_.view().substr(offset - fetched_offset_, bytes);
}

struct Log::Header {
  uint64_t checksum = 0;
  uint64_t chain = 0;
  uint64_t durable_offset = 0;
  uint32_t stored_bytes = 0;
  uint32_t raw_bytes = 0;
  Codec codec = Codec::kNone;

  // Zstandard is not allowed, since a few crafted bytes could expand to the size of the log.
  bool expands() const {
    return codec != Codec::kZstd && CanExpand(codec, stored_bytes, raw_bytes);
  }
};

std::optional<Log::Header> Log::ReadHeader(uint64_t offset) {
  Decoder in(Fetch(offset, kHeaderBytes), "a frame of the log");
  const auto checksum = in.Fixed<uint64_t>();
  if (in.Fixed<uint64_t>() != epoch_ || in.Fixed<uint64_t>() != offset) return std::nullopt;
  const Header header{.checksum = checksum,
                      .chain = in.Fixed<uint64_t>(),
                      .durable_offset = in.Fixed<uint64_t>(),
                      .stored_bytes = in.Fixed<uint32_t>(),
                      .raw_bytes = in.Fixed<uint32_t>(),
                      .codec = static_cast<Codec>(in.Byte())};
  if (header.stored_bytes > header.raw_bytes || FrameBytes(header.raw_bytes) > area_.bytes ||
      header.durable_offset > offset) {
    return std::nullopt;
  }
  return header;
}

std::optional<Frame> Log::ReadAt(uint64_t offset) {
  const std::optional<Header> header = ReadHeader(offset);
  if (!header) return std::nullopt;
  const std::string_view bytes = Fetch(offset, kHeaderBytes + header->stored_bytes);
  if (!HasChecksum(bytes.substr(kChecksumBytes), header->checksum, seed_)) return std::nullopt;
  if (!header->expands()) {
    FailDamaged("a frame of the log is too small for what it should hold");
  }
  Frame frame{
      .position = {.offset = offset, .chain = header->chain},
      .next = {.offset = offset + FrameBytes(header->stored_bytes), .chain = header->checksum},
      .durable_offset = header->durable_offset,
      .group = std::string(header->raw_bytes, '\0')};
  Decompress(header->codec, bytes.substr(kHeaderBytes), frame.group);
  return frame;
}

std::optional<Frame> Log::Read(LogPosition position) {
  std::optional<Frame> frame = ReadAt(position.offset);
  return frame && frame->position.chain == position.chain ? frame : std::nullopt;
}

uint64_t Log::DurableOffsetClaimedIn(uint64_t offset, uint64_t end) {
  uint64_t durable_offset = 0;
  while (offset < end) {
    const std::optional<Frame> frame = ReadAt(offset);
    if (frame) durable_offset = std::max(durable_offset, frame->durable_offset);
    offset = frame ? frame->next.offset : offset + kBlockBytes;
  }
  return durable_offset;
}

void Log::Salvage(uint64_t offset, uint64_t end,
                  const std::function<void(std::string_view)>& visit) {
  while (offset < end) {
    const std::optional<Header> header = ReadHeader(offset);
    if (!header || !header->expands()) {
      offset += kBlockBytes;
      continue;
    }
    const std::string_view bytes = Fetch(offset, kHeaderBytes + header->stored_bytes);
    std::string group(header->raw_bytes, '\0');
    try {
      Decompress(header->codec, bytes.substr(kHeaderBytes), group);
    } catch (const Error&) {
      // The bytes before the damage have been expanded all the same.
    }
    visit(group);
    offset += FrameBytes(header->stored_bytes);
  }
}

}  // namespace epsfs

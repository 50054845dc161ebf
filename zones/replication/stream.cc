#include "zones/replication/stream.h"

#include <algorithm>
#include <bit>
#include <utility>

#include "base/codec.h"
#include "base/error.h"
#include "storage/checksum.h"
#include "storage/compression.h"

namespace epsfs {
namespace {

constexpr std::string_view kStreamMagic("epsfs stream\r\n\x1a\0", 16);
constexpr size_t kFrameHeaderBytes = 9;
constexpr uint8_t kOptionalFrame = 128;
constexpr uint64_t kNoStreamFeatures = 0;  // None is defined yet. docs/format.md has the rules.
constexpr size_t kMostHeldFrames = 16;
constexpr uint64_t kHeldFrameBytes = 2 * kMaxFrameBytes;  // Before and after compression.

}  // namespace

StreamWriter::StreamWriter(ByteSink sink, Executor& executor, uint64_t memory_bytes)
    : sink_(std::move(sink)),
      executor_(executor),
      frames_(std::clamp<uint64_t>(memory_bytes / kHeldFrameBytes, 1,
                                   std::min(2 * executor.cores(), kMostHeldFrames))) {
  std::string start(kStreamMagic);
  Encoder out(start);
  out.Fixed(kStreamVersion);
  out.Fixed(kNoStreamFeatures);
  out.Fixed(kNoStreamFeatures);
  out.Fixed(chain_ = Checksum(start));
  sink_(start);
}

void StreamWriter::Write(std::string& frame) {
  EPSFS_ASSERT(frame.size() <= kMaxFrameBytes);
  frames_[held_].raw.swap(frame);
  frame.clear();
  ++held_;
  if (held_ == frames_.size()) Flush();
}

void StreamWriter::Flush() {
  const std::span<Frame> frames = std::span(frames_).first(std::exchange(held_, 0));
  executor_.ParallelFor(frames.size(), [&](size_t i) {
    frames[i].shrank = Compress(Codec::kZstd, frames[i].raw, frames[i].compressed);
  });
  for (const Frame& frame : frames) {
    const std::string_view stored = frame.shrank ? frame.compressed : frame.raw;
    bytes_.clear();
    Encoder out(bytes_);
    out.Fixed(static_cast<uint32_t>(stored.size()));
    out.Fixed(static_cast<uint32_t>(frame.raw.size()));
    out.Byte(static_cast<uint8_t>(frame.shrank ? Codec::kZstd : Codec::kNone));
    out.Raw(stored);
    chain_ = Checksum(bytes_, chain_);
    out.Fixed(chain_);
    sink_(bytes_);
  }
}

void StreamWriter::Finish() {
  std::string empty;
  Write(empty);
  Flush();
}

StreamReader::StreamReader(ByteSource source) : source_(std::move(source)) {
  for (const char byte : kStreamMagic) {
    if (Take(1).front() != byte) Fail(EBADMSG, "this is not an epsfs send stream");
  }
  const auto version = Decoder(Take(sizeof kStreamVersion), "stream").Fixed<uint32_t>();
  if (version != kStreamVersion) {
    Fail(ENOTSUP, "the stream has version {}, and this epsfs reads version {}: use a newer epsfs",
         version, kStreamVersion);
  }
  Take(sizeof(uint64_t));  // The compatible features.
  const auto features = Decoder(Take(sizeof(uint64_t)), "stream").Fixed<uint64_t>();
  if (!TakeChecksum()) Fail(EBADMSG, "the stream is damaged at its start");
  if (features != kNoStreamFeatures) {
    Fail(ENOTSUP, "the stream needs feature {}, which this epsfs lacks: use a newer epsfs",
         std::countr_zero(features));
  }
}

std::string_view StreamReader::Take(size_t bytes) {
  const size_t start = stored_.size();
  stored_.resize(start + bytes);
  for (std::span<char> rest = std::span(stored_).subspan(start); !rest.empty();) {
    const size_t size = source_(rest);
    if (size == 0) Fail(EBADMSG, "the stream ends early, after {} bytes", position_);
    position_ += size;
    rest = rest.subspan(size);
  }
  return std::string_view(stored_).substr(start);
}

bool StreamReader::TakeChecksum() {
  const size_t covered_bytes = stored_.size();
  const auto checksum = Decoder(Take(sizeof chain_), "stream").Fixed<uint64_t>();
  stored_.resize(covered_bytes);
  return HasChecksum(stored_, checksum, std::exchange(chain_, checksum));
}

bool StreamReader::ReadFrame() {
  const uint64_t start = position_;
  const auto require = [&](bool holds) {
    if (!holds) Fail(EBADMSG, "the stream is damaged in the frame at byte {}", start);
  };
  stored_.clear();
  Decoder header(Take(kFrameHeaderBytes), "stream");
  const auto stored_bytes = header.Fixed<uint32_t>();
  const auto raw_bytes = header.Fixed<uint32_t>();
  const uint8_t kind = header.Byte();
  require(raw_bytes <= kMaxFrameBytes && stored_bytes <= raw_bytes);
  Take(stored_bytes);
  require(TakeChecksum());
  if (kind >= kOptionalFrame) return false;

  const auto codec = static_cast<Codec>(kind);
  require(CanExpand(codec, stored_bytes, raw_bytes));
  raw_.resize(raw_bytes);
  try {
    Decompress(codec, std::string_view(stored_).substr(kFrameHeaderBytes), raw_);
  } catch (const Error&) {
    require(false);
  }
  return true;
}

std::string_view StreamReader::Read() {
  while (!ReadFrame()) {
  }
  return raw_;
}

}  // namespace epsfs

#include "zones/stream.h"

#include "base/codec.h"
#include "base/error.h"
#include "storage/checksum.h"
#include "storage/compression.h"

namespace epsfs {
namespace {

constexpr std::string_view kStreamMagic("epsfs stream\r\n\x1a\0", 16);
constexpr size_t kFrameHeaderBytes = 9;

}  // namespace

StreamWriter::StreamWriter(ByteSink sink) : sink_(std::move(sink)) {
  std::string start(kStreamMagic);
  Encoder(start).Fixed(kStreamVersion);
  sink_(start);
}

void StreamWriter::Write(std::string_view frame) {
  EPSFS_ASSERT(frame.size() <= kMaxFrameBytes);
  const bool shrank = Compress(Codec::kZstd, frame, compressed_);
  const std::string_view stored = shrank ? compressed_ : frame;
  std::string bytes;
  Encoder out(bytes);
  out.Fixed(static_cast<uint32_t>(stored.size()));
  out.Fixed(static_cast<uint32_t>(frame.size()));
  out.Byte(static_cast<uint8_t>(shrank ? Codec::kZstd : Codec::kNone));
  out.Raw(stored);
  out.Fixed(chain_ = Checksum(bytes, chain_));
  sink_(bytes);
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

std::string_view StreamReader::Read() {
  const uint64_t start = position_;
  const auto require = [&](bool holds) {
    if (!holds) Fail(EBADMSG, "the stream is damaged in the frame at byte {}", start);
  };
  stored_.clear();
  Decoder header(Take(kFrameHeaderBytes), "stream");
  const auto stored_bytes = header.Fixed<uint32_t>();
  const auto raw_bytes = header.Fixed<uint32_t>();
  const auto codec = static_cast<Codec>(header.Byte());
  require(raw_bytes <= kMaxFrameBytes && stored_bytes <= raw_bytes &&
          CanExpand(codec, stored_bytes, raw_bytes));
  Take(stored_bytes);
  const auto checksum = Decoder(Take(sizeof chain_), "stream").Fixed<uint64_t>();
  const std::string_view covered =
      std::string_view(stored_).substr(0, kFrameHeaderBytes + stored_bytes);
  require(HasChecksum(covered, checksum, std::exchange(chain_, checksum)));
  raw_.resize(raw_bytes);
  Decompress(codec, covered.substr(kFrameHeaderBytes), raw_);
  return raw_;
}

}  // namespace epsfs

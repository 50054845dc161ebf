#include "storage/compression.h"

#include <lz4.h>
#include <zstd.h>

#include <array>
#include <memory>

#include "base/error.h"
#include "base/units.h"

namespace epsfs {
namespace {

constexpr int kZstdLevel = 3;
constexpr std::string_view kZstdMagic = "\x28\xb5\x2f\xfd";
constexpr size_t kSampleBytes = 512;
constexpr size_t kSampleSpacingBytes = 16 * kKiB;

// The largest compressed size that saves enough to be worth decompressing.
size_t WorthwhileSize(size_t raw_bytes) { return raw_bytes - (raw_bytes / 16) - 1; }

// Both compressors return the compressed size, or 0 if the result does not fit in `out`.
size_t CompressLz4(std::string_view raw, std::span<char> out) {
  return LZ4_compress_default(raw.data(), out.data(), static_cast<int>(raw.size()),
                              static_cast<int>(out.size()));
}

size_t CompressZstd(std::string_view raw, std::span<char> out) {
  thread_local const std::unique_ptr<ZSTD_CCtx, decltype(&ZSTD_freeCCtx)> context(ZSTD_createCCtx(),
                                                                                  &ZSTD_freeCCtx);
  if (context == nullptr) return 0;
  const size_t size =
      ZSTD_compressCCtx(context.get(), out.data(), out.size(), raw.data(), raw.size(), kZstdLevel);
  return ZSTD_isError(size) != 0 ? 0 : size;
}

// libzstd alone would also accept several frames and the formats from before its 1.0, and would
// report a lack of memory like damage.
size_t DecompressZstd(std::string_view stored, std::span<char> out) {
  thread_local std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> context(nullptr,
                                                                            &ZSTD_freeDCtx);
  if (context == nullptr) context.reset(ZSTD_createDCtx());
  if (context == nullptr) throw std::bad_alloc();
  if (!stored.starts_with(kZstdMagic) ||
      ZSTD_findFrameCompressedSize(stored.data(), stored.size()) != stored.size()) {
    return SIZE_MAX;
  }
  return ZSTD_decompressDCtx(context.get(), out.data(), out.size(), stored.data(), stored.size());
}

// A sample of random bytes has about 221 different values. Text, code and tables have far fewer.
bool LooksRandom(std::string_view sample) {
  std::array<uint8_t, 256> seen{};
  for (const char byte : sample) seen[static_cast<uint8_t>(byte)] = 1;
  size_t values = 0;
  for (const uint8_t one : seen) values += one;
  return values >= 205;
}

bool SamplesLookRandom(std::string_view raw) {
  if (raw.size() < kSampleSpacingBytes) return false;
  for (size_t at = kSampleBytes; at + kSampleBytes <= raw.size(); at += kSampleSpacingBytes) {
    if (!LooksRandom(raw.substr(at, kSampleBytes))) return false;
  }
  return true;
}

}  // namespace

bool Compress(Codec codec, std::string_view raw, std::string& out) {
  if (codec == Codec::kNone || raw.size() < 64 || SamplesLookRandom(raw)) return false;
  out.resize(WorthwhileSize(raw.size()));
  out.resize(codec == Codec::kLz4 ? CompressLz4(raw, out) : CompressZstd(raw, out));
  return !out.empty();
}

bool CanExpand(Codec codec, uint64_t stored_bytes, uint64_t raw_bytes) {
  switch (codec) {
    case Codec::kNone:
      return raw_bytes == stored_bytes;
    case Codec::kLz4:  // One stored byte adds at most 255 to the length of a match.
      return raw_bytes <= 255 * stored_bytes;
    case Codec::kZstd:  // A whole block of one repeated byte is stored in four bytes.
      return raw_bytes <= ZSTD_BLOCKSIZE_MAX / 4 * stored_bytes;
  }
  return false;
}

void Decompress(Codec codec, std::string_view stored, std::span<char> out) {
  size_t size = SIZE_MAX;
  switch (codec) {
    case Codec::kNone:
      if (stored.size() == out.size()) size = stored.copy(out.data(), out.size());
      break;
    case Codec::kLz4:
      size = LZ4_decompress_safe(stored.data(), out.data(), static_cast<int>(stored.size()),
                                 static_cast<int>(out.size()));
      break;
    case Codec::kZstd:
      size = DecompressZstd(stored, out);
      break;
  }
  if (size != out.size()) FailDamaged("compressed bytes do not expand to their stated size");
}

Codec DecodeCodec(Decoder& in) {
  return static_cast<Codec>(in.Varint(static_cast<uint8_t>(Codec::kZstd)));
}

}  // namespace epsfs

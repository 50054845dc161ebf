// The codecs that a segment can be stored with.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include "base/codec.h"

namespace epsfs {

// The values are stored on the volume.
enum class Codec : uint8_t { kNone = 0, kLz4 = 1, kZstd = 2 };

// Replaces `out` with the compressed bytes. False if they would not be worth decompressing, which
// a sample usually tells without a full attempt.
bool Compress(Codec codec, std::string_view raw, std::string& out);

// Whether the codec could make that many bytes of so few. Ask before taking memory for them.
bool CanExpand(Codec codec, uint64_t stored_bytes, uint64_t raw_bytes);

// Fills `out` exactly, or throws EIO.
void Decompress(Codec codec, std::string_view stored, std::span<char> out);

Codec DecodeCodec(Decoder& in);

}  // namespace epsfs

// Compresses and decompresses segments. Thread-safe.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include "base/codec.h"

namespace epsfs {

// The values are stored on the volume.
enum class Codec : uint8_t { kNone = 0, kLz4 = 1, kZstd = 2 };

// Replaces `out` with the compressed bytes. Returns false if they would save less than a sixteenth.
// Data that looks random in a few samples is not even tried.
bool Compress(Codec codec, std::string_view raw, std::string& out);

// Whether `stored_bytes` could expand to `raw_bytes`. Ask before allocating for an untrusted size.
bool CanExpand(Codec codec, uint64_t stored_bytes, uint64_t raw_bytes);

// Fills `out` exactly, or throws EIO.
void Decompress(Codec codec, std::string_view stored, std::span<char> out);

Codec DecodeCodec(Decoder& in);

}  // namespace epsfs

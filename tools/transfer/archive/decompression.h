// Undoes gzip, zstd, xz, lzma, bzip2, lz4, lzip and compress.
//
// The first six use their own libraries and not libarchive's filters, which skip gzip's checksum,
// and which either refuse or swallow whatever follows the compressed data.
#pragma once

#include <memory>

#include "tools/transfer/archive/streams.h"

namespace epsfs::tools {

// Returns a stream of the decompressed bytes, or none if `input` is not at compressed data. The
// stream goes through consecutive frames (the units, each with a header, that a compressor writes)
// and any zeros between them. At its end, every checksum has been verified, and `input` is at the
// first byte that follows.
std::unique_ptr<Stream> Decompressed(BufferedStream& input);

}  // namespace epsfs::tools

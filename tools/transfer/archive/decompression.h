// Undoes gzip, zstd, xz, lzma, bzip2, lz4, lzip and compress.
//
// The first six use their own libraries and not libarchive's filters, which skip gzip's checksum,
// and which either refuse or swallow whatever follows the compressed data.
#pragma once

#include <memory>

#include "tools/transfer/archive/streams.h"

namespace epsfs::tools {

// None unless compressed data starts at the position of `input`. A frame is a unit that a
// compressor writes, with its own header and checksum. The stream goes on through all frames that
// follow each other, with or without zeros between them, and leaves `input` at the first byte that
// is neither. Whoever reads the stream to its end has had every checksum verified.
std::unique_ptr<Stream> Decompressed(BufferedStream& input);

}  // namespace epsfs::tools

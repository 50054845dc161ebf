#include "tests/fuzz/sparse_image.h"

#include <algorithm>

#include "base/codec.h"

namespace epsfs {
namespace {

constexpr size_t kStretchHeaderBytes = sizeof(uint32_t) + sizeof(uint16_t);
// Shorter runs of zeros stay in a stretch, where the fuzzer can change them.
constexpr size_t kLeastGapBytes = 24;

}  // namespace

SparseImage::SparseImage(std::string_view encoded) : read_blocks_(kBytes / kBlockBytes) {
  const IoBuffer block(kBlockBytes);
  while (encoded.size() >= kStretchHeaderBytes) {
    Decoder header(encoded, "a stretch");
    const uint64_t offset = header.Fixed<uint32_t>() % kBytes;
    const std::string_view bytes = encoded.substr(kStretchHeaderBytes, header.Fixed<uint16_t>());
    encoded.remove_prefix(kStretchHeaderBytes + bytes.size());

    const uint64_t within = offset % kBlockBytes;
    device_.Read(offset - within, block.span());
    bytes.copy(block.data() + within, kBlockBytes - within);
    device_.Write(offset - within, block.span());
  }
}

std::string SparseImage::EncodeWhatWasRead() {
  const std::string gap(kLeastGapBytes, '\0');
  const IoBuffer block(kBlockBytes);
  const std::string_view bytes = block.view();
  std::string encoded;
  Encoder out(encoded);
  for (uint64_t offset = 0; offset < kBytes; offset += kBlockBytes) {
    if (!read_blocks_[offset / kBlockBytes]) continue;
    device_.Read(offset, block.span());
    for (size_t begin = bytes.find_first_not_of('\0'); begin != std::string_view::npos;) {
      const size_t end = std::min(bytes.find(gap, begin), bytes.size());
      out.Fixed(static_cast<uint32_t>(offset + begin));
      out.Fixed(static_cast<uint16_t>(end - begin));
      out.Raw(bytes.substr(begin, end - begin));
      begin = bytes.find_first_not_of('\0', end);
    }
  }
  read_blocks_.assign(read_blocks_.size(), false);
  return encoded;
}

void SparseImage::Read(uint64_t offset, std::span<char> out) {
  device_.Read(offset, out);
  std::fill_n(read_blocks_.begin() + static_cast<ptrdiff_t>(offset / kBlockBytes),
              out.size() / kBlockBytes, true);
}

void SparseImage::Write(uint64_t offset, std::span<const char> bytes) {
  written_ = true;
  device_.Write(offset, bytes);
}

}  // namespace epsfs

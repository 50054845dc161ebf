#include "tools/transfer/archive/decompression.h"

#define ZLIB_CONST
#include <archive.h>
#include <bzlib.h>
#include <lz4.h>
#include <lz4frame.h>
#include <lzma.h>
#include <zlib.h>
#include <zstd.h>

#include <algorithm>
#include <bit>

#include "base/codec.h"
#include "base/error.h"
#include "base/units.h"
#include "tools/transfer/archive/archive_reader.h"

namespace epsfs::tools {
namespace {

// Decodes a frame with a library that consumes some input and produces some output at each call.
class SteppedFrame : public Stream {
 public:
  SteppedFrame(BufferedStream& input, const char* name) : input_(input), name_(name) {}

  size_t Read(std::span<char> out) final {
    while (!ended_) {
      const std::string_view in = input_.Peek();
      const Step step = Decode(in, out);
      input_.Skip(step.taken_bytes);
      ended_ = step.ended;
      if (step.given_bytes > 0) return step.given_bytes;
      if (!ended_ && step.taken_bytes == 0) Reject("the data ends early");
    }
    return 0;
  }

 protected:
  struct Step {
    size_t taken_bytes;
    size_t given_bytes;
    bool ended;
  };

  virtual Step Decode(std::string_view in, std::span<char> out) = 0;
  [[noreturn]] void Reject(const char* why) const { Fail(EBADMSG, "{}: {}", name_, why); }

  // zlib, libbz2 and liblzma name these four fields alike.
  template <typename State>
  static void SetBuffers(State& state, std::string_view in, std::span<char> out) {
    state.next_in = reinterpret_cast<decltype(state.next_in)>(const_cast<char*>(in.data()));
    state.avail_in = static_cast<decltype(state.avail_in)>(in.size());
    state.next_out = reinterpret_cast<decltype(state.next_out)>(out.data());
    state.avail_out = static_cast<decltype(state.avail_out)>(out.size());
  }

 private:
  BufferedStream& input_;
  const char* const name_;
  bool ended_ = false;
};

class GzipFrame final : public SteppedFrame {
 public:
  explicit GzipFrame(BufferedStream& input) : SteppedFrame(input, "gzip") {
    constexpr int kGzipWrapper = 16;
    if (inflateInit2(&state_, MAX_WBITS + kGzipWrapper) != Z_OK) throw std::bad_alloc();
  }
  ~GzipFrame() override { inflateEnd(&state_); }

 private:
  Step Decode(std::string_view in, std::span<char> out) override {
    SetBuffers(state_, in, out);
    const int result = inflate(&state_, Z_NO_FLUSH);
    if (result != Z_OK && result != Z_STREAM_END && result != Z_BUF_ERROR) {
      Reject(state_.msg != nullptr ? state_.msg : zError(result));
    }
    return {in.size() - state_.avail_in, out.size() - state_.avail_out, result == Z_STREAM_END};
  }

  z_stream state_{};
};

class Bzip2Frame final : public SteppedFrame {
 public:
  explicit Bzip2Frame(BufferedStream& input) : SteppedFrame(input, "bzip2") {
    if (BZ2_bzDecompressInit(&state_, 0, 0) != BZ_OK) throw std::bad_alloc();
  }
  ~Bzip2Frame() override { BZ2_bzDecompressEnd(&state_); }

 private:
  Step Decode(std::string_view in, std::span<char> out) override {
    SetBuffers(state_, in, out);
    const int result = BZ2_bzDecompress(&state_);
    if (result == BZ_MEM_ERROR) throw std::bad_alloc();
    if (result != BZ_OK && result != BZ_STREAM_END) Reject("the data is corrupt");
    return {in.size() - state_.avail_in, out.size() - state_.avail_out, result == BZ_STREAM_END};
  }

  bz_stream state_{};
};

// Also decodes the older .lzma format.
class XzFrame final : public SteppedFrame {
 public:
  explicit XzFrame(BufferedStream& input) : SteppedFrame(input, "xz") {
    if (lzma_auto_decoder(&state_, UINT64_MAX, 0) != LZMA_OK) throw std::bad_alloc();
  }
  ~XzFrame() override { lzma_end(&state_); }

 private:
  Step Decode(std::string_view in, std::span<char> out) override {
    SetBuffers(state_, in, out);
    const lzma_ret result = lzma_code(&state_, LZMA_RUN);
    if (result == LZMA_MEM_ERROR) throw std::bad_alloc();
    if (result == LZMA_OPTIONS_ERROR) Reject("the data needs a newer liblzma");
    if (result != LZMA_OK && result != LZMA_STREAM_END) Reject("the data is corrupt");
    return {in.size() - state_.avail_in, out.size() - state_.avail_out, result == LZMA_STREAM_END};
  }

  lzma_stream state_{};
};

class ZstdFrame final : public SteppedFrame {
 public:
  explicit ZstdFrame(BufferedStream& input) : SteppedFrame(input, "zstd") {
    if (!state_) throw std::bad_alloc();
    // The default would refuse what "zstd --long=31" writes.
    ZSTD_DCtx_setParameter(state_.get(), ZSTD_d_windowLogMax,
                           ZSTD_dParam_getBounds(ZSTD_d_windowLogMax).upperBound);
  }

 private:
  Step Decode(std::string_view in, std::span<char> out) override {
    ZSTD_inBuffer from{in.data(), in.size(), 0};
    ZSTD_outBuffer to{out.data(), out.size(), 0};
    const size_t result = ZSTD_decompressStream(state_.get(), &to, &from);
    if (ZSTD_isError(result) != 0) Reject(ZSTD_getErrorName(result));
    return {from.pos, to.pos, result == 0};
  }

  const std::unique_ptr<ZSTD_DCtx, size_t (*)(ZSTD_DCtx*)> state_{ZSTD_createDCtx(), ZSTD_freeDCtx};
};

class Lz4Frame final : public SteppedFrame {
 public:
  explicit Lz4Frame(BufferedStream& input) : SteppedFrame(input, "lz4") {
    if (LZ4F_createDecompressionContext(&state_, LZ4F_VERSION) != 0) throw std::bad_alloc();
  }
  ~Lz4Frame() override { LZ4F_freeDecompressionContext(state_); }

 private:
  Step Decode(std::string_view in, std::span<char> out) override {
    size_t taken = in.size();
    size_t given = out.size();
    const size_t result = LZ4F_decompress(state_, out.data(), &given, in.data(), &taken, nullptr);
    if (LZ4F_isError(result) != 0) Reject(LZ4F_getErrorName(result));
    return {taken, given, result == 0};
  }

  LZ4F_dctx* state_ = nullptr;
};

// A frame that is decoded a whole block at a time.
class BlockFrame : public Stream {
 public:
  size_t Read(std::span<char> out) final {
    if (rest_.empty()) rest_ = NextBlock();
    const size_t size = rest_.copy(out.data(), out.size());
    rest_.remove_prefix(size);
    return size;
  }

 private:
  // Returns an empty block at the end of the frame.
  virtual std::string_view NextBlock() = 0;

  std::string_view rest_;
};

// The little-endian number at the position, or 0 if the input ends first.
uint32_t PeekWord(BufferedStream& input) {
  const std::string_view bytes = input.Peek(sizeof(uint32_t));
  return bytes.size() < sizeof(uint32_t) ? 0 : Decoder(bytes, "number").Fixed<uint32_t>();
}

// What "lz4 -l" writes, for the Linux kernel: a magic number, and then blocks that each follow
// their size. There is no end mark, so the frame ends at a number that cannot be a block's size.
class LegacyLz4Frame final : public BlockFrame {
 public:
  explicit LegacyLz4Frame(BufferedStream& input) : input_(input) { input.Skip(sizeof(uint32_t)); }

 private:
  static constexpr int kBlockBytes = 8 * kMiB;

  std::string_view NextBlock() override {
    const uint32_t size = PeekWord(input_);
    if (size == 0 || size > LZ4_COMPRESSBOUND(kBlockBytes)) return {};
    input_.Skip(sizeof size);
    const std::string_view in = input_.Peek(size);
    if (in.size() < size) Fail(EBADMSG, "lz4: the data ends early");
    const int given =
        LZ4_decompress_safe(in.data(), block_.data(), static_cast<int>(size), kBlockBytes);
    if (given < 0) Fail(EBADMSG, "lz4: the data is corrupt");
    input_.Skip(size);
    return {block_.data(), static_cast<size_t>(given)};
  }

  BufferedStream& input_;
  std::vector<char> block_ = std::vector<char>(kBlockBytes);
};

// For the rare formats, libarchive's filter will do.
class FilteredFrame final : public BlockFrame {
 public:
  FilteredFrame(BufferedStream& input, int filter) : input_(input), start_(input.position()) {
    archive_read_support_filter_by_code(reader_.get(), filter);
    archive_read_support_format_raw(reader_.get());
    reader_.Open([&input] { return input.Take(); });
    reader_.NextHeader();
  }

 private:
  std::string_view NextBlock() override {
    const void* bytes = nullptr;
    size_t size = 0;
    la_int64_t offset = 0;
    const int result = archive_read_data_block(reader_.get(), &bytes, &size, &offset);
    reader_.Require(result);
    if (result != ARCHIVE_EOF) return {static_cast<const char*>(bytes), size};
    input_.Rewind(start_ + reader_.consumed_bytes());
    return {};
  }

  BufferedStream& input_;
  const uint64_t start_;
  ArchiveReader reader_;
};

// zstd and lz4 share this kind of frame, which holds no data. pzstd starts with one.
class SkippableFrame final : public Stream {
 public:
  explicit SkippableFrame(BufferedStream& input) : input_(input) {}

  size_t Read(std::span<char> /*out*/) override {
    input_.Skip(sizeof(uint32_t));
    for (uint64_t left = sizeof(uint32_t) + uint64_t{PeekWord(input_)}; left > 0;) {
      const size_t size = std::min<uint64_t>(left, input_.Peek().size());
      if (size == 0) Fail(EBADMSG, "a skippable frame ends early");
      input_.Skip(size);
      left -= size;
    }
    return 0;
  }

 private:
  BufferedStream& input_;
};

// The format has no magic number, so its fields must be plausible: the coder's settings, the sizes
// of the dictionary and of the data (all ones if unknown), and a first byte of zero.
bool IsLzmaHeader(std::string_view bytes) {
  constexpr size_t kHeaderBytes = 14;
  constexpr uint8_t kSettings = 9 * 5 * 5;
  if (bytes.size() < kHeaderBytes) return false;
  Decoder in(bytes, "lzma header");
  const uint8_t settings = in.Byte();
  const auto dictionary_bytes = in.Fixed<uint32_t>();
  const auto data_bytes = in.Fixed<uint64_t>();
  return settings != 0 && settings < kSettings && dictionary_bytes >= 4 * kKiB &&
         dictionary_bytes >> std::countr_zero(dictionary_bytes) <= 3 &&
         (data_bytes == UINT64_MAX || (data_bytes > 0 && data_bytes < 256 * kGiB)) &&
         in.Byte() == 0;
}

// Returns none unless a frame starts here. Once the frame has ended, it must not be read again.
std::unique_ptr<Stream> OpenFrame(BufferedStream& input) {
  constexpr size_t kMagicBytes = 14;
  if ((PeekWord(input) & ZSTD_MAGIC_SKIPPABLE_MASK) == ZSTD_MAGIC_SKIPPABLE_START) {
    return std::make_unique<SkippableFrame>(input);
  }
  const std::string_view start = input.Peek(kMagicBytes);
  if (start.starts_with("\x1f\x8b")) return std::make_unique<GzipFrame>(input);
  if (start.starts_with("\x28\xb5\x2f\xfd")) return std::make_unique<ZstdFrame>(input);
  if (start.starts_with("\3757zXZ") || IsLzmaHeader(start)) {
    return std::make_unique<XzFrame>(input);
  }
  // A file's name can start with "BZh" too, so the magic number of the first block must follow.
  if (start.starts_with("BZh") && start.size() >= kMagicBytes &&
      (start.substr(4, 6) == "1AY&SY" || start.substr(4, 6) == "\x17rE8P\x90")) {
    return std::make_unique<Bzip2Frame>(input);
  }
  if (start.starts_with("\x04\x22\x4d\x18")) return std::make_unique<Lz4Frame>(input);
  if (start.starts_with("\x02\x21\x4c\x18")) return std::make_unique<LegacyLz4Frame>(input);
  if (start.starts_with("LZIP\1")) {
    return std::make_unique<FilteredFrame>(input, ARCHIVE_FILTER_LZIP);
  }
  if (start.starts_with("\x1f\x9d")) {
    return std::make_unique<FilteredFrame>(input, ARCHIVE_FILTER_COMPRESS);
  }
  return nullptr;
}

class Frames final : public Stream {
 public:
  Frames(BufferedStream& input, std::unique_ptr<Stream> first)
      : input_(input), frame_(std::move(first)) {}

  size_t Read(std::span<char> out) override {
    while (frame_) {
      if (const size_t size = frame_->Read(out); size > 0) return size;
      frame_.reset();
      input_.SkipZeros();
      frame_ = OpenFrame(input_);
    }
    return 0;
  }

 private:
  BufferedStream& input_;
  std::unique_ptr<Stream> frame_;
};

}  // namespace

std::unique_ptr<Stream> Decompressed(BufferedStream& input) {
  std::unique_ptr<Stream> first = OpenFrame(input);
  return first ? std::make_unique<Frames>(input, std::move(first)) : nullptr;
}

}  // namespace epsfs::tools

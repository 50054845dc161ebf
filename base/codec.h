// Encodes and decodes the numbers and strings that a volume stores. Fixed-width integers are
// little-endian, varints are LEB128, and a string is a varint length and then its bytes.
#pragma once

#include <bit>
#include <boost/endian/conversion.hpp>
#include <concepts>
#include <cstdint>
#include <string>
#include <string_view>

namespace epsfs {

// This codec works on any host, but the log's checksums and commit marks are in the host's order.
static_assert(std::endian::native == std::endian::little, "epsfs needs a little-endian host");

// Appends to a string. Not thread-safe.
class Encoder {
 public:
  explicit Encoder(std::string& out) : out_(out) {}

  template <std::unsigned_integral T>
  void Fixed(T value) {
    boost::endian::native_to_little_inplace(value);
    out_.append(reinterpret_cast<const char*>(&value), sizeof value);
  }
  void Byte(uint8_t value) { out_.push_back(static_cast<char>(value)); }
  void Varint(uint64_t value) {
    for (; value >= 0x80; value >>= 7U) Byte(static_cast<uint8_t>(value | 0x80U));
    Byte(static_cast<uint8_t>(value));
  }
  // Zigzag: small numbers of either sign stay short.
  void SignedVarint(int64_t value) {
    const uint64_t doubled = static_cast<uint64_t>(value) << 1U;
    Varint(value < 0 ? ~doubled : doubled);
  }
  void Raw(std::string_view bytes) { out_.append(bytes); }
  void String(std::string_view bytes) {
    Varint(bytes.size());
    Raw(bytes);
  }

 private:
  std::string& out_;
};

// Reads untrusted bytes. Bad input throws EIO, as "damaged <what>: <why>". Not thread-safe.
class Decoder {
 public:
  Decoder(std::string_view in, const char* what) : in_(in), what_(what) {}

  template <std::unsigned_integral T>
  T Fixed() {
    const auto* bytes = reinterpret_cast<const unsigned char*>(Raw(sizeof(T)).data());
    return boost::endian::endian_load<T, sizeof(T), boost::endian::order::little>(bytes);
  }
  uint8_t Byte() { return Fixed<uint8_t>(); }
  uint64_t Varint() {
    const uint8_t first = Byte();
    return first < 0x80 ? first : LongVarint(first);
  }
  uint64_t Varint(uint64_t most) {
    const uint64_t value = Varint();
    Require(value <= most, "a number is out of range");
    return value;
  }
  uint32_t Varint32() { return static_cast<uint32_t>(Varint(UINT32_MAX)); }
  int64_t SignedVarint() {
    const uint64_t zigzag = Varint();
    return static_cast<int64_t>((zigzag & 1U) != 0 ? ~(zigzag >> 1U) : zigzag >> 1U);
  }
  // Reads the length of a list. Each item takes a byte at least, which bounds the length.
  size_t Count() { return Varint(in_.size()); }
  std::string_view Raw(size_t size) {
    Require(size <= in_.size(), "it ends early");
    const std::string_view bytes = in_.substr(0, size);
    in_.remove_prefix(size);
    return bytes;
  }
  std::string_view String() { return Raw(Varint()); }
  std::string_view Rest() { return Raw(in_.size()); }

  // Counts memory that the decoded form takes, and throws if the total is absurd. Keys that share
  // prefixes would otherwise let a small input exhaust memory.
  void Expand(size_t bytes) {
    expanded_bytes_ += bytes;
    Require(expanded_bytes_ <= kMaxExpandedBytes, "it would take too much memory");
  }

  bool done() const { return in_.empty(); }
  void RequireDone() const { Require(done(), "bytes follow its end"); }
  void Require(bool holds, const char* otherwise) const {
    if (!holds) Reject(otherwise);
  }
  [[noreturn]] void Reject(const char* why) const;

 private:
  static constexpr size_t kMaxExpandedBytes = 512 << 20;

  uint64_t LongVarint(uint8_t first);

  std::string_view in_;
  const char* what_;
  size_t expanded_bytes_ = 0;
};

// For messages: replaces backslashes, and bytes that are not printable ASCII, with \xNN.
std::string Escape(std::string_view bytes);

}  // namespace epsfs

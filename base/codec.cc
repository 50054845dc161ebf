#include "base/codec.h"

#include "base/error.h"

namespace epsfs {

void Decoder::Reject(const char* why) const { FailDamaged("damaged {}: {}", what_, why); }

uint64_t Decoder::LongVarint(uint8_t first) {
  uint64_t value = first & 0x7fU;
  for (unsigned shift = 7; shift < 64; shift += 7) {
    const uint64_t byte = Byte();
    value |= (byte & 0x7fU) << shift;
    if (byte < 0x80) return value;
  }
  Reject("a number is too long");
}

std::string Escape(std::string_view bytes) {
  std::string text;
  for (const char byte : bytes) {
    if (byte >= ' ' && byte <= '~' && byte != '\\') {
      text += byte;
    } else {
      text += fmt::format("\\x{:02x}", static_cast<uint8_t>(byte));
    }
  }
  return text;
}

}  // namespace epsfs

// Messages: what the tree stores about one key, and how two of them combine.
//
// The value of a patch or sparse insert is a list of pieces in ascending order, none touching the
// next:
//   varint gap after the previous piece, string bytes
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "base/codec.h"

namespace epsfs {

// The values are stored on the volume.
enum class MessageKind : uint8_t {
  kInsert = 0,
  kDelete = 1,
  kPatch = 2,  // Pieces to write over the older value.
  // Pieces with zeros between them. Keeping the gaps unwritten means that combining messages never
  // takes more space than they did apart, which is what lets a full volume flush.
  kSparseInsert = 3,
};

// Refers to bytes that something else owns.
struct Message {
  std::string_view key;
  std::string_view value;
  MessageKind kind = MessageKind::kInsert;
};

// What every size in the tree is measured in: about the memory that a message takes, and more than
// it takes on the volume. Many small messages weigh more than their bytes, as they cost more time.
inline uint64_t Weight(const Message& message) {
  return message.key.size() + message.value.size() + 64;
}

// The value of a patch with one piece.
std::string EncodePatch(size_t offset, std::string_view bytes);

// The one message with the effect of `older` and then `patch`. Its value is kept in `storage`,
// which must hold neither input.
Message ApplyPatch(const Message& older, const Message& patch, std::string& storage);

// What the key holds when nothing older lies beneath `message`, which is no delete. The result may
// be kept in `storage`.
std::string_view ValueOf(const Message& message, std::string& storage);

// Whether `message` leaves nothing of any older value of up to `value_bytes`, and is no delete.
bool Replaces(const Message& message, size_t value_bytes);

// A message is stored as: varint bytes shared with the previous key, string rest of the key, byte
// kind, string value.
void EncodeMessage(const Message& message, std::string_view previous_key, Encoder& out);
// Changes `key` from the previous key to this one, which the result refers to. Throws EIO unless
// the message is well formed.
Message DecodeMessage(Decoder& in, std::string& key);

// The same coding of a key alone.
void EncodeKey(std::string_view key, std::string_view previous_key, Encoder& out);
void DecodeKey(Decoder& in, std::string& key);

}  // namespace epsfs

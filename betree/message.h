// A message is a change to one key. This module encodes messages, and combines two into one.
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
  // An insert whose value is pieces with zeros between them. The zeros are not stored, so a
  // combined message is never larger than its parts were, and even a full volume can flush.
  kSparseInsert = 3,
};

// A Message does not own its bytes. A Cell does.
struct Message {
  std::string_view key;
  std::string_view value;
  MessageKind kind = MessageKind::kInsert;
};

// The unit of every size in the tree: about the memory that a message takes, and more than it takes
// on the volume. The 64 bytes make small messages count for the time that they cost.
inline uint64_t Weight(const Message& message) {
  return message.key.size() + message.value.size() + 64;
}

// Returns the value of a patch that writes `bytes` at `offset`.
std::string EncodePatch(size_t offset, std::string_view bytes);

// Returns one message with the effect of `older` and then `patch`. The new value is kept in
// `storage`, which neither input may refer to.
Message ApplyPatch(const Message& older, const Message& patch, std::string& storage);

// Returns the key's value if no older message exists. `message` must not be a delete. The result
// may refer to `storage`.
std::string_view ValueOf(const Message& message, std::string& storage);

// Whether `message` overwrites all of any older value of up to `value_bytes`. False for a delete.
bool Replaces(const Message& message, size_t value_bytes);

// A message is stored as: varint bytes shared with the previous key, string rest of the key, byte
// kind, string value.
void EncodeMessage(const Message& message, std::string_view previous_key, Encoder& out);
// Encodes all of the message that comes before the bytes of its value.
void EncodeMessageHead(const Message& message, std::string_view previous_key, Encoder& out);
// `key` must hold the previous key, and is changed to this message's, which the result refers to.
// Throws EIO unless the message is well formed.
Message DecodeMessage(Decoder& in, std::string& key);

// These code a key alone, as in a message.
void EncodeKey(std::string_view key, std::string_view previous_key, Encoder& out);
void DecodeKey(Decoder& in, std::string& key);

}  // namespace epsfs

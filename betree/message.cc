#include "betree/message.h"

#include <algorithm>
#include <boost/container/small_vector.hpp>

#include "betree/key_range.h"

namespace epsfs {
namespace {

struct Piece {
  size_t end() const { return offset + bytes.size(); }

  size_t offset = 0;
  std::string_view bytes;
};

using Pieces = boost::container::small_vector<Piece, 4>;

Pieces PiecesOf(const Message& message) {
  Pieces pieces;
  if (message.kind == MessageKind::kInsert) {
    pieces.push_back({.offset = 0, .bytes = message.value});
    return pieces;
  }
  Decoder in(message.value, "a patch");
  for (size_t position = 0; !in.done(); position = pieces.back().end()) {
    const size_t offset = position + in.Varint(kMaxValueBytes - position);
    pieces.push_back({.offset = offset, .bytes = in.Raw(in.Varint(kMaxValueBytes - offset))});
  }
  return pieces;
}

// Returns the pieces of `above`, and the parts of `below` that they do not cover.
Pieces Overlay(const Pieces& below, const Pieces& above) {
  Pieces result;
  auto old = below.begin();
  const auto keep_between = [&](size_t begin, size_t end) {
    for (; old != below.end() && old->offset < end; ++old) {
      const size_t from = std::max(old->offset, begin);
      if (from <= old->end()) {
        result.push_back(
            {.offset = from, .bytes = old->bytes.substr(from - old->offset, end - from)});
      }
      if (old->end() > end) break;
    }
  };
  size_t position = 0;
  for (const Piece& piece : above) {
    keep_between(position, piece.offset);
    result.push_back(piece);
    position = piece.end();
  }
  keep_between(position, SIZE_MAX);
  return result;
}

// Returns the end of the pieces that follow `first` with no gap.
Pieces::const_iterator EndOfTouching(const Pieces::const_iterator& first,
                                     const Pieces::const_iterator& last) {
  auto next = first + 1;
  while (next != last && next->offset == (next - 1)->end()) ++next;
  return next;
}

void EncodePieces(const Pieces& pieces, std::string& value) {
  Encoder out(value);
  size_t position = 0;
  for (auto piece = pieces.begin(); piece != pieces.end();) {
    const auto next = EndOfTouching(piece, pieces.end());
    out.Varint(piece->offset - position);
    position = (next - 1)->end();
    out.Varint(position - piece->offset);
    for (; piece != next; ++piece) out.Raw(piece->bytes);
  }
}

}  // namespace

std::string EncodePatch(size_t offset, std::string_view bytes) {
  std::string value;
  value.reserve(bytes.size() + 6);
  Encoder out(value);
  out.Varint(offset);
  out.String(bytes);
  return value;
}

Message ApplyPatch(const Message& older, const Message& patch, std::string& storage) {
  const Pieces pieces = Overlay(PiecesOf(older), PiecesOf(patch));
  storage.clear();
  if (older.kind != MessageKind::kPatch && !pieces.empty() && pieces.front().offset == 0 &&
      EndOfTouching(pieces.begin(), pieces.end()) == pieces.end()) {
    for (const Piece& piece : pieces) storage += piece.bytes;
    return {.key = patch.key, .value = storage, .kind = MessageKind::kInsert};
  }
  EncodePieces(pieces, storage);
  return {.key = patch.key,
          .value = storage,
          .kind = older.kind == MessageKind::kPatch ? older.kind : MessageKind::kSparseInsert};
}

std::string_view ValueOf(const Message& message, std::string& storage) {
  if (message.kind == MessageKind::kInsert) return message.value;
  storage.clear();
  for (const Piece& piece : PiecesOf(message)) {
    storage.resize(piece.offset);
    storage += piece.bytes;
  }
  return storage;
}

bool Replaces(const Message& message, size_t value_bytes) {
  if (message.kind != MessageKind::kPatch) return message.kind != MessageKind::kDelete;
  const Pieces pieces = PiecesOf(message);
  return !pieces.empty() && pieces.front().offset == 0 && pieces.front().end() >= value_bytes;
}

void EncodeKey(std::string_view key, std::string_view previous_key, Encoder& out) {
  const size_t shared = std::ranges::mismatch(key, previous_key).in1 - key.begin();
  out.Varint(shared);
  out.String(key.substr(shared));
}

void DecodeKey(Decoder& in, std::string& key) {
  key.resize(in.Varint(key.size()));
  key += in.String();
  // The end of a range may be the key after the longest.
  in.Require(key.size() <= kMaxKeyBytes + 1 && key <= kEndOfKeys, "a key is out of range");
}

void EncodeMessageHead(const Message& message, std::string_view previous_key, Encoder& out) {
  EncodeKey(message.key, previous_key, out);
  out.Byte(static_cast<uint8_t>(message.kind));
  out.Varint(message.value.size());
}

void EncodeMessage(const Message& message, std::string_view previous_key, Encoder& out) {
  EncodeMessageHead(message, previous_key, out);
  out.Raw(message.value);
}

Message DecodeMessage(Decoder& in, std::string& key) {
  DecodeKey(in, key);
  in.Require(key.size() <= kMaxKeyBytes && key != kEndOfKeys, "a key is out of range");
  const auto kind =
      static_cast<MessageKind>(in.Varint(static_cast<uint8_t>(MessageKind::kSparseInsert)));
  const Message message{.key = key, .value = in.String(), .kind = kind};
  if (kind == MessageKind::kInsert) {
    in.Require(message.value.size() <= kMaxValueBytes, "a value is too long");
  } else {
    in.Require(PiecesOf(message).empty() == (kind == MessageKind::kDelete),
               "a value does not suit its kind");
  }
  return message;
}

}  // namespace epsfs

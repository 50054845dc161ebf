#include "fs/control/protocol.h"

#include "base/error.h"

namespace epsfs::control {
namespace {

constexpr size_t kSizeBytes = sizeof(uint32_t);  // Of the size that starts a record.

Packet Pack(std::string_view message) {
  std::string bytes;
  Encoder(bytes).Fixed(kVersion);
  Encoder(bytes).String(message);
  Packet packet{};
  if (bytes.size() > packet.size()) Fail(E2BIG, "the command is too long");
  bytes.copy(packet.data(), packet.size());
  return packet;
}

Decoder Unpack(std::string_view packet) {
  Decoder in(packet, "control packet");
  if (in.Fixed<uint32_t>() != kVersion) {
    Fail(EPROTO, "the mount's daemon is of another version of epsfs; mount the volume again");
  }
  return {in.String(), "control message"};
}

void EncodeWords(const Words& words, Encoder out) {
  out.Varint(words.size());
  for (const std::string& word : words) out.String(word);
}

Words DecodeWords(Decoder& in) {
  Words words(in.Count());
  in.Require(!words.empty(), "it has no words");
  for (std::string& word : words) word = in.String();
  return words;
}

}  // namespace

Packet Request::Encode() const {
  std::string bytes;
  Encoder out(bytes);
  out.Byte(static_cast<uint8_t>(verb));
  out.Varint(job);
  if (verb == Verb::kStart) EncodeWords(words, out);
  out.Byte(static_cast<uint8_t>(window));
  return Pack(bytes);
}

Request Request::Decode(std::string_view packet) {
  Decoder in = Unpack(packet);
  Request request{.verb = static_cast<Verb>(in.Varint(static_cast<uint8_t>(Verb::kRenew))),
                  .job = in.Varint()};
  if (request.verb == Verb::kStart) request.words = DecodeWords(in);
  if (!in.done()) {
    request.window = static_cast<WindowState>(in.Varint(static_cast<uint8_t>(WindowState::kOpen)));
  }
  return request;
}

Packet Reply::Encode() const {
  std::string bytes;
  Encoder out(bytes);
  out.Varint(job);
  out.Byte(ended ? 1 : 0);
  out.Varint(error);
  out.String(std::string_view(message).substr(0, kMaxTextBytes));
  out.String(std::string_view(phase).substr(0, kMaxTextBytes));
  out.Varint(done);
  out.Varint(total);
  out.String(output);
  out.String(window_address);
  out.Varint(window_bytes);
  return Pack(bytes);
}

Reply Reply::Decode(std::string_view packet) {
  Decoder in = Unpack(packet);
  return {.job = in.Varint(),
          .ended = in.Byte() != 0,
          .error = static_cast<int>(in.Varint(INT32_MAX)),
          .message = std::string(in.String()),
          .phase = std::string(in.String()),
          .done = in.Varint(),
          .total = in.Varint(),
          .output = std::string(in.String()),
          .window_address = std::string(in.done() ? "" : in.String()),
          .window_bytes = in.done() ? 0 : in.Varint(INT32_MAX)};
}

void AppendRecord(const Words& record, std::string& output) {
  constexpr size_t kMaxVarintBytes = 10;
  const size_t start = output.size();
  size_t most_bytes = start + kSizeBytes + kMaxVarintBytes;
  for (const std::string& word : record) most_bytes += kMaxVarintBytes + word.size();
  output.reserve(most_bytes);  // Nothing throws after this, so no record is left half written.
  output.append(kSizeBytes, '\0');
  EncodeWords(record, Encoder(output));
  std::string size;
  Encoder(size).Fixed(static_cast<uint32_t>(output.size() - start - kSizeBytes));
  size.copy(output.data() + start, kSizeBytes);
}

std::vector<Words> TakeRecords(std::string& output) {
  std::vector<Words> records;
  std::string_view rest = output;
  while (rest.size() >= kSizeBytes) {
    const size_t size = Decoder(rest, "control record").Fixed<uint32_t>();
    if (rest.size() - kSizeBytes < size) break;
    Decoder in(rest.substr(kSizeBytes, size), "control record");
    records.push_back(DecodeWords(in));
    rest.remove_prefix(kSizeBytes + size);
  }
  output.erase(0, output.size() - rest.size());
  return records;
}

}  // namespace epsfs::control

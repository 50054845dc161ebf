// The envelope of a send stream: frames that are compressed, checksummed and chained, so that none
// can be damaged, left out or moved unnoticed. An empty frame ends it.
//
//   stream: magic "epsfs stream\r\n\x1a\0", fixed32 version, fixed64 compatible features,
//           fixed64 incompatible features, fixed64 checksum of all that; frames
//   frame:  fixed32 stored size, fixed32 raw size, byte codec (plus 128 if the frame is optional),
//           the stored bytes, fixed64 checksum of all that, seeded with the checksum before it
#pragma once

#include <functional>
#include <span>
#include <string>

#include "base/units.h"

namespace epsfs {

inline constexpr uint32_t kStreamVersion = 1;
inline constexpr size_t kMaxFrameBytes = 2 * kMiB;

using ByteSink = std::function<void(std::string_view bytes)>;
// Fills the start of the buffer, and returns how much that was. Zero is the end.
using ByteSource = std::function<size_t(std::span<char> buffer)>;

class StreamWriter {
 public:
  explicit StreamWriter(ByteSink sink);

  void Write(std::string_view frame);

 private:
  const ByteSink sink_;
  uint64_t chain_ = 0;
  std::string compressed_;
};

// Throws EBADMSG for a stream that is none, is damaged or ends early, and ENOTSUP for a newer one.
class StreamReader {
 public:
  explicit StreamReader(ByteSource source);

  // The next frame that is not optional. Valid until the next call. It never reads past the frame.
  std::string_view Read();

 private:
  // Appends to `stored_`, and returns what it appended.
  std::string_view Take(size_t bytes);
  // Takes a checksum, and returns whether it is that of `stored_`.
  bool TakeChecksum();
  // Fills `raw_`, unless the frame is optional.
  bool ReadFrame();

  const ByteSource source_;
  uint64_t chain_ = 0;
  uint64_t position_ = 0;
  std::string stored_;
  std::string raw_;
};

}  // namespace epsfs

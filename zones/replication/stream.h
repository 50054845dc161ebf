// The envelope of a send stream: frames that are compressed, checksummed and chained, so that none
// can be damaged, left out or moved unnoticed. An empty frame ends the stream. Neither class is
// thread-safe.
//
//   stream: magic "epsfs stream\r\n\x1a\0", fixed32 version, fixed64 compatible features,
//           fixed64 incompatible features, fixed64 checksum of all that; frames
//   frame:  fixed32 stored size, fixed32 raw size, byte codec (plus 128 if the frame is optional),
//           the stored bytes, fixed64 checksum of all that, seeded with the checksum before it
#pragma once

#include <functional>
#include <span>
#include <string>
#include <vector>

#include "base/environment.h"
#include "base/units.h"

namespace epsfs {

inline constexpr uint32_t kStreamVersion = 1;
inline constexpr size_t kMaxFrameBytes = 2 * kMiB;

using ByteSink = std::function<void(std::string_view bytes)>;
// Fills the start of the buffer, and returns how much that was. Zero is the end.
using ByteSource = std::function<size_t(std::span<char> buffer)>;

// Holds back a few frames, and compresses those on all cores at once.
class StreamWriter {
 public:
  // Holds as many frames as fit in `memory_bytes`, and at least one.
  StreamWriter(ByteSink sink, Executor& executor, uint64_t memory_bytes);

  // Takes the bytes of `frame`, and leaves it empty.
  void Write(std::string& frame);
  // Gives the sink every frame that is held back.
  void Flush();
  // Flushes, and ends the stream.
  void Finish();

 private:
  struct Frame {
    std::string raw;
    std::string compressed;
    bool shrank = false;
  };

  const ByteSink sink_;
  Executor& executor_;
  uint64_t chain_ = 0;
  std::vector<Frame> frames_;  // Kept for their memory. Only the first `held_` are in use.
  size_t held_ = 0;
  std::string bytes_;
};

// Throws EBADMSG if the input is no stream, is damaged or ends early, and ENOTSUP if too new.
class StreamReader {
 public:
  explicit StreamReader(ByteSource source);

  // The next frame that is not optional, valid until the next call. Never reads past that frame.
  std::string_view Read();

 private:
  // Appends to `stored_`, and returns what it appended.
  std::string_view Take(size_t bytes);
  // Reads a checksum, and returns whether it matches `stored_`.
  bool TakeChecksum();
  // Reads a frame into `raw_`. False if the frame was optional, and so skipped.
  bool ReadFrame();

  const ByteSource source_;
  uint64_t chain_ = 0;
  uint64_t position_ = 0;
  std::string stored_;
  std::string raw_;
};

}  // namespace epsfs

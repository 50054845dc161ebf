// The control channel: how a program has the daemon of a mount run a command. It is one ioctl on a
// directory of the mount, which carries a request in and a reply out. A command runs on a thread of
// its own, and its caller polls for its output, so no request takes long.
//
//   packet:  fixed32 version, string message; zeros to 8 KiB
//   request: byte verb, varint job; to start a job: words
//   reply:   varint job, byte ended, varint errno, string error,
//            string phase, varint done, varint total, string the next bytes of the output
//   output:  records, each: fixed32 size, words
//   words:   varint count, strings. The first names a command, or a kind of record.
#pragma once

#include <sys/ioctl.h>

#include <array>
#include <span>
#include <string>
#include <vector>

#include "base/codec.h"

namespace epsfs::control {

inline constexpr uint32_t kVersion = 1;
using Packet = std::array<char, 8192>;
inline constexpr unsigned kIoctl = _IOWR(0xe5, 1, Packet);

using Words = std::vector<std::string>;

// kRenew says that the caller is still there, and takes no output.
enum class Verb : uint8_t { kStart = 0, kPoll = 1, kCancel = 2, kRenew = 3 };

struct Request {
  static Request Decode(std::string_view packet);
  Packet Encode() const;

  Verb verb = Verb::kStart;
  uint64_t job = 0;
  Words words;
};

struct Reply {
  // These leave room for each other in a packet.
  static constexpr size_t kMaxOutputBytes = 6000;
  static constexpr size_t kMaxTextBytes = 1000;

  static Reply Decode(std::string_view packet);
  Packet Encode() const;

  uint64_t job = 0;
  bool ended = false;  // No output is left, and the job is forgotten.
  int error = 0;
  std::string message;
  std::string phase;
  uint64_t done = 0;
  uint64_t total = 0;
  std::string output;
};

void AppendRecord(const Words& record, std::string& output);
// Removes the records that have arrived in full from the start of `output`. None is empty.
std::vector<Words> TakeRecords(std::string& output);

}  // namespace epsfs::control

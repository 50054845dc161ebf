// The bytes of the control channel, through which a program has a mount's daemon run a command.
// Each exchange is one ioctl on a directory of the mount: a request goes in, and a reply comes out.
// A running command is a job. The caller starts a job and then polls for its output, so no ioctl
// takes long. A job's output is a series of records, and a record is a list of words.
//
//   packet:  fixed32 version, string message; zeros to 8 KiB
//   request: byte verb, varint job; to start a job: words; byte window state
//   reply:   varint job, byte ended, varint errno, string error,
//            string phase, varint done, varint total, string the next bytes of the output,
//            string window address, varint bytes in the window
//   output:  records, each: fixed32 size, words
//   words:   varint count, strings. The first names a command, or a kind of record.
//
// The fields about the window (see window.h) may be absent. Version 0.1 neither sends nor reads
// them.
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

// kRenew tells the daemon that the caller is still there, without fetching any output.
enum class Verb : uint8_t { kStart = 0, kPoll = 1, kCancel = 2, kRenew = 3 };

// Whether the caller would take output through a window, and whether it has opened the job's
// window.
enum class WindowState : uint8_t { kNone = 0, kWanted = 1, kOpen = 2 };

struct Request {
  static Request Decode(std::string_view packet);
  Packet Encode() const;

  Verb verb = Verb::kStart;
  uint64_t job = 0;
  Words words;
  WindowState window = WindowState::kNone;
};

struct Reply {
  // With these limits, every reply fits in a packet.
  static constexpr size_t kMaxOutputBytes = 6000;
  static constexpr size_t kMaxTextBytes = 1000;

  static Reply Decode(std::string_view packet);
  Packet Encode() const;

  uint64_t job = 0;
  bool ended = false;  // The job has finished, and this reply has the last of its output.
  int error = 0;
  std::string message;
  std::string phase;
  uint64_t done = 0;
  uint64_t total = 0;
  std::string output;
  std::string window_address;  // Set to offer a window to a caller that wants one.
  uint64_t window_bytes = 0;   // How much output the window holds, in place of `output`.
};

void AppendRecord(const Words& record, std::string& output);
// Removes and returns the complete records at the start of `output`. Each has at least one word.
std::vector<Words> TakeRecords(std::string& output);

}  // namespace epsfs::control

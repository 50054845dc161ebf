// Holds tell programs that share an image or a block device who is using what on it. A program that
// reads a snapshot beside the volume's writer holds that snapshot, and the writer then refuses to
// remove it.
//
// A hold is a shared open-file-description lock far beyond the end of the file, so the kernel ends
// it the moment its process dies. The kernel does not say who owns such a lock, and so the position
// of the locked byte does:
//
//   2^60 + slot * 2^40 + (low 18 bits of the PID namespace's inode number) * 2^22 + PID
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <optional>
#include <string>

#include "base/file_descriptor.h"

namespace epsfs {

// The slots from `begin` up to, and not including, `end`. A snapshot's slot is its id.
struct HoldSlots {
  static constexpr HoldSlots Only(uint32_t slot) { return {.begin = slot, .end = slot + 1}; }

  uint32_t begin = 0;
  uint32_t end = 0;
};

// Held by whoever has the volume as a whole open, only so that a refusal can name that process.
inline constexpr uint32_t kVolumeSlot = 0;
inline constexpr HoldSlots kSnapshotSlots{.begin = 1, .end = 1U << 19U};

// False while another program bars the slot.
bool TryHold(const FileDescriptor& file, uint32_t slot);
// Keeps new holds off the slots. False if another program holds one. The file must be writable.
bool TryBar(const FileDescriptor& file, HoldSlots slots);
// Ends this file's holds and bars on the slots.
void ReleaseSlots(const FileDescriptor& file, HoldSlots slots) noexcept;
// One of the other programs that hold any of the slots, in the words of DescribeProcess.
std::optional<std::string> FindHolder(const FileDescriptor& file, HoldSlots slots);

// For a message: "process 123 (its command line)". PID 0 is one that this namespace cannot see.
std::string DescribeProcess(pid_t process);

}  // namespace epsfs

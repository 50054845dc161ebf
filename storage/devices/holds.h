// A hold tells other programs that a snapshot in an image or on a block device is being read. The
// volume's writer must *bar* a snapshot before removing it, which fails while there is a hold, and
// which keeps new holds out.
//
// A hold is a shared open-file-description lock far beyond the end of the file, so the kernel ends
// it the moment its process dies. The kernel does not say who owns such a lock, and so the position
// of the locked byte does:
//
//   2^60 + slot * 2^40 + (low 18 bits of the PID namespace's inode number) * 2^22 + PID
#pragma once

#include <fcntl.h>

#include <cstdint>
#include <optional>
#include <string>

#include "base/file_descriptor.h"

namespace epsfs {

inline struct flock ByteLock(off_t start, short type, off_t bytes = 1) {
  return {.l_type = type, .l_whence = SEEK_SET, .l_start = start, .l_len = bytes};
}
// Sets an open-file-description lock. Returns false if another is in the way. Errors name `what`.
bool TryLock(const FileDescriptor& file, struct flock lock, std::string_view what);

// The slots from `begin` up to, and not including, `end`. A snapshot's slot is its id.
struct HoldSlots {
  static constexpr HoldSlots Only(uint32_t slot) { return {.begin = slot, .end = slot + 1}; }

  uint32_t begin = 0;
  uint32_t end = 0;
};

// Held by whoever has the volume as a whole open, only so that a refusal can name that process.
inline constexpr uint32_t kVolumeSlot = 0;
inline constexpr HoldSlots kSnapshotSlots{.begin = 1, .end = 1U << 19U};

// Returns false while another program bars the slot.
bool TryHold(const FileDescriptor& file, uint32_t slot);
// Keeps new holds off the slots. False if another program holds one. The file must be writable.
bool TryBar(const FileDescriptor& file, HoldSlots slots);
// Ends this file's holds and bars on the slots.
void ReleaseSlots(const FileDescriptor& file, HoldSlots slots) noexcept;
// Describes one other program that holds any of the slots, as DescribeProcess does.
std::optional<std::string> FindHolder(const FileDescriptor& file, HoldSlots slots);

// For a message: "process 123 (its command line)". PID 0 is one that this namespace cannot see.
std::string DescribeProcess(pid_t process);

}  // namespace epsfs

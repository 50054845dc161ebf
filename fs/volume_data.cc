// Reading and writing regular files.
#include <algorithm>
#include <string>

#include "base/cancellation.h"
#include "base/error.h"
#include "fs/operation.h"
#include "fs/privileges.h"
#include "zones/file_data.h"

namespace epsfs {
namespace {

[[noreturn]] void FailTooLarge() { Fail(EFBIG, "no file can be that large"); }

void NoteWrite(const Operation& operation, Transaction& transaction, const Caller& caller,
               Inode& file, bool clear_setid) {
  DropPrivileges(transaction, caller, file, clear_setid);
  MarkModified(transaction, file, operation.Now());
}

// Writes as much as one batch takes, and returns how much that was.
size_t WritePiece(VolumeCore& volume, const Caller& caller, FilePosition to, std::string_view bytes,
                  WriteOptions options) {
  return Operate(volume, Intent::kChange, [&](const Operation& operation) -> size_t {
    Inode& file = operation.GetFile(to.file);
    if (bytes.empty()) return 0;
    const uint64_t offset = options.append ? file.attributes().size_bytes : to.offset;
    if (offset >= kMaxFileBytes) FailTooLarge();
    std::string_view piece = bytes.substr(0, kMaxFileBytes - offset);
    operation.zones().SplitBeforeWrite(file, offset, piece.size());
    if (piece.size() > volume.atomic_write_bytes()) {
      piece = piece.substr(0, volume.atomic_write_bytes() - (offset % kFileBlockBytes));
    }

    Transaction transaction(operation.zones());
    const Urgency urgency = WriteBytes(transaction, file, offset, piece);
    if (!options.keep_attributes)
      NoteWrite(operation, transaction, caller, file, options.clear_setid);
    transaction.Apply(urgency);
    ++operation.stats().writes;
    operation.stats().written_bytes += piece.size();
    return piece.size();
  });
}

// Allocates or punches as much as fits in one batch, and returns the offset reached.
uint64_t AllocatePiece(const Operation& operation, const Caller& caller, Inode& file,
                       uint64_t offset, uint64_t end, AllocateOptions options) {
  const uint64_t sectors_before = file.attributes().sectors();
  Transaction transaction(operation.zones());
  switch (options.mode) {
    case AllocateMode::kAllocate:
      end = ReserveHoles(transaction, file, offset, end);
      break;
    case AllocateMode::kPunchHole:
      PunchHole(transaction, file, offset, end);
      break;
    case AllocateMode::kZeroRange:
      ZeroRange(transaction, file, offset, end);
      break;
  }
  Urgency urgency = options.mode == AllocateMode::kPunchHole ? Urgency::kFree : Urgency::kRearrange;
  if (file.attributes().sectors() > sectors_before) urgency = Urgency::kGrow;
  if (!options.keep_size && end > file.attributes().size_bytes) ResizeFile(transaction, file, end);
  NoteWrite(operation, transaction, caller, file, options.clear_setid);
  transaction.Apply(urgency);
  return end;
}

// Calls `piece` with the count of bytes done so far, until it returns 0 or all are done. If any
// piece but the first throws, returns a short count.
template <typename Piece>
uint64_t InPieces(uint64_t total_bytes, const Piece& piece) {
  uint64_t done = 0;
  try {
    for (uint64_t step = piece(done); step != 0; step = done < total_bytes ? piece(done) : 0) {
      done += step;
    }
  } catch (const std::exception&) {
    if (done == 0) throw;
  }
  return done;
}

// Returns how many of the bytes can be copied. Throws if the copy is not allowed at all.
uint64_t ClampCopy(VolumeCore& volume, FilePosition from, FilePosition to, uint64_t length_bytes) {
  return Operate(volume, Intent::kChange, [&](const Operation& operation) -> uint64_t {
    const uint64_t size = operation.GetFile(from.file).attributes().size_bytes;
    operation.GetFile(to.file);
    length_bytes = std::min(length_bytes, SaturatingSub(size, from.offset));
    if (length_bytes == 0) return 0;
    if (to.offset >= kMaxFileBytes) FailTooLarge();
    length_bytes = std::min(length_bytes, kMaxFileBytes - to.offset);
    if (from.file == to.file && from.offset < to.offset + length_bytes &&
        to.offset < from.offset + length_bytes) {
      Fail(EINVAL, "a copy cannot overlap its source");
    }
    return length_bytes;
  });
}

}  // namespace

size_t Volume::Read(InodeNumber file, uint64_t offset, std::span<char> out) {
  PendingRead read = Operate(*core_, Intent::kInspect, [&](const Operation& operation) {
    Inode& inode = operation.GetFile(file);
    if (!out.empty()) {
      const Cancellation::Scope upkeep(nullptr);  // The read can still be cancelled after this.
      operation.NoteAccess(inode);
    }
    PendingRead pending(operation.reader(), inode, offset, out);
    ++operation.stats().reads;
    operation.stats().read_bytes += pending.size();
    return pending;
  });
  read.Finish();
  return read.size();
}

size_t Volume::Write(const Caller& caller, InodeNumber file, uint64_t offset,
                     std::string_view bytes, WriteOptions options) {
  return InPieces(bytes.size(), [&](uint64_t done) {
    return WritePiece(*core_, caller, {file, offset + done}, bytes.substr(done), options);
  });
}

void Volume::Allocate(const Caller& caller, InodeNumber file, uint64_t offset,
                      uint64_t length_bytes, AllocateOptions options) {
  if (length_bytes == 0) Fail(EINVAL, "the range is empty");
  if (offset > kMaxFileBytes || length_bytes > kMaxFileBytes - offset) FailTooLarge();
  const uint64_t end = offset + length_bytes;

  Operate(*core_, Intent::kChange, [&](const Operation& operation) {
    Inode& inode = operation.GetFile(file);
    if (options.mode == AllocateMode::kPunchHole) {
      options.keep_size = true;
    } else {
      store().RequireRoom(BytesToReserve(operation.reader(), inode, offset, end));
    }
    uint64_t at = AllocatePiece(operation, caller, inode, offset, end, options);
    const NoWait no_wait(false);  // No other operation may come between the pieces.
    while (at < end) at = AllocatePiece(operation, caller, inode, at, end, options);
  });
}

std::optional<uint64_t> Volume::Seek(InodeNumber file, uint64_t offset, SeekTarget target) {
  using Offset = std::optional<uint64_t>;
  return Operate(*core_, Intent::kInspect, [&](const Operation& operation) -> Offset {
    const Inode& inode = operation.GetFile(file);
    if (offset >= inode.attributes().size_bytes) return std::nullopt;
    if (target == SeekTarget::kData) return FindData(operation.reader(), inode, offset);
    return FindHole(operation.reader(), inode, offset);
  });
}

uint64_t Volume::Copy(const Caller& caller, FilePosition from, FilePosition to,
                      uint64_t length_bytes, WriteOptions options) {
  if (options.append) Fail(EBADF, "a copy cannot append");
  length_bytes = ClampCopy(*core_, from, to, length_bytes);
  if (length_bytes == 0) return 0;

  std::string buffer;
  return InPieces(length_bytes, [&](uint64_t done) -> uint64_t {
    if (done > 0) Cancellation::NoteProgress(done);
    const uint64_t source = from.offset + done;
    const uint64_t end = from.offset + length_bytes;
    const uint64_t data = std::min(Seek(from.file, source, SeekTarget::kData).value_or(end), end);
    if (data > source) {
      Operate(*core_, Intent::kChange, [&](const Operation& operation) {
        AllocatePiece(operation, caller, operation.GetFile(to.file), to.offset + done,
                      to.offset + (data - from.offset),
                      {.mode = AllocateMode::kPunchHole, .clear_setid = options.clear_setid});
      });
      return data - source;
    }
    const uint64_t hole = std::min(Seek(from.file, source, SeekTarget::kHole).value_or(end), end);
    buffer.resize(std::clamp<uint64_t>(hole - source, 1, atomic_write_bytes()));
    buffer.resize(Read(from.file, source, buffer));
    return Write(caller, to.file, to.offset + done, buffer, options);
  });
}

}  // namespace epsfs

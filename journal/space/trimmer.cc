#include "journal/space/trimmer.h"

namespace epsfs {
namespace {

constexpr uint64_t kDiscardPieceBytes = 128 * kMiB;  // Writers wait for one piece at most.
// Freed space is often reused at once, which would waste a discard.
constexpr Duration kDiscardDelay = std::chrono::seconds(2);

}  // namespace

Trimmer::Trimmer(const Parts& parts, bool automatic)
    : parts_(parts),
      automatic_(automatic),
      job_(parts.environment, [this] { TrimIfAutomatic(); }) {}

uint64_t Trimmer::Trim(Extent range, Findings* progress) {
  uint64_t bytes = 0;
  for (Extent piece{.offset = range.offset};; bytes += piece.bytes) {
    const uint64_t total_bytes = parts_.allocator.total_bytes();
    if (progress != nullptr)
      progress->Progress("trimming", std::min(piece.end(), total_bytes), total_bytes);
    const WriteTurn::Holder turn(parts_.write_turn);
    const Lock lock(parts_.write_mutex);
    piece = parts_.allocator.LendForDiscard(Extent::Between(piece.end(), range.end()),
                                            kDiscardPieceBytes,
                                            parts_.admission.KeepBytes(Urgency::kFree));
    if (piece.bytes == 0) return bytes;
    try {
      parts_.device.Discard(piece.offset, piece.bytes);
    } catch (...) {
      parts_.allocator.Free(piece);
      throw;
    }
    parts_.allocator.ReturnDiscarded(piece);
  }
}

void Trimmer::TrimIfAutomatic() {
  try {
    if (automatic_) Trim();
  } catch (const std::exception& error) {
    automatic_ = false;
    parts_.environment.Report("{}; no longer trying to", error.what());
  }
}

void Trimmer::NoteFreed() {
  if (automatic_) job_.Schedule(kDiscardDelay);
}

void Trimmer::SetAutomatic(bool automatic) {
  automatic_ = automatic;
  NoteFreed();
}

void Trimmer::Finish() {
  job_.Stop();
  TrimIfAutomatic();
  automatic_ = false;
}

}  // namespace epsfs

#include "journal/draft.h"

namespace epsfs {

Draft::Draft(const Geometry& geometry)
    : buffers_{{RootBuffer(Index::kMetadata, geometry.segment_bytes),
                RootBuffer(Index::kData, geometry.segment_bytes)}} {}

Batch Draft::WithoutMoves(const Batch& batch, std::span<const Moved> moved) {
  Batch spelled;
  for (size_t i = 0; i < moved.size(); ++i) {
    const Batch::Rename& move = batch.moves()[i];
    spelled.Rangecast(move.index, KeyRange::WithPrefix(move.from));
    for (const Cell& cell : moved[i].cells) spelled.Insert(move.index, cell.key(), cell.value());
  }
  spelled.AppendChanges(batch);
  return spelled;
}

void Draft::Add(const Batch& batch) {
  LogGroup no_log;
  for (const auto& [index, action] : batch.changes()) {
    if (const auto* point = std::get_if<Batch::Point>(&action)) {
      buffers_[index].Put(point->cell, RecordNumber::kNone, no_log);
    } else if (const auto* cast = std::get_if<Batch::Cast>(&action)) {
      buffers_[index].Rangecast(cast->range, no_log);
    }
  }
  batch_.AppendChanges(batch);
}

}  // namespace epsfs

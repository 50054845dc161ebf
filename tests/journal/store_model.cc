#include "tests/journal/store_model.h"

#include <fmt/format.h>

#include "base/codec.h"
#include "betree/segment.h"

namespace epsfs {
namespace {

using Map = std::map<std::string, std::string>;

void ApplyPoint(const Cell& cell, Map& map) {
  const std::string key(cell.key());
  if (cell.kind() == MessageKind::kInsert) {
    map[key] = cell.value();
  } else if (cell.kind() == MessageKind::kDelete) {
    map.erase(key);
  } else {
    Decoder in(cell.value(), "a patch");
    const size_t offset = in.Varint();
    const std::string_view bytes = in.String();
    std::string& value = map[key];
    value.resize(std::max(value.size(), offset + bytes.size()));
    value.replace(offset, bytes.size(), bytes);
  }
}

}  // namespace

void ApplyToModel(const Batch& batch, StoreModel& model) {
  for (const auto& [index, move] : batch.moves()) {
    const auto& [from, to] = move;
    Map& map = model[index];
    for (auto it = map.lower_bound(from); it != map.end() && it->first.starts_with(from);
         it = map.lower_bound(from)) {
      auto entry = map.extract(it);
      entry.key().replace(0, from.size(), to);
      map.insert(std::move(entry));
    }
  }
  for (const Batch::Change& change : batch.changes()) {
    Map& map = model[change.index];
    if (const auto* point = std::get_if<Batch::Point>(&change.action)) {
      ApplyPoint(point->cell, map);
    } else if (const auto* cast = std::get_if<Batch::Cast>(&change.action)) {
      map.erase(map.lower_bound(cast->range.begin), map.lower_bound(cast->range.end));
    } else if (const auto* run = std::get_if<Batch::PackedRun>(&change.action)) {
      run->packed->ForEachMessage([&](const Message& insert) { ApplyPoint(Cell(insert), map); });
    }
  }
}

StoreModel DumpStore(const Store& store) {
  StoreModel dump;
  for (const Index index : kIndexes) {
    for (Cursor cursor = store.reader().Scan(index, KeyRange::All()); cursor.Next();) {
      dump[index].emplace_hint(dump[index].end(), cursor.key(), cursor.value());
    }
  }
  return dump;
}

Geometry TinyGeometry(Random& random, uint64_t spare_bytes) {
  Geometry geometry{.log_bytes = 256 * kKiB << random.Below(2),
                    .segment_bytes = uint64_t{256} << random.Below(4),
                    .fanout = random.Between(4, 8)};
  geometry.node_bytes = geometry.segment_bytes * random.Between(4, 24);
  geometry.volume_bytes = RoundUp(
      (4 * kMiB) + geometry.log_bytes + (16 * geometry.node_bytes) + spare_bytes, kBlockBytes);
  return geometry;
}

BatchMaker::BatchMaker(Random& random, uint64_t segment_bytes)
    : random_(random),
      segment_bytes_(segment_bytes),
      folders_(random.Between(3, 24)),
      keys_(random.Between(40, 400)),
      value_bytes_(random.Between(16, 1200)),
      cast_odds_(random.Between(8, 200)) {}

std::string BatchMaker::KeyOf(const std::string& folder, uint64_t number) {
  return fmt::format("{}{:04}", folder, number);
}

std::string BatchMaker::AnyFolder() {
  const uint64_t folder = random_.Below(folders_);
  return fmt::format("{:02}{}/", folder, std::string(folder % 5 * 9, 'x'));
}

std::string BatchMaker::AnyValue(size_t size) {
  return random_.OneIn(3) ? std::string(size, static_cast<char>(random_.Next()))
                          : random_.Bytes(size);
}

KeyRange BatchMaker::AnyRange() {
  if (random_.OneIn(6)) return KeyRange::WithPrefix(AnyFolder());
  const std::string folder = AnyFolder();
  const uint64_t first = random_.Below(keys_);
  if (random_.OneIn(20)) return {.begin = KeyOf(folder, first), .end = AnyKey()};
  return {.begin = KeyOf(folder, first), .end = KeyOf(folder, first + random_.Skewed(keys_))};
}

void BatchMaker::AddMove(Index index, const StoreModel& model, Batch& batch) {
  const std::string from = AnyFolder();
  const std::string to = AnyFolder();
  const auto occupant = model[index].lower_bound(to);
  if (from != to && (occupant == model[index].end() || !occupant->first.starts_with(to))) {
    batch.Move(index, from, to);
  }
}

void BatchMaker::AddRun(Index index, Batch& batch) {
  const std::string folder = AnyFolder();
  const uint64_t first = random_.Below(keys_);
  const uint64_t count = random_.Between(1, 60);
  for (uint64_t i = 0; i < count; ++i) {
    if (random_.OneIn(200)) continue;  // Late binding must then be declined.
    if (random_.OneIn(8)) {
      batch.Patch(index, KeyOf(folder, first + i), 0, AnyValue(value_bytes_));
    } else {
      batch.Insert(index, KeyOf(folder, first + i), AnyValue(value_bytes_));
    }
  }
  batch.BindLate(index, {.begin = KeyOf(folder, first), .end = KeyOf(folder, first + count)}, count,
                 value_bytes_);
}

void BatchMaker::AddPackedRun(Index index, Batch& batch) {
  const std::string folder = AnyFolder();
  const uint64_t first = random_.Below(keys_);
  const bool compressible = random_.OneIn(2);
  std::vector<Cell> cells(random_.Between(1, 60));
  std::vector<Message> inserts;
  for (Cell& cell : cells) {
    const std::string value = compressible ? AnyValue(value_bytes_) : random_.Bytes(value_bytes_);
    cell = Cell({.key = KeyOf(folder, first + inserts.size()), .value = value});
    inserts.push_back(cell.message());
  }
  batch.InsertRun(index,
                  {.begin = KeyOf(folder, first), .end = KeyOf(folder, first + cells.size())},
                  inserts, segment_bytes_);
}

Batch BatchMaker::Next(const StoreModel& model) {
  Batch batch;
  const auto any_index = [&] { return random_.OneIn(3) ? Index::kMetadata : Index::kData; };
  if (random_.OneIn(6)) AddMove(any_index(), model, batch);
  if (random_.OneIn(8))
    random_.OneIn(3) ? AddPackedRun(any_index(), batch) : AddRun(any_index(), batch);
  for (uint64_t changes = random_.Skewed(12); changes > 0; --changes) {
    if (random_.OneIn(cast_odds_)) {
      batch.Rangecast(any_index(), AnyRange());
      batch.ExpectGarbage(random_.Skewed(kMiB));
    } else if (random_.OneIn(6)) {
      batch.Delete(any_index(), AnyKey());
    } else if (random_.OneIn(3)) {
      const size_t offset = random_.Below(value_bytes_);
      batch.Patch(any_index(), AnyKey(), offset, AnyValue(random_.Skewed(value_bytes_ - offset)));
    } else {
      batch.Insert(any_index(), AnyKey(), AnyValue(random_.Skewed(value_bytes_)));
    }
  }
  return batch;
}

}  // namespace epsfs

#include "journal/checkpoint/catalog.h"

#include <algorithm>

#include "base/error.h"

namespace epsfs {

Snapshot Snapshot::Decode(Decoder& in, size_t most_name_bytes) {
  Snapshot snapshot{.name = std::string(in.Raw(in.Varint(most_name_bytes)))};
  for (uint8_t& byte : snapshot.uuid) byte = in.Byte();
  snapshot.taken = {.seconds = in.SignedVarint(),
                    .nanoseconds = static_cast<uint32_t>(in.Varint(999'999'999))};
  return snapshot;
}

void Snapshot::Encode(Encoder& out) const {
  out.String(name);
  for (const uint8_t byte : uuid) out.Byte(byte);
  out.SignedVarint(taken.seconds);
  out.Varint(taken.nanoseconds);
}

Catalog Catalog::Decode(std::string_view raw) {
  Decoder in(raw, "the catalog of snapshots");
  Catalog catalog{.last_id = static_cast<uint32_t>(in.Varint(kSnapshotIdLimit - 1))};
  for (size_t count = in.Varint(kMaxSnapshots + 1); count > 0; --count) {
    Entry entry{Snapshot::Decode(in, kMaxSnapshotNameBytes)};
    entry.id = SnapshotId{static_cast<uint32_t>(in.Varint(kSnapshotIdLimit - 1))};
    entry.checkpoint = CheckpointNumber{in.Varint()};
    for (Pointer& crown : entry.crowns) crown = Pointer::Decode(in);
    in.Require(entry.id != SnapshotId{} && catalog.restore_point() == nullptr &&
                   entry.checkpoint > catalog.newest_checkpoint(),
               "its snapshots are out of order");
    catalog.entries.push_back(std::move(entry));
  }
  for (size_t count = in.Count(); count > 0; --count) {
    catalog.lost_segments.insert({in.Varint(), in.Fixed<uint64_t>()});
  }
  in.RequireDone();
  return catalog;
}

std::string Catalog::Encode() const {
  std::string raw;
  Encoder out(raw);
  out.Varint(last_id);
  out.Varint(entries.size());
  for (const Entry& entry : entries) {
    entry.Encode(out);
    out.Varint(static_cast<uint32_t>(entry.id));
    out.Varint(static_cast<uint64_t>(entry.checkpoint));
    for (const Pointer& crown : entry.crowns) crown.Encode(out);
  }
  out.Varint(lost_segments.size());
  for (const auto& [address, checksum] : lost_segments) {
    out.Varint(address);
    out.Fixed(checksum);
  }
  return raw;
}

size_t Catalog::Find(std::string_view name) const {
  const auto found = std::ranges::find(entries, name, &Entry::name);
  if (found == entries.end()) Fail(ENOENT, "there is no snapshot '{}'", name);
  return found - entries.begin();
}

bool Catalog::Has(std::string_view name) const {
  return std::ranges::find(entries, name, &Entry::name) != entries.end();
}

void Catalog::Add(Entry entry) {
  do {
    last_id = (last_id % (kSnapshotIdLimit - 1)) + 1;
    entry.id = SnapshotId{last_id};
  } while (std::ranges::find(entries, entry.id, &Entry::id) != entries.end());
  entries.push_back(std::move(entry));
}

}  // namespace epsfs

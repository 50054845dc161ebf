// The holes of a file that have space set aside, as fallocate(2) asks. Each range of them has a key
// in the metadata index; two may touch. The census counts them all, and the store keeps that much
// from other writers.
#pragma once

#include <optional>
#include <span>

#include "zones/holes.h"

namespace epsfs {

// What is set aside for a block: its bytes, and its share of keys and nodes.
inline constexpr uint64_t kReservedBlockBytes = kFileBlockBytes + 64;

// How many of the blocks are reserved.
uint64_t CountReserved(const StoreReader& store, const Inode& file, BlockRange blocks);
// Makes `reserved`, which must be holes among `blocks`, the only ones of them that are. A
// transaction can do this once for a file.
void SetReserved(Transaction& transaction, Inode& file, BlockRange blocks,
                 std::span<const BlockRange> reserved = {});

// For a check. The count of all reserved blocks, or none if two ranges overlap or one is no hole.
std::optional<uint64_t> CountSoundReserved(const StoreReader& store, const Inode& file);

}  // namespace epsfs

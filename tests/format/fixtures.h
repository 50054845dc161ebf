// The files in v1/, which every later epsfs must read, and what they are compared by.
//
//   clean.img.zst      a closed volume, with the snapshots monday and tuesday
//   replay.img.zst     a volume whose log needs replay
//   receiving.img.zst  a replica of monday that lost its power while receiving tuesday
//   monday.stream      that whole snapshot
//   tuesday.stream     its difference from monday
//   NAME.txt           the listing of that volume or snapshot
//
// Each feature has a folder beside v1/, and its fixtures are named like kPagedReplica.
#pragma once

#include <memory>
#include <set>
#include <string>

#include "fs/volume.h"
#include "storage/devices/ram_device.h"

namespace epsfs {

inline constexpr uint64_t kFixtureBytes = kMinVolumeBytes;
// A volume with small regions that has received both streams.
inline constexpr std::string_view kPagedReplica = "../paged_space_map/replica.img.zst";

std::string LoadFixture(std::string_view name);
void SaveFixture(std::string_view name, std::string_view bytes);
// zstd(1) turns these into ordinary images.
std::unique_ptr<RamDevice> LoadImage(std::string_view name);
void SaveImage(std::string_view name, Device& device);

// Gives the bytes, which must outlive it.
ByteSource SourceOfBytes(std::string_view bytes);

// A line for each name, with all that a user can learn of its file.
std::string ListFiles(Volume& volume);
// The same, after the volume's own facts, its snapshots and its orphans.
std::string ListVolume(Volume& volume);

// A phrase for each part of the format that the volume's trees and log use.
std::set<std::string> PartsUsedBy(Device& device);

}  // namespace epsfs

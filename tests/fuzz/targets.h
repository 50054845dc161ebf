// The fuzz targets. Each takes any bytes and returns whether they were sound. Whatever else it does
// is a bug: a crash, a failed assertion, a hang, or an exception.
#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <set>
#include <string>
#include <string_view>

#include "base/error.h"

namespace epsfs {

// The superblocks, manifest, space map and log frames of a sparse image.
bool FuzzLayout(std::string_view input);

// The first byte of an input says what the rest is.
enum class TreePart : uint8_t { kNode, kSegment, kLogGroup };
bool FuzzTree(std::string_view input);

enum class SchemaPart : uint8_t { kMetadataKey, kDataKey, kEntry, kHome, kCensus, kAcl };
bool FuzzSchema(std::string_view input);

// Opens, walks, checks and changes the volume on a sparse image.
bool FuzzImage(std::string_view input);

// Receives a send stream into an empty volume, and checks what that makes.
bool FuzzStream(std::string_view input);

struct FuzzTarget {
  std::string_view name;
  bool (*run)(std::string_view input);
  bool takes_image = false;
};

inline constexpr std::array<FuzzTarget, 5> kFuzzTargets{
    {{.name = "layout", .run = FuzzLayout, .takes_image = true},
     {.name = "tree", .run = FuzzTree},
     {.name = "schema", .run = FuzzSchema},
     {.name = "stream", .run = FuzzStream},
     {.name = "image", .run = FuzzImage, .takes_image = true}}};

// Sound inputs, by the name of their target. It makes small volumes and takes them apart.
using FuzzSeeds = std::map<std::string_view, std::set<std::string>>;
FuzzSeeds GrowFuzzSeeds();

// False if `work` throws an Error, which is the one right way to refuse an input.
template <typename Work>
bool Succeeds(const Work& work) {
  try {
    work();
  } catch (const Error&) {
    return false;
  }
  return true;
}

}  // namespace epsfs

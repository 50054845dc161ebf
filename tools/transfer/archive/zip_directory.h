// The directory at the end of a zip archive. libarchive reads it too, but it normalises names,
// takes every backslash for a slash, and invents modes, and it does not say what the zip held.
#pragma once

#include <epsfs/status.h>

#include <optional>
#include <string>
#include <vector>

#include "tools/transfer/archive/streams.h"

namespace epsfs::tools {

struct ZipEntry {
  std::string name;
  bool name_is_marked_utf8 = false;
  bool from_windows = false;
  uint32_t mode = 0;  // With the type, unless only a slash at the end of the name can tell.
  uint32_t checksum = 0;
  bool names_owner = false;
  std::optional<FileTime> modified;  // Only where libarchive would miss or misread it.
  uint64_t offset = 0;               // Of its header in the file.
};

// Every position is from the start of the file.
struct ZipDirectory {
  uint64_t origin = 0;  // What the offsets in the archive count from.
  uint64_t start = 0;   // Of the first member. What lies before it is no part of the archive.
  uint64_t comment = 0;
  uint64_t end = 0;
  std::vector<ZipEntry> entries;  // By offset.
};

// Of the last zip archive that ends at `limit` or shortly before, if there is one. Throws if the
// directory is damaged.
std::optional<ZipDirectory> FindZipDirectory(const FileStream& file, uint64_t limit);

}  // namespace epsfs::tools

// Reads zip archives, whose members are listed in a directory at the end. We parse that directory
// ourselves, since libarchive normalises names, takes backslashes for slashes, and invents modes.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "tools/transfer/archive/streams.h"
#include "tools/transfer/transfer.h"

namespace epsfs::tools {

struct ZipEntry {
  std::string name;
  bool name_is_marked_utf8 = false;
  bool from_windows = false;
  uint32_t mode = 0;  // Includes the file type, if the zip records one.
  uint32_t checksum = 0;
  bool names_owner = false;
  std::optional<FileTime> modified;  // Set only if libarchive would miss or misread the time.
  uint64_t offset = 0;               // Where the member's header lies in the file.
};

// Every position is from the start of the file.
struct ZipDirectory {
  uint64_t origin = 0;  // What the offsets in the archive count from.
  uint64_t start = 0;   // The first member. What lies before it is no part of the archive.
  uint64_t comment = 0;
  uint64_t end = 0;
  std::vector<ZipEntry> entries;  // By offset.
};

// Finds the last zip archive that ends at `limit` or shortly before, if there is one. Throws if its
// directory is damaged.
std::optional<ZipDirectory> FindZipDirectory(const FileStream& file, uint64_t limit);

// Whether a file that starts with `bytes` is meant to be a zip archive.
bool StartsLikeZip(std::string_view bytes);

// Returns none unless the file, which must not be a pipe, ends with a zip archive. `name` and
// `charset` are as for ArchiveSource.
std::unique_ptr<Source> ZipSource(std::shared_ptr<const FileStream> file, std::string name,
                                  const std::string& charset);

}  // namespace epsfs::tools

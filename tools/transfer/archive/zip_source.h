// The source for zip archives, which are read from the directory at their end.
#pragma once

#include <memory>
#include <string>

#include "tools/transfer/archive/streams.h"
#include "tools/transfer/transfer.h"

namespace epsfs::tools {

// Whether a file that starts with those bytes is meant to be a zip archive.
bool StartsLikeZip(std::string_view bytes);

// None unless the file ends with a zip archive. It must be no pipe. `name` and `charset` are those
// of ArchiveSource.
std::unique_ptr<Source> ZipSource(std::shared_ptr<const FileStream> file, std::string name,
                                  const std::string& charset);

}  // namespace epsfs::tools

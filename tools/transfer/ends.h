// The sources and sinks that there are. Each throws as it is made if it cannot work.
#pragma once

#include <epsfs/files.h>

#include <memory>

#include "base/environment.h"
#include "base/file_descriptor.h"
#include "tools/transfer/transfer.h"

namespace epsfs::tools {

// A directory's contents, or any other file under that name.
std::unique_ptr<Source> VolumeSource(Handle top, std::string name);
// It leaves out the image at `volume`, should that be in the tree.
std::unique_ptr<Source> FolderSource(const std::string& path, const std::string& volume);
// tar, cpio or zip, compressed or not. `name` is for messages. `charset`, unless it is empty, is
// iconv's name for the character set of the names that a zip does not mark as UTF-8.
std::unique_ptr<Source> ArchiveSource(FileDescriptor file, const std::string& name,
                                      const std::string& charset);

// It takes members in any order, with any paths, and keeps them all below `top`.
std::unique_ptr<Sink> VolumeSink(Directory top, Shortfall shortfall);
// Passes members on to `sink` without what can differ between two copies of one tree, so that mkfs
// makes the same image from both. A modification time after `epoch` becomes `epoch`, and the access
// time equals the modification time. Extended attributes are sorted by name. Contents are cut into
// pieces at fixed offsets, and each block of zeros becomes a hole.
std::unique_ptr<Sink> ReproducibleSink(std::unique_ptr<Sink> sink, Timestamp epoch);

// The rest take the members of a VolumeSource only. Without `overwrite` they refuse to replace
// anything, and they never replace the image at `volume`.
struct Destination {
  std::string path;
  bool overwrite = false;
  std::string volume;
  Shortfall shortfall;
  Warning warning;
};
std::unique_ptr<Sink> FolderSink(const Destination& destination);
// The path's ending, in either case, gives the format, and "-" is a tar stream on standard output.
// An archive appears only once it is whole.
std::unique_ptr<Sink> ArchiveSink(const Destination& destination);
bool IsArchiveName(std::string_view path);

}  // namespace epsfs::tools

// Makes the sources and sinks for Transfer. Each function throws if its source or sink cannot work.
#pragma once

#include <epsfs/files.h>

#include <memory>

#include "base/environment.h"
#include "base/file_descriptor.h"
#include "tools/transfer/transfer.h"

namespace epsfs::tools {

// Reads the contents of a volume's directory or, if `top` is any other file, that file as `name`.
std::unique_ptr<Source> VolumeSource(Handle top, std::string name);
// Reads a directory of the host, without the image file at `volume` if that lies in the tree.
std::unique_ptr<Source> FolderSource(const std::string& path, const std::string& volume);
// Reads tar, cpio or zip. `name` is for messages. `charset`, unless it is empty, is iconv's name
// for the character set of the names that a zip does not mark as UTF-8.
std::unique_ptr<Source> ArchiveSource(FileDescriptor file, const std::string& name,
                                      const std::string& charset);

// Writes into a volume. Members may come in any order and with any path, but all stay below `top`.
std::unique_ptr<Sink> VolumeSink(Directory top, Shortfall shortfall);
// Passes members on to `sink` without what can differ between two copies of one tree, so that mkfs
// makes the same image from both. A modification time after `epoch` becomes `epoch`, and the access
// time equals the modification time. Extended attributes are sorted by name. Contents are cut into
// pieces at fixed offsets, and each block of zeros becomes a hole.
std::unique_ptr<Sink> ReproducibleSink(std::unique_ptr<Sink> sink, Timestamp epoch);

// The sinks below write to the host, and trust their paths, so the source must be a VolumeSource.
// Without `overwrite` they replace nothing, and they never replace the image at `volume`.
struct Destination {
  std::string path;
  bool overwrite = false;
  std::string volume;
  Shortfall shortfall;
  Warning warning;
};
std::unique_ptr<Sink> FolderSink(const Destination& destination);
// The path's ending, in small letters or capitals, gives the format. "-" is a tar stream on
// standard output. An archive gets its name only once it is whole.
std::unique_ptr<Sink> ArchiveSink(const Destination& destination);
bool IsArchiveName(std::string_view path);

}  // namespace epsfs::tools

// The system calls that loads make on a mounted filesystem. Each throws an Error if it fails.
#pragma once

#include <string>
#include <string_view>

#include "base/file_descriptor.h"

namespace epsfs::bench {

FileDescriptor Open(int directory, const std::string& path, int flags);
FileDescriptor OpenParent(const std::string& path);
void WriteAll(const FileDescriptor& file, std::string_view bytes);
// Returns the file, still open.
FileDescriptor WriteNewFile(int directory, const std::string& path, std::string_view bytes);
std::string ReadWholeFile(const std::string& path);
void Rename(const std::string& from, const std::string& to);
void Unlink(int directory, const std::string& path);
// Calls fsync, on a file or a directory.
void Sync(const FileDescriptor& file);

// A directory of a mounted filesystem, as a target for CreateFiles.
class MountedTarget {
 public:
  explicit MountedTarget(const std::string& root);

  FileDescriptor EnsureDirectory(const std::string& path) const;
  static void WriteFile(const FileDescriptor& directory, const std::string& name,
                        std::string_view bytes);
  // Makes the whole filesystem durable.
  void Sync() const;

 private:
  FileDescriptor root_;
};

}  // namespace epsfs::bench

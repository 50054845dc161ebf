// One file on its way from a source to a sink.
#pragma once

#include <epsfs/status.h>
#include <sys/stat.h>

#include <functional>
#include <string>
#include <string_view>
#include <vector>

namespace epsfs::tools {

struct Xattr {
  std::string name;
  std::string value;
};

struct ByteRange {
  uint64_t offset = 0;
  uint64_t length_bytes = 0;
};

struct Member {
  std::string path;  // From the top, which is ".". An archive's is as it was found, and untrusted.
  uint32_t type = 0;
  StatusChanges status;
  uint64_t size_bytes = 0;
  uint64_t device = 0;
  std::string target;         // Of a symlink.
  std::string first_path;     // Of a hard link: the earlier member that is the same file.
  std::vector<Xattr> xattrs;  // With the ACLs, in Linux's encoding.

  // An archive gives none of these.
  uint64_t inode = 0;
  uint32_t links = 1;
  std::vector<ByteRange> data;  // What is no hole.
};

// Takes a file that was left out, or that arrived without some attribute, and the reason.
using Shortfall = std::function<void(std::string_view path, std::string_view reason)>;

// Takes a sentence about a change or a doubt that does not make the copy a failure. The same
// sentence may come many times.
using Warning = std::function<void(const std::string& sentence)>;

// Which file of the host something is.
struct HostFile {
  static HostFile Of(const struct stat& status) { return {status.st_dev, status.st_ino}; }
  friend auto operator<=>(const HostFile&, const HostFile&) = default;

  uint64_t filesystem = 0;
  uint64_t inode = 0;
};

}  // namespace epsfs::tools

// A source that walks a tree, of the host or of a volume, depth first and in byte order.
#pragma once

#include <memory>

#include "tools/transfer/host.h"
#include "tools/transfer/transfer.h"

namespace epsfs::tools {

// A file or directory in the tree that is walked. A node's parent outlives the node.
class TreeNode {
 public:
  TreeNode(const FileStatus& status, uint64_t filesystem)
      : status_(status), filesystem_(filesystem) {}
  virtual ~TreeNode() = default;

  const FileStatus& status() const { return status_; }
  HostFile identity() const { return {filesystem_, status_.inode}; }

  virtual std::vector<Xattr> Xattrs() = 0;
  virtual std::string Target() = 0;

  virtual std::vector<std::string> SortedNames() = 0;
  // Returns none for a file that is to be left out silently.
  virtual std::unique_ptr<TreeNode> Child(const std::string& name) = 0;

  // These behave as the members of File (epsfs/files.h) with the same names.
  virtual size_t Read(uint64_t offset, std::span<char> out) = 0;
  virtual std::optional<uint64_t> FindData(uint64_t offset) = 0;
  virtual std::optional<uint64_t> FindHole(uint64_t offset) = 0;

 private:
  const FileStatus status_;
  const uint64_t filesystem_;
};

// `name` becomes the path of the member that stands for `top`.
std::unique_ptr<Source> TreeSource(std::unique_ptr<TreeNode> top, std::string name);

}  // namespace epsfs::tools

#include "tools/transfer/ends.h"
#include "tools/transfer/tree_source.h"

namespace epsfs::tools {
namespace {

class VolumeNode final : public TreeNode {
 public:
  explicit VolumeNode(Handle handle) : TreeNode(handle.Status(), 0) {
    if (S_ISREG(status().mode)) {
      handle_ = &file_.emplace(std::move(handle));
    } else if (S_ISDIR(status().mode)) {
      handle_ = &directory_.emplace(std::move(handle));
    } else {
      handle_ = &other_.emplace(std::move(handle));
    }
  }

  std::vector<Xattr> Xattrs() override {
    std::vector<Xattr> xattrs;
    for (const std::string& name : handle_->ListXattrs()) {
      xattrs.push_back({name, handle_->GetXattr(name).value()});
    }
    return xattrs;
  }
  std::string Target() override { return handle_->ReadSymlink(); }

  std::vector<std::string> SortedNames() override {
    std::vector<std::string> names;
    for (ListedName& listed : directory_->List()) names.push_back(std::move(listed.name));
    return names;
  }
  std::unique_ptr<TreeNode> Child(const std::string& name) override {
    return std::make_unique<VolumeNode>(directory_->Find(name).value());
  }

  size_t Read(uint64_t offset, std::span<char> out) override { return file_->Read(offset, out); }
  std::optional<uint64_t> FindData(uint64_t offset) override { return file_->FindData(offset); }
  std::optional<uint64_t> FindHole(uint64_t offset) override { return file_->FindHole(offset); }

 private:
  std::optional<File> file_;
  std::optional<Directory> directory_;
  std::optional<Handle> other_;
  const Handle* handle_;  // Points to whichever of the three members above is set.
};

}  // namespace

std::unique_ptr<Source> VolumeSource(Handle top, std::string name) {
  auto node = std::make_unique<VolumeNode>(std::move(top));
  if (S_ISDIR(node->status().mode)) name = ".";
  return TreeSource(std::move(node), std::move(name));
}

}  // namespace epsfs::tools

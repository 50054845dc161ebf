#include "tools/transfer/tree_source.h"

#include <map>

#include "base/error.h"

namespace epsfs::tools {
namespace {

// What a file counts for in the progress besides its contents, as in a tar archive.
constexpr uint64_t kBytesPerMember = 512;

std::vector<ByteRange> DataRanges(TreeNode& node) {
  const uint64_t size = node.status().size_bytes;
  if (size == 0) return {};
  if (node.status().allocated_bytes >= size) return {{0, size}};
  std::vector<ByteRange> ranges;
  for (uint64_t start = node.FindData(0).value_or(size); start < size;) {
    const uint64_t end = std::clamp(node.FindHole(start).value_or(size), start + 1, size);
    ranges.push_back({start, end - start});
    start = node.FindData(end).value_or(size);
  }
  return ranges;
}

class TreeWalk final : public Source {
 public:
  TreeWalk(std::unique_ptr<TreeNode> top, std::string name)
      : top_(std::move(top)), name_(std::move(name)) {}

  uint64_t Measure(const std::function<void()>& tick) override {
    uint64_t bytes = 0;
    Walk(
        [&](TreeNode& node, const std::string& /*path*/) {
          const FileStatus& status = node.status();
          bytes += kBytesPerMember;
          if (S_ISREG(status.mode)) bytes += std::min(status.size_bytes, status.allocated_bytes);
        },
        [](const std::string& /*path*/, const char* /*reason*/) {}, tick);
    return bytes;
  }

  void Send(Feed& feed) override {
    Walk([&](TreeNode& node, const std::string& path) { SendMember(node, path, feed); },
         [&](const std::string& path, const char* reason) { feed.Fault(path, reason); },
         [&] { feed.ThrowIfStopped(); });
  }

 private:
  struct Level {
    std::unique_ptr<TreeNode> directory;  // None for the top.
    std::vector<std::string> names;
    size_t prefix_bytes = 0;
    size_t next = 0;
  };

  // The walk keeps its own stack and does not recurse, since a tree may have any depth.
  void Walk(const auto& visit, const auto& fault, const auto& tick) {
    std::vector<Level> levels;
    std::string path = name_;
    const auto enter = [&](const auto& open) {
      try {
        std::unique_ptr<TreeNode> child = open();
        if (!child && !levels.empty()) return;
        TreeNode& node = child ? *child : *top_;
        visit(node, path);
        if (!S_ISDIR(node.status().mode)) return;
        std::vector<std::string> names = node.SortedNames();
        path = levels.empty() ? "" : path + '/';
        levels.push_back({std::move(child), std::move(names), path.size()});
      } catch (const std::exception& failure) {
        fault(path, failure.what());
      }
    };

    enter([] { return nullptr; });
    while (!levels.empty()) {
      tick();
      Level& level = levels.back();
      if (level.next == level.names.size()) {
        levels.pop_back();
        continue;
      }
      const std::string& name = level.names[level.next++];
      path.replace(level.prefix_bytes, std::string::npos, name);
      enter([&] { return (level.directory ? *level.directory : *top_).Child(name); });
    }
  }

  void SendMember(TreeNode& node, const std::string& path, Feed& feed) {
    const FileStatus& status = node.status();
    Member member{.path = path,
                  .type = status.mode & S_IFMT,
                  .status = {status.mode & ALLPERMS, status.uid, status.gid, status.accessed,
                             status.modified},
                  .device = status.device,
                  .inode = status.inode,
                  .links = status.links};
    feed.Advance(kBytesPerMember);
    const bool linked = status.links > 1 && !S_ISDIR(status.mode) && feed.takes_hard_links();
    if (const auto first = first_paths_.find(node.identity()); first != first_paths_.end()) {
      member.first_path = first->second;
    } else {
      member.xattrs = node.Xattrs();
      if (S_ISLNK(status.mode)) member.target = node.Target();
      if (S_ISREG(status.mode)) {
        member.size_bytes = status.size_bytes;
        member.data = DataRanges(node);
      }
    }
    const std::vector<ByteRange> ranges = member.data;
    feed.Begin(std::move(member));
    for (const ByteRange& range : ranges) SendRange(node, range, feed);
    feed.End();
    if (linked) first_paths_.try_emplace(node.identity(), path);
  }

  static void SendRange(TreeNode& node, ByteRange range, Feed& feed) {
    for (uint64_t done = 0; done < range.length_bytes;) {
      const size_t size = node.Read(range.offset + done, feed.Room(range.length_bytes - done));
      if (size == 0) Fail(EAGAIN, "it became shorter while it was being read");
      feed.Fill(range.offset + done, size);
      feed.Advance(size);
      done += size;
    }
  }

  const std::unique_ptr<TreeNode> top_;
  const std::string name_;
  std::map<HostFile, std::string> first_paths_;
};

}  // namespace

std::unique_ptr<Source> TreeSource(std::unique_ptr<TreeNode> top, std::string name) {
  return std::make_unique<TreeWalk>(std::move(top), std::move(name));
}

}  // namespace epsfs::tools

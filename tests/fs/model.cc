#include "tests/fs/model.h"

#include <algorithm>

#include "base/error.h"

namespace epsfs {
namespace {

using Node = Model::Node;

void Require(bool holds, int otherwise) {
  if (!holds) Fail(otherwise, "refused by the model");
}

Answer Pin(Node* node) {
  if (node == nullptr) return {};
  ++node->pins;
  return {.attributes = node->attributes};
}

void RequireRemovable(const Node& node, bool as_directory) {
  Require(node.attributes.is_directory() == as_directory, as_directory ? ENOTDIR : EISDIR);
  Require(node.entries.empty(), ENOTEMPTY);
}

// Shows `visit` each part of a block that the range has: the block, the part's offset in it and in
// the range, and its length.
template <typename Visit>
void ForEachPart(uint64_t offset, uint64_t length, const Visit& visit) {
  for (uint64_t done = 0; done < length;) {
    const uint64_t within = (offset + done) % kFileBlockBytes;
    const uint64_t part = std::min(length - done, kFileBlockBytes - within);
    visit((offset + done) / kFileBlockBytes, within, done, part);
    done += part;
  }
}

std::string Read(const Node& file, uint64_t offset, uint64_t length) {
  std::string bytes(std::min(length, SaturatingSub(file.attributes.size_bytes, offset)), '\0');
  ForEachPart(offset, bytes.size(),
              [&](uint64_t block, uint64_t within, uint64_t at, uint64_t size) {
                const auto found = file.blocks.find(block);
                if (found != file.blocks.end())
                  bytes.replace(at, size, found->second, within, size);
              });
  return bytes;
}

void Write(Node& file, uint64_t offset, const std::string& bytes) {
  ForEachPart(offset, bytes.size(),
              [&](uint64_t block, uint64_t within, uint64_t at, uint64_t size) {
                file.blocks.try_emplace(block, kFileBlockBytes, '\0')
                    .first->second.replace(within, size, bytes, at, size);
                file.reserved.erase(block);
              });
  file.attributes.size_bytes = std::max(file.attributes.size_bytes, offset + bytes.size());
}

// A block goes if all that the file has of it lies in the range.
void Punch(Node& file, uint64_t begin, uint64_t end) {
  for (auto it = file.blocks.begin(); it != file.blocks.end();) {
    const uint64_t start = it->first * kFileBlockBytes;
    const uint64_t stop = std::min(start + kFileBlockBytes, file.attributes.size_bytes);
    const uint64_t from = std::max(start, begin);
    const uint64_t size = SaturatingSub(std::min(stop, end), from);
    if (size != 0) it->second.replace(from - start, size, size, '\0');
    it = size == stop - start ? file.blocks.erase(it) : std::next(it);
  }
}

void Release(Node& file, uint64_t begin, uint64_t end) {
  std::erase_if(file.reserved, [&](uint64_t block) {
    return block * kFileBlockBytes >= begin && (block + 1) * kFileBlockBytes <= end;
  });
}

void Allocate(Node& file, const Action& action) {
  const uint64_t end = action.offset + action.length;
  if (action.verb == Verb::kZeroRange) Punch(file, action.offset, end);
  ForEachPart(action.offset, action.length, [&](uint64_t block, uint64_t, uint64_t, uint64_t) {
    if (!file.blocks.contains(block)) file.reserved.insert(block);
  });
  if (action.mode % 2 == 0) file.attributes.size_bytes = std::max(file.attributes.size_bytes, end);
}

std::optional<uint64_t> Seek(const Node& file, uint64_t offset, Verb verb) {
  if (offset >= file.attributes.size_bytes) return std::nullopt;
  uint64_t block = offset / kFileBlockBytes;
  if (verb == Verb::kSeekData) {
    const auto data = file.blocks.lower_bound(block);
    if (data == file.blocks.end()) return std::nullopt;
    block = data->first;
  } else {
    while (file.blocks.contains(block)) ++block;
  }
  return std::clamp(block * kFileBlockBytes, offset, file.attributes.size_bytes);
}

}  // namespace

Model::Model(const Attributes& root) {
  nodes_[kRootInode] = {.attributes = root, .parent = kRootInode};
}

Answer Model::Perform(const Action& action) {
  now_ = action.time;
  try {
    return PerformOrThrow(action);
  } catch (const Error& error) {
    return {.error = error.code()};
  }
}

void Model::Remount() {
  for (auto& [number, node] : nodes_) node.pins = 0;
  Collect();
}

std::string Model::Dump() {
  return epsfs::Dump([this](const Action& action) { return Perform(action); });
}

Answer Model::PerformOrThrow(const Action& action) {
  Node& node = nodes_.at(action.inode);
  switch (action.verb) {
    case Verb::kLookup:
      return Pin(Child(Directory(action.inode), action.name));
    case Verb::kCreate:
      return Pin(&Create(action));
    case Verb::kCreateTemporary: {
      DirectoryWithout(action.inode, "");
      Node& file = NewNode(S_IFREG | action.mode);
      file.linkable = true;
      return Pin(&file);
    }
    case Verb::kLink:
      return Pin(&Link(action));
    case Verb::kUnlink:
    case Verb::kRemoveDirectory:
      Remove(action, action.verb == Verb::kRemoveDirectory);
      break;
    case Verb::kRename:
      Rename(action);
      break;
    case Verb::kList:
      DirectoryWithout(action.inode, "");
      return {.entries = {node.entries.begin(), node.entries.end()}};
    case Verb::kForget:
      node.pins = SaturatingSub(node.pins, action.length);
      Collect();
      break;
    case Verb::kGetAttributes:
      return {.attributes = node.attributes};
    case Verb::kSetMode:
      Require(!node.attributes.is_symlink(), EOPNOTSUPP);
      node.attributes.mode = (node.attributes.mode & S_IFMT) | action.mode;
      node.attributes.changed = now_;
      return {.attributes = node.attributes};
    case Verb::kReadSymlink:
      Require(node.attributes.is_symlink(), EINVAL);
      return {.bytes = node.target};
    case Verb::kGetXattr:
      if (node.xattrs.contains(action.name)) return {.bytes = node.xattrs.at(action.name)};
      break;
    case Verb::kListXattrs: {
      std::string names;
      for (const auto& [name, value] : node.xattrs) (names += name) += '\0';
      return {.bytes = names};
    }
    case Verb::kSetXattr:
      node.xattrs[action.name] = action.bytes;
      node.attributes.changed = now_;
      break;
    case Verb::kRemoveXattr:
      Require(node.xattrs.erase(action.name) != 0, ENODATA);
      node.attributes.changed = now_;
      break;
    case Verb::kRead:
      return {.bytes = Read(File(action.inode), action.offset, action.length)};
    case Verb::kWrite:
      Write(File(action.inode), action.offset, action.bytes);
      Modify(node);
      return {.offset = action.offset + action.bytes.size()};
    case Verb::kTruncate:
      Punch(File(action.inode), action.offset, kMaxFileBytes);
      if (action.offset <= node.attributes.size_bytes) Release(node, action.offset, UINT64_MAX);
      node.attributes.size_bytes = action.offset;
      Modify(node);
      return {.attributes = node.attributes};
    case Verb::kPunchHole:
      Punch(File(action.inode), action.offset, action.offset + action.length);
      Release(node, action.offset, action.offset + action.length);
      Modify(node);
      break;
    case Verb::kAllocate:
    case Verb::kZeroRange:
      Allocate(File(action.inode), action);
      Modify(node);
      break;
    case Verb::kSeekData:
    case Verb::kSeekHole:
      return {.offset = Seek(File(action.inode), action.offset, action.verb)};
  }
  return {};
}

Node& Model::Directory(InodeNumber number) {
  Node& node = nodes_.at(number);
  Require(node.attributes.is_directory(), ENOTDIR);
  return node;
}

Node& Model::DirectoryWithout(InodeNumber number, const std::string& name) {
  Node& directory = Directory(number);
  Require(directory.attributes.links != 0, ENOENT);
  Require(!directory.entries.contains(name), EEXIST);
  return directory;
}

Node& Model::File(InodeNumber number) {
  Node& node = nodes_.at(number);
  Require(node.attributes.is_regular(), node.attributes.is_directory() ? EISDIR : EINVAL);
  return node;
}

Node* Model::Child(const Node& directory, const std::string& name) {
  const auto found = directory.entries.find(name);
  return found == directory.entries.end() ? nullptr : &nodes_.at(found->second);
}

bool Model::IsWithin(InodeNumber directory, const Node& ancestor) {
  for (; directory != kRootInode; directory = nodes_.at(directory).parent) {
    if (directory == ancestor.attributes.number) return true;
  }
  return false;
}

Node& Model::NewNode(uint32_t mode) {
  const InodeNumber number{next_inode_++};
  return nodes_[number] = {.attributes = {.number = number,
                                          .mode = mode,
                                          .size_bytes = S_ISDIR(mode) ? kFileBlockBytes : 0,
                                          .accessed = now_,
                                          .modified = now_,
                                          .changed = now_,
                                          .born = now_}};
}

void Model::Attach(Node& directory, const std::string& name, Node& node) {
  directory.entries[name] = node.attributes.number;
  if (node.attributes.is_directory()) {
    node.parent = directory.attributes.number;
    node.attributes.links = 2;
    for (const auto& [child_name, child] : node.entries) {
      if (nodes_.at(child).attributes.is_directory()) ++node.attributes.links;
    }
    ++directory.attributes.links;
  } else {
    ++node.attributes.links;
  }
  node.linkable = false;
  node.attributes.changed = now_;
  Modify(directory);
}

void Model::Detach(Node& directory, const std::string& name, Node& node) {
  directory.entries.erase(name);
  if (node.attributes.is_directory()) {
    node.attributes.links = 0;
    --directory.attributes.links;
  } else {
    --node.attributes.links;
  }
  node.attributes.changed = now_;
  Modify(directory);
}

Node& Model::Create(const Action& action) {
  Node& directory = DirectoryWithout(action.inode, action.name);
  Node& node = NewNode(action.mode);
  if (node.attributes.is_symlink()) {
    node.target = action.bytes;
    node.attributes.mode |= ACCESSPERMS;
    node.attributes.size_bytes = node.target.size();
  }
  Attach(directory, action.name, node);
  return node;
}

Node& Model::Link(const Action& action) {
  Node& directory = DirectoryWithout(action.inode, action.name);
  Node& node = nodes_.at(action.other);
  Require(!node.attributes.is_directory(), EPERM);
  Require(node.attributes.links != 0 || node.linkable, ENOENT);
  Attach(directory, action.name, node);
  return node;
}

void Model::Remove(const Action& action, bool as_directory) {
  Node& directory = Directory(action.inode);
  Node* node = Child(directory, action.name);
  Require(node != nullptr, ENOENT);
  RequireRemovable(*node, as_directory);
  Detach(directory, action.name, *node);
  Collect();
}

void Model::Rename(const Action& action) {
  const bool exchange = action.rename.mode == RenameMode::kExchange;
  Require(!exchange || !action.rename.whiteout, EINVAL);
  Node& from = Directory(action.inode);
  Node& to = DirectoryWithout(action.other, "");
  Node* subject = Child(from, action.name);
  Node* other = Child(to, action.other_name);
  Require(subject != nullptr && (other != nullptr || !exchange), ENOENT);
  Require(other == nullptr || action.rename.mode != RenameMode::kNoReplace, EEXIST);
  Require(!IsWithin(action.other, *subject), EINVAL);
  if (other == subject) return;
  if (other != nullptr) {
    Require(!IsWithin(action.inode, *other), exchange ? EINVAL : ENOTEMPTY);
    if (!exchange) RequireRemovable(*other, subject->attributes.is_directory());
    Detach(to, action.other_name, *other);
  }
  Detach(from, action.name, *subject);
  Attach(to, action.other_name, *subject);
  if (exchange) Attach(from, action.name, *other);
  if (action.rename.whiteout) Attach(from, action.name, NewNode(S_IFCHR));
  Collect();
}

void Model::Modify(Node& node) {
  node.attributes.modified = now_;
  node.attributes.changed = now_;
  node.attributes.blocks = node.blocks.size();
  node.attributes.reserved_blocks = node.reserved.size();
}

void Model::Collect() {
  std::erase_if(nodes_, [](const auto& item) {
    return item.second.attributes.links == 0 && item.second.pins == 0;
  });
}

}  // namespace epsfs

#include "tests/fs/workload.h"

#include <array>
#include <vector>

namespace epsfs {
namespace {

constexpr uint64_t kMaxWriteBytes = 32 * kKiB;
constexpr uint64_t kStreamBytes = 1400 * kKiB;
constexpr uint64_t kFarOffset = uint64_t{1} << 62U;

// Among them are names that start with each other, and with the bytes that keys use as tags.
constexpr std::array kNames = {"a",  "aa", "ab",  "b",   "c",   "d.txt",
                               "\1", "\2", "a\1", "a\2", "\xff"};

}  // namespace

Action Workload::Next(const Model& model) {
  Action action = Choose(model);
  ++time_.seconds;
  time_.nanoseconds = static_cast<uint32_t>(random_.Below(1'000'000'000));
  action.time = time_;
  return action;
}

Action Workload::Choose(const Model& model) {
  if (stream_offset_ < stream_end_ && model.nodes().contains(stream_) && !random_.OneIn(4)) {
    Action write{.verb = Verb::kWrite,
                 .inode = stream_,
                 .offset = stream_offset_,
                 .bytes = random_.Bytes(kMaxWriteBytes - (random_.OneIn(8) ? 100 : 0))};
    stream_offset_ += write.bytes.size();
    return write;
  }
  const uint64_t roll = random_.Below(100);
  if (roll < 35)
    return random_.Below(2 * inodes_) < model.nodes().size() ? Remove(model) : ChangeTree(model);
  return roll < 70 ? UseFile(model) : UseInode(model);
}

Action Workload::ChangeTree(const Model& model) {
  const Model::Node& directory = PickNode(model, S_IFDIR);
  Action action{.verb = Verb::kCreate, .inode = directory.attributes.number, .name = NewName()};
  const uint64_t roll = random_.Below(100);
  if (roll < 30) {
    action.mode = S_IFREG | 0644;
  } else if (roll < 48) {
    action.mode = S_IFDIR | 0755;
  } else if (roll < 52) {
    action.mode = S_IFLNK;
    action.bytes = std::string(1 + random_.Skewed(kMaxSymlinkBytes - 1), 't');
  } else if (roll < 54) {
    action.mode = S_IFIFO | 0600;
  } else if (roll < 58) {
    action.verb = Verb::kCreateTemporary;
    action.mode = 0600;
  } else if (roll < 66) {
    action.verb = Verb::kLink;
    action.other = PickNode(model, S_IFREG).attributes.number;
  } else {
    const Model::Node& to = random_.OneIn(4) ? directory : PickNode(model, S_IFDIR);
    action.verb = Verb::kRename;
    action.name = NameIn(directory);
    action.other = to.attributes.number;
    action.rename = {.mode = static_cast<RenameMode>(random_.OneIn(2) ? 0 : random_.Below(3)),
                     .whiteout = random_.OneIn(12)};
    const bool occupied = action.rename.mode == RenameMode::kExchange || random_.OneIn(3);
    action.other_name = occupied ? NameIn(to) : NewName();
  }
  return action;
}

Action Workload::Remove(const Model& model) {
  const Model::Node& directory = PickNode(model, S_IFDIR);
  const std::string name = NameIn(directory);
  const auto entry = directory.entries.find(name);
  const bool is_directory =
      entry != directory.entries.end() && model.nodes().at(entry->second).attributes.is_directory();
  return {.verb = is_directory != random_.OneIn(20) ? Verb::kRemoveDirectory : Verb::kUnlink,
          .inode = directory.attributes.number,
          .name = name};
}

Action Workload::UseFile(const Model& model) {
  constexpr std::array kVerbs = {
      Verb::kWrite,    Verb::kWrite,     Verb::kWrite,     Verb::kWrite,    Verb::kRead,
      Verb::kRead,     Verb::kTruncate,  Verb::kPunchHole, Verb::kSeekData, Verb::kSeekHole,
      Verb::kAllocate, Verb::kZeroRange, Verb::kWrite};
  const Model::Node& file = PickNode(model, S_IFREG);
  Action action{.verb = random_.Pick(kVerbs),
                .inode = file.attributes.number,
                .mode = static_cast<uint32_t>(random_.Below(2)),
                .offset = PickOffset(file),
                .length = 1 + random_.Skewed(4 * kMaxWriteBytes)};
  if (random_.OneIn(4)) action.length = RoundUp(action.length, kFileBlockBytes);
  if (action.verb == Verb::kWrite) {
    action.bytes = random_.Bytes(std::min(action.length, kMaxWriteBytes));
  }
  if (random_.OneIn(250)) {
    stream_ = action.inode;
    stream_offset_ = action.offset;
    stream_end_ = action.offset + kStreamBytes;
  }
  return action;
}

Action Workload::UseInode(const Model& model) {
  constexpr std::array kVerbs = {Verb::kForget,      Verb::kForget,        Verb::kForget,
                                 Verb::kForget,      Verb::kGetAttributes, Verb::kSetMode,
                                 Verb::kReadSymlink, Verb::kGetXattr,      Verb::kListXattrs,
                                 Verb::kSetXattr,    Verb::kRemoveXattr,   Verb::kLookup,
                                 Verb::kList};
  const Verb verb = random_.Pick(kVerbs);
  const bool in_directory = verb == Verb::kLookup || verb == Verb::kList;
  const Model::Node& node =
      in_directory ? PickNode(model, S_IFDIR) : random_.Pick(model.nodes()).second;
  Action action{.verb = verb,
                .inode = node.attributes.number,
                .name = in_directory ? NameIn(node) : "user." + std::to_string(random_.Below(3)),
                .mode = static_cast<uint32_t>(random_.Below(ACCESSPERMS + 1)),
                .length = random_.OneIn(4) ? 1 : node.pins};
  if (verb == Verb::kSetXattr) action.bytes = random_.Bytes(random_.Skewed(8 * kKiB));
  return action;
}

const Model::Node& Workload::PickNode(const Model& model, uint32_t type) {
  std::vector<const Model::Node*> fitting;
  for (const auto& [number, node] : model.nodes()) {
    if ((node.attributes.mode & S_IFMT) == type) fitting.push_back(&node);
  }
  if (fitting.empty() || random_.OneIn(40)) return random_.Pick(model.nodes()).second;
  // Favouring the newest makes for deep trees.
  return random_.OneIn(4) ? *fitting.back() : *random_.Pick(fitting);
}

std::string Workload::NewName() {
  std::string name = random_.Pick(kNames);
  // A few of these in a path call for a new zone.
  if (random_.OneIn(4)) name.resize(kMaxNameBytes, '-');
  return name;
}

std::string Workload::NameIn(const Model::Node& directory) {
  if (directory.entries.empty() || random_.OneIn(20)) return NewName();
  return random_.Pick(directory.entries).first;
}

uint64_t Workload::PickOffset(const Model::Node& file) {
  uint64_t offset = random_.Skewed(128 * kKiB);
  if (random_.OneIn(3)) {
    offset = file.attributes.size_bytes;
  } else if (!file.blocks.empty() && random_.OneIn(2)) {
    offset =
        (random_.Pick(file.blocks).first * kFileBlockBytes) + random_.Below(3 * kFileBlockBytes);
  } else if (random_.OneIn(50)) {
    offset += kFarOffset;
  }
  return random_.OneIn(3) ? RoundDown(offset, kFileBlockBytes) : offset;
}

}  // namespace epsfs

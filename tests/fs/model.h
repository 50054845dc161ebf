// A POSIX filesystem in a few maps, for a Volume to be held against. It predicts inode numbers and
// times too. It is a value: copy it to keep a state, or replay a prefix of the actions on a copy.
#pragma once

#include <map>
#include <set>
#include <string>

#include "tests/fs/action.h"

namespace epsfs {

class Model {
 public:
  struct Node {
    Attributes attributes;
    InodeNumber parent = kNoInode;  // Of a directory.
    uint64_t pins = 0;
    bool linkable = false;  // Temporary, and never yet named.
    std::string target;
    std::map<std::string, InodeNumber> entries;
    std::map<std::string, std::string> xattrs;
    std::map<uint64_t, std::string> blocks;  // Each of full length.
    std::set<uint64_t> reserved;
  };

  // A volume that has just been formatted, with this root.
  explicit Model(const Attributes& root);

  // It never runs out of space: leave out an action that the volume refused with ENOSPC.
  Answer Perform(const Action& action);
  // What a crash or a remount does: pins go, and with them the inodes that have no name.
  void Remount();
  std::string Dump();

  InodeNumber next_inode() const { return InodeNumber{next_inode_}; }
  // The inodes that have a name or a pin. An action must use no other.
  const std::map<InodeNumber, Node>& nodes() const { return nodes_; }

 private:
  Answer PerformOrThrow(const Action& action);
  Node& Directory(InodeNumber number);
  Node& File(InodeNumber number);
  Node* Child(const Node& directory, const std::string& name);
  bool IsWithin(InodeNumber directory, const Node& ancestor);

  Node& NewNode(uint32_t mode);
  void Attach(Node& directory, const std::string& name, Node& node);
  void Detach(Node& directory, const std::string& name, Node& node);
  Node& DirectoryWithout(InodeNumber number, const std::string& name);
  Node& Create(const Action& action);
  Node& Link(const Action& action);
  void Remove(const Action& action, bool as_directory);
  void Rename(const Action& action);
  void Modify(Node& node);
  void Collect();

  std::map<InodeNumber, Node> nodes_;
  uint64_t next_inode_ = Raw(kRootInode) + 1;
  Timestamp now_;
};

}  // namespace epsfs

// Makes up actions that suit the state of a model: most succeed, and some are wrong on purpose.
#pragma once

#include <string>

#include "tests/fs/model.h"
#include "tests/support/seeds.h"

namespace epsfs {

// Each write is small enough to be atomic with any geometry, so every action is whole or absent
// after a crash. Now and then writes follow each other for long enough to be bound late.
class Workload {
 public:
  // `random` must outlive the workload. The tree hovers around `inodes`.
  explicit Workload(Random& random, size_t inodes = 80) : random_(random), inodes_(inodes) {}

  Action Next(const Model& model);

 private:
  Action Choose(const Model& model);
  Action ChangeTree(const Model& model);
  Action Remove(const Model& model);
  Action UseFile(const Model& model);
  Action UseInode(const Model& model);

  // An inode of this type or, rarely or if there is none, of any.
  const Model::Node& PickNode(const Model& model, uint32_t type);
  std::string NewName();
  std::string NameIn(const Model::Node& directory);
  uint64_t PickOffset(const Model::Node& file);

  Random& random_;
  const size_t inodes_;
  Timestamp time_{.seconds = 1'700'000'000};
  // The sequential write that is under way.
  InodeNumber stream_ = kNoInode;
  uint64_t stream_offset_ = 0;
  uint64_t stream_end_ = 0;
};

}  // namespace epsfs

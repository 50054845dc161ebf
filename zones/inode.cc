#include "zones/inode.h"

#include <algorithm>
#include <array>

#include "base/error.h"

namespace epsfs {
namespace {

constexpr size_t kLeastStep = 32;

}  // namespace

Prefix PrefixOf(const Inode& inode) {
  std::array<const Inode*, kMaxDepth / kLeastStep> below;  // NOLINT(*-member-init)
  size_t count = 0;
  size_t depth = 0;
  const Inode* root = &inode;
  for (; !root->record.zone_root; root = root->parent) {
    depth += StepOf(root->name);
    if (depth > kMaxDepth) FailDamaged("inode {} lies too deep in its zone", Raw(inode.number()));
    below[count++] = root;
  }
  Prefix prefix(ZoneRootedAt(root->number()));
  while (count-- > 0) prefix.Descend(below[count]->name, below[count]->number());
  return prefix;
}

std::string EncodeInode(const Inode& inode, std::string& value) {
  value.clear();
  std::string key;
  if (inode.orphan() || inode.standalone()) {
    key = inode.orphan() ? OrphanKey(inode.number()) : HomeKey(inode.number());
    EncodePlace(inode.standalone() ? kNoInode : inode.parent->number(), inode.name, value);
  } else {
    key = PrefixOf(*inode.parent).Entry(inode.name);
  }
  EncodeRecord(inode.record, inode.target, value);
  return key;
}

size_t StepOf(std::string_view name) {
  return std::max(kLeastStep, name.size() + Prefix::kStepBytes);
}

size_t DepthOf(const Inode& inode) {
  size_t depth = 0;
  for (const Inode* at = &inode; !at->record.zone_root; at = at->parent) depth += StepOf(at->name);
  return depth;
}

bool FitsBelow(const Inode& inode, const Inode& directory, std::string_view name) {
  return DepthOf(directory) + StepOf(name) + inode.record.reach <= kMaxDepth;
}

bool IsWithin(const Inode& inode, const Inode& ancestor) {
  const Inode* at = &inode;
  while (at != nullptr && at != &ancestor) at = at->parent;
  return at != nullptr;
}

}  // namespace epsfs

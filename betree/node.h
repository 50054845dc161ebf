// A node of the tree holds no messages itself, only references to segments: a leaf's contents, or
// the buffer for each child. So a query reads a small node and one segment, not all of a leaf.
//
// Above the root sits the crown, a node with the root as its only child. New messages join the
// crown's buffer, so a checkpoint can always be had by appending, and every flush is optional.
//
//   node:  varint height; a leaf (height 0): run; any other: varint count, children
//   child: key pivot, pointer, varint each: items, weight, fullest buffer; byte has deletes;
//          varint count, runs
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "betree/run.h"

namespace epsfs {

inline constexpr uint32_t kMaxHeight = 64;

struct Node;

// What a parent knows of a child without reading it.
struct Summary {
  friend bool operator==(const Summary&, const Summary&) = default;

  uint64_t items = 0;           // The number of its children, or of a leaf's segments.
  uint64_t weight = 0;          // The weight of a leaf's messages, or 0 for any other node.
  uint64_t fullest_buffer = 0;  // The weight of the heaviest buffer in the subtree.
  bool has_deletes = false;     // Whether a buffer of the subtree has a delete or a rangecast.
};

struct Child {
  std::string pivot;  // The least key that the child can hold.
  Buffer buffer;
  Summary summary;
  // Just one of these is set: the pointer, or the copy that a checkpoint is changing.
  Pointer pointer;
  std::shared_ptr<Node> draft;
};

struct Node {
  // The crown of a tree that holds nothing, over a draft of its one leaf.
  static Node EmptyCrown();
  static std::shared_ptr<const Node> Decode(std::string_view raw);
  void Encode(std::string& raw) const;

  bool is_leaf() const { return height == 0; }
  size_t ChildFor(std::string_view key) const;
  // Returns where a child's keys end. `end` is where this node's keys end.
  std::string_view EndOfChild(size_t child, std::string_view end) const {
    return child + 1 < children.size() ? std::string_view(children[child + 1].pivot) : end;
  }
  Summary Summarise() const;
  // An upper bound on what Encode appends.
  uint64_t encoded_bytes() const;

  uint32_t height = 0;
  Run leaf;
  std::vector<Child> children;
};

}  // namespace epsfs

#include "betree/node.h"

#include <algorithm>

#include "base/error.h"

namespace epsfs {
namespace {

Child DecodeChild(Decoder& in, std::string_view previous_pivot) {
  Child child;
  child.pivot = previous_pivot;
  DecodeKey(in, child.pivot);
  in.Expand(sizeof child + child.pivot.size());
  child.pointer = Pointer::Decode(in);
  child.summary = {.items = in.Varint32(),
                   .weight = in.Varint(),
                   .fullest_buffer = in.Varint(),
                   .has_deletes = in.Varint(1) != 0};
  for (size_t runs = in.Count(); runs > 0; --runs) {
    child.buffer.push_back(Run::Decode(in));
    in.Require(!child.buffer.back().empty(), "a buffer holds an empty run");
  }
  return child;
}

}  // namespace

Node Node::EmptyCrown() {
  Node crown{.height = 1};
  crown.children.emplace_back().draft = std::make_shared<Node>();
  return crown;
}

std::shared_ptr<const Node> Node::Decode(std::string_view raw) {
  Decoder in(raw, "a node");
  const auto node = std::make_shared<Node>();
  node->height = static_cast<uint32_t>(in.Varint(kMaxHeight));
  if (node->is_leaf()) {
    node->leaf = Run::Decode(in);
    in.Require(!node->leaf.has_deletes(), "a leaf holds deletes");
  } else {
    std::vector<Child>& children = node->children;
    for (size_t count = in.Varint(1 << 16); count > 0; --count) {
      Child child = DecodeChild(in, children.empty() ? std::string_view() : children.back().pivot);
      in.Require(children.empty() || children.back().pivot < child.pivot,
                 "pivots are out of order");
      children.push_back(std::move(child));
    }
    in.Require(!children.empty(), "it has no children");
  }
  in.RequireDone();
  return node;
}

void Node::Encode(std::string& raw) const {
  Encoder out(raw);
  out.Varint(height);
  if (is_leaf()) {
    leaf.Encode(out);
    return;
  }
  out.Varint(children.size());
  std::string_view previous;
  for (const Child& child : children) {
    EPSFS_ASSERT(child.pointer && !child.draft);
    EncodeKey(child.pivot, previous, out);
    previous = child.pivot;
    child.pointer.Encode(out);
    out.Varint(child.summary.items);
    out.Varint(child.summary.weight);
    out.Varint(child.summary.fullest_buffer);
    out.Byte(child.summary.has_deletes ? 1 : 0);
    out.Varint(child.buffer.size());
    for (const Run& run : child.buffer) run.Encode(out);
  }
}

size_t Node::ChildFor(std::string_view key) const {
  const auto after = std::ranges::upper_bound(children.begin() + 1, children.end(), key,
                                              std::less<>(), &Child::pivot);
  return after - children.begin() - 1;
}

Summary Node::Summarise() const {
  if (is_leaf()) return {.items = leaf.segments.size(), .weight = leaf.weight()};
  Summary summary{.items = children.size()};
  for (const Child& child : children) {
    summary.fullest_buffer =
        std::max({summary.fullest_buffer, child.summary.fullest_buffer, Weight(child.buffer)});
    summary.has_deletes |= child.summary.has_deletes || HasDeletes(child.buffer);
  }
  return summary;
}

uint64_t Node::encoded_bytes() const {
  uint64_t bytes = 8 + leaf.encoded_bytes();
  for (const Child& child : children) {
    bytes += child.pivot.size() + 80 + child.pointer.encoded_bytes();
    for (const Run& run : child.buffer) bytes += run.encoded_bytes();
  }
  return bytes;
}

}  // namespace epsfs

// The targets for single decoders. What a decoder accepts must be safe to use, and must encode to
// something that decodes to the same again.
#include "base/manual_executor.h"
#include "betree/bloom.h"
#include "betree/node.h"
#include "fs/acl.h"
#include "journal/checkpoint/manifest.h"
#include "journal/log/log.h"
#include "journal/log/log_group.h"
#include "tests/fuzz/sparse_image.h"
#include "tests/fuzz/targets.h"
#include "zones/keys.h"
#include "zones/records.h"

namespace epsfs {
namespace {

// `recode` decodes its argument, and returns the result encoded.
template <typename Recode>
bool RoundTrips(std::string_view raw, const Recode& recode) {
  std::string once;
  if (!Succeeds([&] { once = recode(raw); })) return false;
  EPSFS_ASSERT(recode(once) == once);
  return true;
}

std::string RecodeNode(std::string_view raw) {
  const std::shared_ptr<const Node> node = Node::Decode(raw);
  for (const Child& child : node->children) {
    EPSFS_ASSERT(&node->children[node->ChildFor(child.pivot)] == &child);
    for (const Run& run : child.buffer) {
      for (const SegmentRef& ref : run.segments) {
        EPSFS_ASSERT(run.From(ref.first_key).data() == &ref);
        BloomFilterMayHold(ref.bloom_filter, ref.first_key);
      }
    }
  }
  std::string encoded;
  node->Encode(encoded);
  return encoded;
}

// Combining two messages must give what applying them in turn does.
void CheckPatch(const Message& older, const Message& patch) {
  std::string storage;
  std::string expected(ValueOf(older, storage));
  Decoder pieces(patch.value, "a patch");
  for (size_t position = 0; !pieces.done();) {
    position += pieces.Varint();
    const std::string_view bytes = pieces.String();
    expected.resize(std::max(expected.size(), position + bytes.size()));
    position += bytes.copy(expected.data() + position, bytes.size());
  }
  std::string combined;
  EPSFS_ASSERT(ValueOf(ApplyPatch(older, patch, combined), storage) == expected);
}

std::string RecodeSegment(std::string_view raw) {
  const std::shared_ptr<const Segment> segment = Segment::Decode(std::string(raw));
  const std::vector<Message>& messages = segment->messages;
  for (size_t i = 1; i < messages.size(); ++i) {
    EPSFS_ASSERT(segment->LowerBound(messages[i].key) == i);
    if (messages[i].kind == MessageKind::kPatch) CheckPatch(messages[i - 1], messages[i]);
  }
  std::string encoded;
  segment->Encode(encoded);
  return encoded;
}

std::string RecodeLogGroup(std::string_view raw) {
  LogGroup group;
  LogGroup::Decode(
      raw, [&](Index index, LogGroup::Action action) { group.Add(index, std::move(action)); });
  std::string encoded;
  group.Encode(encoded);
  return encoded;
}

std::string RecodeEntry(std::string_view raw) {
  const Entry entry = DecodeEntry(raw);
  std::string encoded;
  if (entry.inode) {
    EncodeRecord(entry.inode->record, entry.inode->target, encoded);
  } else {
    EncodeLink({.number = entry.number, .mode = entry.type}, encoded);
  }
  return encoded;
}

std::string RecodeHome(std::string_view raw) {
  const Home home = DecodeHome(raw);
  std::string encoded;
  EncodePlace(home.directory, home.name, encoded);
  if (home.inode) EncodeRecord(home.inode->record, home.inode->target, encoded);
  return encoded;
}

std::string RecodeAcl(std::string_view raw) {
  Acl acl(raw);
  if (!acl.empty()) acl.SetPermissions(acl.permissions());
  return acl.Encode();
}

// A key has only one spelling, or a lookup could miss what a scan finds.
void CheckKey(Index index, std::string_view key) {
  const ParsedKey parsed = ParseKey(index, key);
  EPSFS_ASSERT(key.starts_with(parsed.prefix) && key.ends_with(parsed.name));
  if (parsed.kind == KeyKind::kHome) EPSFS_ASSERT(key == HomeKey(parsed.owner));
  if (parsed.kind == KeyKind::kOrphan) EPSFS_ASSERT(key == OrphanKey(parsed.owner));
  if (parsed.kind == KeyKind::kBacklink) {
    EPSFS_ASSERT(key == BacklinkKey(parsed.owner, parsed.directory, parsed.name));
  }
}

void ReadLog(Device& device, const Superblock& superblock) {
  const uint64_t ring_end = superblock.log_start.offset + superblock.geometry.log_bytes;
  Log log(device, superblock);
  LogPosition position = superblock.log_start;
  while (const auto frame = position.offset < ring_end ? log.Read(position) : std::nullopt) {
    EPSFS_ASSERT(frame->next.offset > position.offset);
    position = frame->next;
  }
  if (log.DurableOffsetClaimedIn(position.offset, ring_end)) FailDamaged("the log has a gap");
}

}  // namespace

bool FuzzLayout(std::string_view input) {
  SparseImage image(input);
  ManualExecutor executor;
  FailStopDevice device(image, executor.environment(), true);
  return Succeeds([&] {
    const Superblock superblock = ReadSuperblock(device);
    SegmentReader reader(device, executor.environment(), superblock.geometry);
    Manifest::Read(superblock.manifest, superblock.geometry, reader).space_map.Verify();
    if (!superblock.clean) ReadLog(device, superblock);
    if (!InspectSuperblocks(device, superblock).empty()) FailDamaged("a superblock is missing");
  });
}

bool FuzzTree(std::string_view input) {
  if (input.empty()) return false;
  const std::string_view raw = input.substr(1);
  switch (static_cast<TreePart>(input.front())) {
    case TreePart::kNode:
      return RoundTrips(raw, RecodeNode);
    case TreePart::kSegment:
      return RoundTrips(raw, RecodeSegment);
    case TreePart::kLogGroup:
      return RoundTrips(raw, RecodeLogGroup);
  }
  return false;
}

bool FuzzSchema(std::string_view input) {
  if (input.empty()) return false;
  const std::string_view raw = input.substr(1);
  switch (static_cast<SchemaPart>(input.front())) {
    case SchemaPart::kMetadataKey:
      return Succeeds([&] { CheckKey(Index::kMetadata, raw); });
    case SchemaPart::kDataKey:
      return Succeeds([&] { CheckKey(Index::kData, raw); });
    case SchemaPart::kEntry:
      return RoundTrips(raw, RecodeEntry);
    case SchemaPart::kHome:
      return RoundTrips(raw, RecodeHome);
    case SchemaPart::kCensus:
      return RoundTrips(raw, [](std::string_view one) { return EncodeCensus(DecodeCensus(one)); });
    case SchemaPart::kAcl:
      return RoundTrips(raw, RecodeAcl);
  }
  return false;
}

}  // namespace epsfs

#include "zones/keys.h"

#include <bit>
#include <boost/endian/conversion.hpp>

#include "base/codec.h"
#include "base/error.h"

namespace epsfs {
namespace {

using std::string_view_literals::operator""sv;

constexpr char kDamageTag = 'd';
constexpr char kHomeTag = 'i';
constexpr char kBacklinkTag = 'l';
constexpr char kOrphanTag = 'o';
constexpr char kZoneTag = 'z';

constexpr std::string_view kBlockTag = "\0"sv;
constexpr std::string_view kHoleTag = "\0h"sv;
constexpr std::string_view kReservedTag = "\0r"sv;
constexpr std::string_view kXattrTag = "\0x"sv;
constexpr std::string_view kEntryTag = "\1";
constexpr char kChildTag = '\2';

constexpr size_t kBlockNumberBytes = sizeof(uint64_t);
constexpr std::string_view kBlockZero = "\0\0\0\0\0\0\0\0"sv;
constexpr size_t kUsualPrefixBytes = 112;

void AppendNumber(std::string& key, uint64_t number) {
  const uint64_t bytes = DivideUp(std::bit_width(number), 8);
  key += static_cast<char>(bytes);
  for (uint64_t i = bytes; i-- > 0;) key += static_cast<char>(number >> (8 * i));
}

std::string Tagged(char tag, uint64_t number) {
  std::string key(1, tag);
  AppendNumber(key, number);
  return key;
}

InodeNumber TakeNumber(Decoder& in) {
  const std::string_view digits = in.Raw(in.Byte());
  in.Require(!digits.empty() && digits.size() <= sizeof(uint64_t) && digits[0] != 0,
             "an inode number is malformed");
  uint64_t number = 0;
  for (const char digit : digits) number = (number << 8U) | static_cast<uint8_t>(digit);
  in.Require(number < kInodeNumberLimit, "an inode number is out of range");
  return InodeNumber{number};
}

bool TakeTag(std::string_view& rest, std::string_view tag) {
  if (!rest.starts_with(tag)) return false;
  rest.remove_prefix(tag.size());
  return true;
}

// `rest` starts with the child tag.
Step TakeStep(std::string_view& rest) {
  const size_t name_end = rest.find('\0');
  Decoder in(rest.substr(name_end + 1), "key");
  in.Require(name_end != std::string_view::npos, "a name has no end");
  const Step step{.name = rest.substr(1, name_end - 1), .inode = TakeNumber(in)};
  rest = in.Rest();
  return step;
}

// `in` stands after the zone tag of `key`.
ParsedKey ParseZoneKey(Index index, std::string_view key, Decoder& in) {
  ParsedKey parsed{.owner = TakeNumber(in)};
  std::string_view rest = in.Rest();
  while (rest.starts_with(kChildTag)) parsed.owner = TakeStep(rest).inode;
  parsed.prefix = key.substr(0, key.size() - rest.size());

  const bool data = index == Index::kData;
  const bool reserved = !data && TakeTag(rest, kReservedTag);
  if (reserved || TakeTag(rest, data ? kBlockTag : kHoleTag)) {
    in.Require(rest.size() == kBlockNumberBytes, "a block number is malformed");
    parsed.kind = data ? KeyKind::kBlock : (reserved ? KeyKind::kReserved : KeyKind::kHole);
    parsed.block = BlockOfKey(rest);
    return parsed;
  }
  const bool entry = TakeTag(rest, kEntryTag);
  in.Require(!data && (entry || TakeTag(rest, kXattrTag)), "its kind is unknown");
  parsed.kind = entry ? KeyKind::kEntry : KeyKind::kXattr;
  parsed.name = rest;
  return parsed;
}

}  // namespace

std::string HomeKey(InodeNumber inode) { return Tagged(kHomeTag, Raw(inode)); }
std::string OrphanKey(InodeNumber inode) { return Tagged(kOrphanTag, Raw(inode)); }

std::string BacklinkKey(InodeNumber inode, InodeNumber directory, std::string_view name) {
  std::string key = Tagged(kBacklinkTag, Raw(inode));
  AppendNumber(key, Raw(directory));
  key += name;
  return key;
}

std::string DamageKey(InodeNumber inode, std::string_view child) {
  return Tagged(kDamageTag, Raw(inode)).append(child);
}

KeyRange AllBacklinks() { return KeyRange::WithPrefix({&kBacklinkTag, 1}); }
KeyRange AllDamage() { return KeyRange::WithPrefix({&kDamageTag, 1}); }
KeyRange AllZones() { return KeyRange::WithPrefix({&kZoneTag, 1}); }
KeyRange AllHomes() { return KeyRange::WithPrefix({&kHomeTag, 1}); }
KeyRange AllOrphans() { return KeyRange::WithPrefix({&kOrphanTag, 1}); }

KeyRange BacklinksOf(InodeNumber inode) {
  return KeyRange::WithPrefix(Tagged(kBacklinkTag, Raw(inode)));
}

Prefix::Prefix(ZoneId zone) : bytes_(Tagged(kZoneTag, static_cast<uint64_t>(zone))) {}

Prefix Prefix::Of(const ParsedKey& key) {
  Prefix prefix(ZoneRootedAt(key.owner));
  prefix.bytes_ = key.prefix;
  return prefix;
}

void Prefix::Descend(std::string_view name, InodeNumber child) {
  if (bytes_.capacity() < kUsualPrefixBytes) bytes_.reserve(kUsualPrefixBytes);
  bytes_ += kChildTag;
  bytes_ += name;
  bytes_ += '\0';
  AppendNumber(bytes_, Raw(child));
}

std::string Prefix::Entry(std::string_view name) const { return Join(kEntryTag, name); }
std::string Prefix::Xattr(std::string_view name) const { return Join(kXattrTag, name); }

std::string Prefix::Hole(uint64_t end_block) const { return Numbered(kHoleTag, end_block); }
std::string Prefix::Reserved(uint64_t end_block) const { return Numbered(kReservedTag, end_block); }
std::string Prefix::Block(uint64_t block) const { return Numbered(kBlockTag, block); }

std::string Prefix::Numbered(std::string_view tag, uint64_t block) const {
  std::string key = Join(tag, kBlockZero);
  SetBlockOfKey(key, block);
  return key;
}

std::string Prefix::Join(std::string_view tag, std::string_view rest) const {
  std::string key;
  key.reserve(bytes_.size() + tag.size() + rest.size());
  key.append(bytes_).append(tag).append(rest);
  return key;
}

uint64_t BlockOfKey(std::string_view key) {
  if (key.size() < kBlockNumberBytes) FailDamaged("damaged key: it has no block number");
  const char* digits = &key[key.size() - kBlockNumberBytes];
  return boost::endian::load_big_u64(reinterpret_cast<const unsigned char*>(digits));
}

void SetBlockOfKey(std::string& key, uint64_t block) {
  char* digits = &key[key.size() - kBlockNumberBytes];
  boost::endian::store_big_u64(reinterpret_cast<unsigned char*>(digits), block);
}

ParsedKey ParseKey(Index index, std::string_view key) {
  Decoder in(key, "key");
  const auto tag = static_cast<char>(in.Byte());
  if (tag == kZoneTag) return ParseZoneKey(index, key, in);
  in.Require(index == Index::kMetadata, "it is in no zone");
  if (key == kCensusKey) return {.kind = KeyKind::kCensus};
  if (key == kSettingsKey) return {.kind = KeyKind::kSettings};
  if (tag == kDamageTag) {
    return {.kind = KeyKind::kDamage, .owner = TakeNumber(in), .name = in.Rest()};
  }
  if (tag == kBacklinkTag) {
    return {.kind = KeyKind::kBacklink,
            .owner = TakeNumber(in),
            .directory = TakeNumber(in),
            .name = in.Rest()};
  }
  in.Require(tag == kHomeTag || tag == kOrphanTag, "its kind is unknown");
  const InodeNumber owner = TakeNumber(in);
  in.RequireDone();
  return {.kind = tag == kHomeTag ? KeyKind::kHome : KeyKind::kOrphan, .owner = owner};
}

std::vector<Step> StepsOf(std::string_view prefix) {
  Decoder in(prefix.substr(1), "key");
  std::vector<Step> steps{{.inode = TakeNumber(in)}};
  for (std::string_view rest = in.Rest(); !rest.empty();) steps.push_back(TakeStep(rest));
  return steps;
}

}  // namespace epsfs

#include "zones/records.h"

#include <algorithm>

#include "base/codec.h"
#include "base/error.h"

namespace epsfs {
namespace {

constexpr uint8_t kZoneRootFlag = 1;
constexpr uint64_t kMaxNanoseconds = 999'999'999;
constexpr uint64_t kMaxReservedBlocks = (uint64_t{1} << 62U) / kFileBlockBytes;  // Any volume's.
constexpr uint64_t kMaxMode = S_IFMT | 07777;

void PutTime(Encoder& out, Timestamp time, Timestamp base) {
  out.Varint(static_cast<uint64_t>(time.seconds) ^ static_cast<uint64_t>(base.seconds));
  out.Varint(time.nanoseconds ^ base.nanoseconds);
}

Timestamp TakeTime(Decoder& in, Timestamp base) {
  const Timestamp time{
      .seconds = static_cast<int64_t>(in.Varint() ^ static_cast<uint64_t>(base.seconds)),
      .nanoseconds = in.Varint32() ^ base.nanoseconds};
  in.Require(time.nanoseconds <= kMaxNanoseconds, "a time is out of range");
  return time;
}

bool IsKnownType(uint32_t mode) {
  return S_ISREG(mode) || S_ISDIR(mode) || S_ISLNK(mode) || S_ISCHR(mode) || S_ISBLK(mode) ||
         S_ISFIFO(mode) || S_ISSOCK(mode);
}

// What a record and a link both start with.
Attributes TakeIdentity(Decoder& in) {
  const Attributes attributes{.number = InodeNumber{in.Varint(kInodeNumberLimit - 1)},
                              .mode = static_cast<uint32_t>(in.Varint(kMaxMode))};
  in.Require(attributes.number != kNoInode, "its inode number is zero");
  in.Require(IsKnownType(attributes.mode), "its file type is unknown");
  return attributes;
}

void TakeTypedFields(Decoder& in, StoredInode& inode) {
  Record& record = inode.record;
  Attributes& attributes = record.attributes;
  if (attributes.is_regular()) {
    attributes.size_bytes = in.Varint(kMaxFileBytes);
    attributes.blocks = in.Varint();
    record.data_end = in.Varint(DivideUp(attributes.size_bytes, kFileBlockBytes));
    in.Require(attributes.blocks <= record.data_end, "it has more blocks than fit its size");
    attributes.reserved_blocks = in.Varint(kMaxReservedBlocks);
  } else if (attributes.is_directory()) {
    attributes.size_bytes = kDirectorySizeBytes;
    record.entries = in.Varint(INT64_MAX);
    record.subtree_bytes = in.Varint(INT64_MAX);
    record.reach = static_cast<uint32_t>(in.Varint(UINT16_MAX));
  } else if (attributes.is_symlink()) {
    inode.target = in.String();
    attributes.size_bytes = inode.target.size();
  } else {
    attributes.device = in.Varint();
  }
}

StoredInode TakeRecord(Decoder& in, const Attributes& identity) {
  StoredInode inode{.record = {.attributes = identity}};
  Attributes& attributes = inode.record.attributes;
  inode.record.zone_root = in.Varint(kZoneRootFlag) != 0;
  attributes.links = in.Varint32();
  attributes.uid = in.Varint32();
  attributes.gid = in.Varint32();
  attributes.changed = TakeTime(in, {});
  attributes.accessed = TakeTime(in, attributes.changed);
  attributes.modified = TakeTime(in, attributes.changed);
  attributes.born = TakeTime(in, attributes.changed);
  inode.record.xattr_bytes = in.Varint(INT64_MAX);
  inode.record.xattr_name_bytes = in.Varint32();
  TakeTypedFields(in, inode);
  in.RequireDone();
  return inode;
}

}  // namespace

bool IsEntryName(std::string_view name) {
  return !name.empty() && name.size() <= kMaxNameBytes && name != "." && name != ".." &&
         name.find('/') == std::string_view::npos && name.find('\0') == std::string_view::npos;
}

uint64_t Record::usage_bytes() const {
  const uint64_t data_bytes = std::min(attributes.size_bytes, attributes.blocks * kFileBlockBytes);
  return std::min<uint64_t>(subtree_bytes + xattr_bytes + data_bytes, INT64_MAX);
}

void EncodeRecord(const Record& record, std::string_view target, std::string& out) {
  const Attributes& attributes = record.attributes;
  Encoder encoder(out);
  encoder.Varint(Raw(attributes.number));
  encoder.Varint(attributes.mode);
  encoder.Varint(record.zone_root ? kZoneRootFlag : 0);
  encoder.Varint(attributes.links);
  encoder.Varint(attributes.uid);
  encoder.Varint(attributes.gid);
  PutTime(encoder, attributes.changed, {});
  PutTime(encoder, attributes.accessed, attributes.changed);
  PutTime(encoder, attributes.modified, attributes.changed);
  PutTime(encoder, attributes.born, attributes.changed);
  encoder.Varint(record.xattr_bytes);
  encoder.Varint(record.xattr_name_bytes);
  if (attributes.is_regular()) {
    encoder.Varint(attributes.size_bytes);
    encoder.Varint(attributes.blocks);
    encoder.Varint(record.data_end);
    encoder.Varint(attributes.reserved_blocks);
  } else if (attributes.is_directory()) {
    encoder.Varint(record.entries);
    encoder.Varint(record.subtree_bytes);
    encoder.Varint(record.reach);
  } else if (attributes.is_symlink()) {
    encoder.String(target);
  } else {
    encoder.Varint(attributes.device);
  }
}

void EncodeLink(const Attributes& attributes, std::string& out) {
  Encoder encoder(out);
  encoder.Varint(Raw(attributes.number));
  encoder.Varint(attributes.mode & S_IFMT);
}

void EncodePlace(InodeNumber directory, std::string_view name, std::string& out) {
  Encoder encoder(out);
  encoder.Varint(Raw(directory));
  encoder.String(name);
}

std::string EncodeCensus(const Census& census) {
  return EncodeNumber(census.next_inode) + EncodeNumber(census.inodes) +
         EncodeNumber(census.reserved_blocks);
}

std::string EncodeNumber(uint64_t number) {
  std::string value;
  Encoder(value).Varint(number);
  return value;
}

Entry DecodeEntry(std::string_view value) {
  Decoder in(value, "directory entry");
  const Attributes identity = TakeIdentity(in);
  Entry entry{.number = identity.number, .type = identity.mode & S_IFMT};
  if (in.done()) {
    in.Require(!identity.is_directory(), "it is a hard link to a directory");
  } else {
    entry.inode = TakeRecord(in, identity);
    in.Require(entry.inode->record.attributes.links != 0, "its link count is zero");
  }
  return entry;
}

Home DecodeHome(std::string_view value) {
  Decoder in(value, "inode index entry");
  Home home{.directory = InodeNumber{in.Varint(kInodeNumberLimit - 1)},
            .name = std::string(in.String())};
  in.Require(home.name.empty() || IsEntryName(home.name), "its name is invalid");
  if (!in.done()) home.inode = TakeRecord(in, TakeIdentity(in));
  in.Require(home.directory != kNoInode || (home.inode && home.inode->record.zone_root),
             "it has neither a directory nor a zone");
  return home;
}

void RequireSound(const Home& home, InodeNumber number, bool named) {
  const bool standalone = home.directory == kNoInode;
  bool sound = home.inode.has_value() == (standalone || !named);
  if (home.inode) {
    const Attributes& attributes = home.inode->record.attributes;
    sound = sound && attributes.number == number && (attributes.links != 0) == named &&
            (standalone && attributes.is_directory()) == (number == kRootInode);
  }
  if (!sound) FailDamaged("the inode index contradicts itself about inode {}", Raw(number));
}

Census DecodeCensus(std::string_view value) {
  Decoder in(value, "inode census");
  const Census census{.next_inode = in.Varint(kInodeNumberLimit),
                      .inodes = in.Varint(kInodeNumberLimit),
                      .reserved_blocks = in.Varint(kMaxReservedBlocks)};
  in.Require(census.next_inode > Raw(kRootInode), "it leaves out the root");
  in.RequireDone();
  return census;
}

uint64_t DecodeNumber(std::string_view value, const char* what) {
  Decoder in(value, what);
  const uint64_t number = in.Varint();
  in.RequireDone();
  return number;
}

}  // namespace epsfs

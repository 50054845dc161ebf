// A zip archive is its members, then a directory with an entry for each, then the two records of
// zip64 if it is large, and last an end record with a comment. PKWARE's APPNOTE.TXT has the fields.
#include <sys/stat.h>
#include <zlib.h>

#include <algorithm>

#include "base/codec.h"
#include "base/error.h"
#include "base/units.h"
#include "tools/transfer/archive/zip.h"

namespace epsfs::tools {
namespace {

constexpr std::string_view kZipEntryMagic = "PK\1\2";
constexpr std::string_view kZipEndMagic = "PK\5\6";
constexpr std::string_view kZip64EndMagic = "PK\6\6";
constexpr std::string_view kZip64LocatorMagic = "PK\6\7";
constexpr size_t kZipEndBytes = 22;
constexpr size_t kZip64EndBytes = 56;
constexpr size_t kZip64LocatorBytes = 20;
// The comment takes up to 64 KiB, and padding may follow it.
constexpr size_t kZipTailBytes = 2 * kMiB;

enum class ZipExtra : uint16_t {
  kZip64 = 0x0001,
  kNtfsTimes = 0x000a,
  kUnixTimes = 0x5455,
  kUnicodeName = 0x7075,
  kOwner = 0x7875,
};

// Windows programs claim to be any of MS-DOS, OS/2, NTFS, MVS (by mistake) and VFAT.
bool IsWindows(uint8_t system) {
  return system == 0 || system == 6 || system == 10 || system == 11 || system == 14;
}

uint32_t ModeOf(uint8_t system, uint32_t attributes) {
  constexpr uint8_t kUnix = 3;
  constexpr uint8_t kMacOs = 19;
  constexpr uint32_t kReadOnly = 0x01;
  constexpr uint32_t kFolder = 0x10;
  if ((system == kUnix || system == kMacOs) && attributes >> 16U != 0) return attributes >> 16U;
  if ((attributes & kFolder) != 0) return S_IFDIR | 0755;
  return (attributes & kReadOnly) != 0 ? 0444 : 0644;
}

// Windows counts steps of 100 ns from the year 1601.
FileTime FromNtfsTime(uint64_t steps) {
  constexpr uint64_t kStepsPerSecond = 10'000'000;
  constexpr int64_t kSecondsUntil1970 = 11'644'473'600;
  return {static_cast<int64_t>(steps / kStepsPerSecond) - kSecondsUntil1970,
          static_cast<uint32_t>(steps % kStepsPerSecond * 100)};
}

// `wide_sizes` is how many of the entry's two sizes are in the field of zip64, before the offset.
void ReadExtra(ZipExtra kind, std::string_view field, size_t wide_sizes, int year,
               ZipEntry& entry) {
  Decoder in(field, "zip directory");
  if (kind == ZipExtra::kZip64 && entry.offset == UINT32_MAX) {
    in.Raw(wide_sizes * sizeof(uint64_t));
    entry.offset = in.Fixed<uint64_t>();
  } else if (kind == ZipExtra::kNtfsTimes && field.size() >= 16) {
    in.Raw(8);  // Reserved bytes, and the tag and size of the one attribute that there is.
    if (const auto steps = in.Fixed<uint64_t>(); steps != 0) entry.modified = FromNtfsTime(steps);
  } else if (kind == ZipExtra::kUnixTimes && field.size() >= 5 && (in.Byte() & 1U) != 0) {
    // A negative number is a time after 2038 only if the entry's own date agrees.
    const auto seconds = static_cast<int32_t>(in.Fixed<uint32_t>());
    if (seconds < 0 && year < 2038 && !entry.modified) entry.modified = FileTime{seconds, 0};
  } else if (kind == ZipExtra::kUnicodeName && field.size() > 5 && in.Byte() == 1) {
    // The checksum differs if a program that does not know this field has renamed the member.
    const auto* name = reinterpret_cast<const Bytef*>(entry.name.data());
    if (in.Fixed<uint32_t>() != crc32_z(0, name, entry.name.size())) return;
    entry.name = in.Rest();
    entry.name_is_marked_utf8 = true;
  } else if (kind == ZipExtra::kOwner && !field.empty()) {
    entry.names_owner = true;
  }
}

ZipEntry ReadZipEntry(Decoder& in) {
  constexpr uint16_t kUtf8Flag = 0x800;
  ZipEntry entry;
  in.Require(in.Raw(4) == kZipEntryMagic, "an entry has no signature");
  in.Byte();  // The version of the program.
  const uint8_t system = in.Byte();
  entry.from_windows = IsWindows(system);
  in.Raw(2);  // The version needed.
  entry.name_is_marked_utf8 = (in.Fixed<uint16_t>() & kUtf8Flag) != 0;
  in.Raw(4);  // The method, and the time of day.
  const int year = 1980 + (in.Fixed<uint16_t>() >> 9U);
  entry.checksum = in.Fixed<uint32_t>();
  size_t wide_sizes = in.Fixed<uint32_t>() == UINT32_MAX ? 1 : 0;
  wide_sizes += in.Fixed<uint32_t>() == UINT32_MAX ? 1 : 0;
  const auto name_bytes = in.Fixed<uint16_t>();
  const auto extra_bytes = in.Fixed<uint16_t>();
  const auto comment_bytes = in.Fixed<uint16_t>();
  in.Raw(4);  // The disk, and whether the member is text.
  entry.mode = ModeOf(system, in.Fixed<uint32_t>());
  entry.offset = in.Fixed<uint32_t>();
  entry.name = in.Raw(name_bytes);
  // Up to three bytes of padding may follow the last field.
  for (std::string_view extras = in.Raw(extra_bytes); extras.size() >= 4;) {
    Decoder extra(extras, "zip directory");
    const auto kind = static_cast<ZipExtra>(extra.Fixed<uint16_t>());
    ReadExtra(kind, extra.Raw(extra.Fixed<uint16_t>()), wide_sizes, year, entry);
    extras = extra.Rest();
  }
  in.Raw(comment_bytes);
  return entry;
}

// None if the bytes at `position` only happen to start like an end record.
std::optional<ZipDirectory> ReadZipDirectory(const FileStream& file, uint64_t position) {
  const std::string record = file.ReadAt(position, kZipEndBytes);
  Decoder end(record, "zip directory");
  end.Raw(kZipEndMagic.size());
  uint32_t disk = end.Fixed<uint16_t>();
  end.Raw(6);  // The directory's disk, and two counts of entries, which may have overflowed.
  uint64_t size_bytes = end.Fixed<uint32_t>();
  uint64_t offset = end.Fixed<uint32_t>();
  ZipDirectory directory{.comment = position + kZipEndBytes};
  directory.end = directory.comment + end.Fixed<uint16_t>();

  if (constexpr size_t kBoth = kZip64EndBytes + kZip64LocatorBytes; position >= kBoth) {
    const std::string records = file.ReadAt(position - kBoth, kBoth);
    if (records.starts_with(kZip64EndMagic) &&
        records.substr(kZip64EndBytes).starts_with(kZip64LocatorMagic)) {
      Decoder wide(records, "zip directory");
      wide.Raw(16);  // The signature, the record's size and two versions.
      disk = wide.Fixed<uint32_t>();
      wide.Raw(20);  // The directory's disk, and two counts of entries.
      size_bytes = wide.Fixed<uint64_t>();
      offset = wide.Fixed<uint64_t>();
      position -= kBoth;
    }
  }
  if (size_bytes > position || offset > position - size_bytes) return std::nullopt;
  directory.start = position - size_bytes;
  directory.origin = directory.start - offset;
  if (size_bytes > 0 && file.ReadAt(directory.start, 4) != kZipEntryMagic) return std::nullopt;
  if (disk != 0) Fail(ENOTSUP, "it is one part of a split zip archive; 'zip -s 0' joins the parts");

  const std::string entries = file.ReadAt(directory.start, size_bytes);
  for (Decoder in(entries, "zip directory"); !in.done();) {
    ZipEntry& entry = directory.entries.emplace_back(ReadZipEntry(in));
    in.Require(entry.offset < offset, "a member lies outside the archive");
    entry.offset += directory.origin;
    directory.start = std::min(directory.start, entry.offset);
  }
  // Without entries, only its own offset says where an archive starts.
  if (size_bytes == 0 && offset != 0) Fail(EBADMSG, "its zip directory lists no members");
  std::ranges::stable_sort(directory.entries, {}, &ZipEntry::offset);
  return directory;
}

}  // namespace

std::optional<ZipDirectory> FindZipDirectory(const FileStream& file, uint64_t limit) {
  if (limit < kZipEndBytes) return std::nullopt;
  const uint64_t tail_start = limit - std::min<uint64_t>(limit, kZipTailBytes);
  const std::string tail = file.ReadAt(tail_start, limit - tail_start);
  for (size_t at = tail.size() - kZipEndBytes + 1; at > 0;) {
    at = tail.rfind(kZipEndMagic, at - 1);
    if (at == std::string::npos) break;
    if (auto directory = ReadZipDirectory(file, tail_start + at)) return directory;
  }
  return std::nullopt;
}

}  // namespace epsfs::tools

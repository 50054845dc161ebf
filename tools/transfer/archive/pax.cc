#include "tools/transfer/archive/pax.h"

#include <archive.h>
#include <archive_entry.h>
#include <fmt/format.h>

#include <algorithm>
#include <boost/algorithm/string/replace.hpp>
#include <boost/archive/iterators/binary_from_base64.hpp>
#include <boost/archive/iterators/transform_width.hpp>
#include <cctype>
#include <charconv>
#include <optional>
#include <utility>

#include "base/error.h"
#include "base/units.h"
#include "fs/acl.h"
#include "tools/cli/text.h"
#include "tools/transfer/archive/archive_entry.h"

namespace epsfs::tools {
namespace {

struct TarField {
  std::string_view In(std::string_view header) const { return header.substr(offset, size_bytes); }

  size_t offset;
  size_t size_bytes;
};
constexpr TarField kTarName{0, 100};
constexpr TarField kTarMode{100, 8};
constexpr TarField kTarUid{108, 8};
constexpr TarField kTarGid{116, 8};
constexpr TarField kTarSize{124, 12};
constexpr TarField kTarTime{136, 12};
constexpr TarField kTarChecksum{148, 8};
constexpr TarField kTarMagic{257, 5};
constexpr size_t kTarTypeOffset = 156;

constexpr std::string_view kXattrKey = "SCHILY.xattr.";
constexpr std::string_view kBase64XattrKey = "LIBARCHIVE.xattr.";
constexpr uint32_t kPaxSecond = 1'000'000'000;
constexpr size_t kFractionDigits = 9;

// A numeric field is in octal between spaces or zero bytes, or in base 256 after a byte of 128.
uint64_t NumberIn(std::string_view header, TarField field) {
  std::string_view text = field.In(header);
  uint64_t number = 0;
  if (text.starts_with('\x80')) {
    for (const char byte : text.substr(1)) number = number << 8U | static_cast<uint8_t>(byte);
    return number;
  }
  text.remove_prefix(std::min(text.find_first_not_of(' '), text.size()));
  std::from_chars(text.data(), text.data() + text.size(), number, 8);
  return number;
}

// `Byte` can be signed, since some old programs summed signed bytes.
template <typename Byte = uint8_t>
uint64_t ChecksumOf(std::string_view header) {
  int64_t sum = ' ' * kTarChecksum.size_bytes;  // The checksum's own field counts as spaces.
  for (const char byte : header.substr(0, kTarBlockBytes)) sum += static_cast<Byte>(byte);
  for (const char byte : kTarChecksum.In(header)) sum -= static_cast<Byte>(byte);
  return sum;
}

// Removes the first header and its body from `headers`, and returns the body.
std::string_view TakeBody(std::string_view& headers) {
  const std::string_view body = headers.substr(kTarBlockBytes, NumberIn(headers, kTarSize));
  headers.remove_prefix(
      std::min(headers.size(), kTarBlockBytes + RoundUp(body.size(), kTarBlockBytes)));
  return body;
}

// Visits the records in their order, which matters in the maps of some sparse files.
void ForEachRecord(std::string_view body, const auto& visit) {
  while (!body.empty() && body.front() != '\0') {
    const size_t space = body.find(' ');
    const size_t equals = body.find('=');
    const size_t length = ParseNumber<size_t>(body.substr(0, space)).value_or(0);
    if (space >= equals || equals >= length || length > body.size() || body[length - 1] != '\n') {
      Fail(EINVAL, "its pax header is malformed");
    }
    visit(body.substr(space + 1, equals - space - 1), body.substr(equals + 1, length - equals - 2));
    body.remove_prefix(length);
  }
}

void AppendRecord(std::string_view key, std::string_view value, std::string& body) {
  const size_t rest = key.size() + value.size() + std::string_view(" =\n").size();
  const size_t length = rest + std::to_string(rest + std::to_string(rest).size()).size();
  body += fmt::format("{} {}={}\n", length, key, value);
}

// A time is a decimal number, so before 1970 its fraction counts backwards.
std::string FormatPaxTime(FileTime time) {
  if (time.nanoseconds == 0) return std::to_string(time.seconds);
  if (time.seconds >= 0) return fmt::format("{}.{:09}", time.seconds, time.nanoseconds);
  return fmt::format("-{}.{:09}", -(time.seconds + 1), kPaxSecond - time.nanoseconds);
}

FileTime ParsePaxTime(std::string_view text) {
  const size_t point = std::min(text.find('.'), text.size());
  std::string digits(text.substr(std::min(point + 1, text.size())));
  digits.resize(kFractionDigits, '0');
  const std::optional<int64_t> seconds = ParseNumber<int64_t>(text.substr(0, point));
  const std::optional<uint32_t> fraction = ParseNumber<uint32_t>(digits);
  if (!seconds || !fraction || (*seconds == INT64_MIN && *fraction > 0)) {
    Fail(EINVAL, "its pax header has '{}' for a time", text);
  }
  if (text.starts_with('-') && *fraction > 0) return {*seconds - 1, kPaxSecond - *fraction};
  return {*seconds, *fraction};
}

// A key cannot contain "=", so GNU tar writes "%3D" for it, and "%25" for "%". Python and Go
// escape nothing, so any other "%" stands for itself. Only libarchive escapes more, such as a
// space as "%20".
std::string DecodeXattrName(std::string_view name, bool by_libarchive) {
  std::string decoded;
  while (!name.empty()) {
    std::optional<uint8_t> byte;
    if (name[0] == '%' && name.size() >= 3 &&
        (by_libarchive || name.starts_with("%25") || name.starts_with("%3D"))) {
      byte = ParseNumber<uint8_t>(name.substr(1, 2), 16);
    }
    decoded += byte ? static_cast<char>(*byte) : name[0];
    name.remove_prefix(byte ? 3 : 1);
  }
  return decoded;
}

// The value is in base 64, with or without padding.
std::string DecodeXattrValue(std::string_view name, std::string text) {
  namespace iterators = boost::archive::iterators;
  using Bytes = iterators::transform_width<iterators::binary_from_base64<const char*>, 8, 6>;
  std::erase_if(text, [](unsigned char c) { return std::isspace(c) != 0; });
  const size_t digits = std::min(text.find('='), text.size());
  const std::string padded = text.substr(0, digits) + std::string(RoundUp(digits, 4) - digits, '=');
  try {
    if (digits % 4 != 1 && (text.size() == digits || text == padded)) {
      return std::string(Bytes(padded.data()), Bytes(&padded[padded.size()])).erase(digits * 3 / 4);
    }
  } catch (const iterators::dataflow_exception&) {
    // Some character is no digit of base 64.
  }
  Fail(EINVAL, "the value of its attribute {} is malformed", name);
}

// libarchive names its pax headers DIRECTORY/PaxHeader/FILE. GNU tar and Go have "PaxHeaders"
// there, and Python has "@PaxHeader".
bool IsByLibarchive(std::string_view header) {
  const std::string_view name = kTarName.In(header);
  return name.starts_with("PaxHeader/") || name.find("/PaxHeader/") != std::string_view::npos;
}

std::vector<Xattr> XattrsIn(const PaxRecords& records, bool by_libarchive) {
  std::map<std::string, std::string> values;
  for (const auto& [key, value] : records) {
    if (key.starts_with(kBase64XattrKey)) {
      const std::string name = DecodeXattrName(key.substr(kBase64XattrKey.size()), true);
      values[name] = DecodeXattrValue(name, value);
    } else if (key.starts_with(kXattrKey)) {
      const std::string name = key.substr(kXattrKey.size());
      // bsdtar writes each attribute in both ways.
      if (records.contains(std::string(kBase64XattrKey) + name)) continue;
      values[DecodeXattrName(name, by_libarchive)] = value;
    } else if (key == "RHT.security.selinux") {
      values["security.selinux"] = value;
    }
  }
  std::vector<Xattr> xattrs;
  for (auto& [name, value] : values) xattrs.push_back({name, std::move(value)});
  return xattrs;
}

// Whether the key names an xattr that is longer than libarchive accepts from 3.7.5 on.
bool IsLongXattrKey(std::string_view key) {
  constexpr size_t kLongestNameBytes = 128;
  return (key.starts_with(kXattrKey) || key.starts_with(kBase64XattrKey)) &&
         key.size() > kXattrKey.size() + kLongestNameBytes;
}

bool IsLeftToLibarchive(std::string_view key) {
  return key == "size" || key.starts_with("GNU.sparse.") || key.starts_with("SUN.") ||
         (key.starts_with("SCHILY.") && !key.starts_with(kXattrKey));
}

// An empty value cancels a global record, so that the member's own header counts again.
void ApplyRecord(std::string_view key, const std::string& value, std::string_view header,
                 Member& member, const Shortfall& shortfall) {
  const auto id = [&](TarField field) {
    const std::optional<uint32_t> number =
        ParseNumber<uint32_t>(value.empty() ? std::to_string(NumberIn(header, field)) : value);
    if (!number) Fail(EOVERFLOW, "its owner or group is out of range");
    return *number;
  };
  if (key == "uid") member.status.uid = id(kTarUid);
  if (key == "gid") member.status.gid = id(kTarGid);
  if (key == "mtime") {
    member.status.modified =
        ParsePaxTime(value.empty() ? std::to_string(NumberIn(header, kTarTime)) : value);
  }
  if (key == "atime") {
    member.status.accessed = value.empty() ? std::nullopt : std::optional(ParsePaxTime(value));
  }
  if (value.empty()) return;
  if (key == "path") member.path = value;
  if (key == "linkpath" && S_ISLNK(member.type)) member.target = value;
  if (key == "linkpath" && !member.first_path.empty()) member.first_path = value;
  if (key == "SCHILY.acl.ace") {
    shortfall(member.path, "its ACL is left out, since it is no POSIX ACL");
  }
}

// libarchive has parsed the ACLs in the member's own records, but not the global ones.
void ParseGlobalAcl(std::string_view key, const std::string& text, archive_entry* entry) {
  const bool is_default = key == "SCHILY.acl.default" && archive_entry_filetype(entry) == AE_IFDIR;
  if (!is_default && (key != "SCHILY.acl.access" || archive_entry_filetype(entry) == AE_IFLNK)) {
    return;
  }
  const int kind = is_default ? ARCHIVE_ENTRY_ACL_TYPE_DEFAULT : ARCHIVE_ENTRY_ACL_TYPE_ACCESS;
  if (archive_entry_acl_from_text(entry, text.c_str(), kind) != ARCHIVE_OK) {
    Fail(EINVAL, "the ACL in a global pax header is malformed");
  }
}

}  // namespace

bool IsTarHeader(std::string_view bytes) {
  if (bytes.size() >= kTarMagic.offset && kTarMagic.In(bytes) == "ustar") return true;
  if (bytes.size() < kTarBlockBytes) return false;
  const uint64_t checksum = NumberIn(bytes, kTarChecksum);
  return checksum != 0 && (checksum == ChecksumOf(bytes) || checksum == ChecksumOf<int8_t>(bytes));
}

Member PaxReader::Read(std::string_view headers, archive_entry* entry, const Shortfall& shortfall) {
  PaxRecords records;
  bool by_libarchive = false;
  char type = 0;
  has_long_xattr_name_ = needs_later_record_ = false;
  for (;;) {
    if (headers.size() < kTarBlockBytes) Fail(EINVAL, "its headers are malformed");
    type = headers[kTarTypeOffset];
    // Besides pax's x, X and g, these are Solaris's ACL and GNU's long target, long name and label.
    if (std::string_view("xXgAKLV").find(type) == std::string_view::npos) break;
    if (type == 'x') by_libarchive = IsByLibarchive(headers);
    const std::string_view body = TakeBody(headers);
    if (type != 'x' && type != 'X' && type != 'g') continue;
    ForEachRecord(body, [&](std::string_view key, std::string_view value) {
      (type == 'g' ? global_ : records)[std::string(key)] = value;
      has_long_xattr_name_ |= IsLongXattrKey(key);
      needs_later_record_ |= has_long_xattr_name_ && IsLeftToLibarchive(key);
    });
  }
  if (type == 'M') Fail(EINVAL, "it is only the rest of a file from an earlier volume");

  for (const auto& [key, value] : global_) {
    if (!records.try_emplace(key, value).second || value.empty()) continue;
    if (key == "size" || key.starts_with("GNU.sparse.")) {
      Fail(EINVAL, "a global pax header gives its '{}', which cannot be followed", key);
    }
    ParseGlobalAcl(key, value, entry);
  }
  // The path of a sparse file is a decoy for programs that do not know such files.
  if (const auto name = records.find("GNU.sparse.name"); name != records.end()) {
    records["path"] = name->second;
  }
  Member member = MemberOf(entry);
  // Newer versions of libarchive ignore the header's mode if the member has any ACL.
  const uint32_t from_acl = records.contains("SCHILY.acl.access") ? ACCESSPERMS : 0;
  member.status.permissions = (*member.status.permissions & from_acl) |
                              (NumberIn(headers, kTarMode) & ALLPERMS & ~from_acl);
  for (const auto& [key, value] : records) ApplyRecord(key, value, headers, member, shortfall);
  member.xattrs = XattrsIn(records, by_libarchive);
  AddAcls(entry, member, shortfall);
  if (type != '\0' && std::string_view("01234567DS").find(type) == std::string_view::npos) {
    shortfall(member.path, fmt::format("its type '{}' is unknown, so it is a plain file", type));
  }
  return member;
}

// libarchive drops a long name without giving a reason. If a name of 500 bytes or so crosses the
// end of its buffer, it says so, and drops the later records too.
bool PaxReader::HasMended(std::string_view complaint) const {
  if (complaint.ends_with("overlarge attribute name")) {
    return has_long_xattr_name_ && !needs_later_record_;
  }
  return has_long_xattr_name_ && complaint.empty();
}

std::string CompleteTarHeaders(std::string_view headers, const Member& member) {
  // If libarchive wrote no pax header, a copy of the member's own header becomes one.
  std::string pax(headers.substr(0, kTarBlockBytes));
  std::string body;
  if (std::exchange(pax[kTarTypeOffset], 'x') == 'x') {
    ForEachRecord(TakeBody(headers), [&](std::string_view key, std::string_view value) {
      if (key != "atime" && key != "mtime") AppendRecord(key, value, body);
    });
  }
  AppendRecord("atime", FormatPaxTime(*member.status.accessed), body);
  AppendRecord("mtime", FormatPaxTime(*member.status.modified), body);
  for (const auto& [name, value] : member.xattrs) {
    if (name == kAccessAclName || name == kDefaultAclName) continue;
    const std::string key = boost::replace_all_copy(std::string(kXattrKey) + name, "%", "%25");
    AppendRecord(boost::replace_all_copy(key, "=", "%3D"), value, body);
  }
  const auto set = [&](TarField field, uint64_t number) {
    pax.replace(field.offset, field.size_bytes,
                fmt::format("{:0{}o}", number, field.size_bytes - 1) + '\0');
  };
  set(kTarSize, body.size());
  set(kTarChecksum, ChecksumOf(pax));
  body.resize(RoundUp(body.size(), kTarBlockBytes));
  return pax.append(body).append(headers);
}

}  // namespace epsfs::tools

#include "fs/acl.h"

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>

#include <bit>

#include "base/codec.h"
#include "base/error.h"

namespace epsfs {
namespace {

constexpr uint32_t kAllPermissions = ACL_READ | ACL_WRITE | ACL_EXECUTE;
constexpr uint32_t kRequiredTags = ACL_USER_OBJ | ACL_GROUP_OBJ | ACL_OTHER;
constexpr uint32_t kNamedTags = ACL_USER | ACL_GROUP;
constexpr auto kNoId = static_cast<uint32_t>(ACL_UNDEFINED_ID);

void Require(bool holds, const char* otherwise) {
  if (!holds) Fail(EINVAL, "invalid access control list: {}", otherwise);
}

}  // namespace

Acl::Acl(std::string_view encoded) {
  if (encoded.empty()) return;
  Require(encoded.size() % sizeof(posix_acl_xattr_entry) == sizeof(posix_acl_xattr_header),
          "its length is wrong");
  Decoder in(encoded, "access control list");
  if (in.Fixed<uint32_t>() != POSIX_ACL_XATTR_VERSION) {
    Fail(EOPNOTSUPP, "the access control list has an unknown version");
  }
  // Each tag is a bit, and their order is the order of the entries.
  uint32_t seen = 0;
  while (!in.done()) {
    Entry entry{in.Fixed<uint16_t>(), in.Fixed<uint16_t>(), in.Fixed<uint32_t>()};
    const bool named = (entry.tag & kNamedTags) != 0;
    Require(std::has_single_bit(entry.tag) && entry.tag <= ACL_OTHER, "a tag is unknown");
    Require(entry.permissions <= kAllPermissions, "a permission is unknown");
    Require(entry.tag > seen || (named && entry.tag == entries_.back().tag),
            "its entries are out of order");
    Require(!named || entry.id != kNoId, "an entry names nobody");
    if (!named) entry.id = kNoId;
    seen |= entry.tag;
    entries_.push_back(entry);
  }
  Require(empty() || (seen & kRequiredTags) == kRequiredTags, "an entry is missing");
  Require((seen & kNamedTags) == 0 || (seen & ACL_MASK) != 0, "it has no mask");
}

std::string Acl::Encode() const {
  std::string encoded;
  Encoder out(encoded);
  out.Fixed<uint32_t>(POSIX_ACL_XATTR_VERSION);
  for (const Entry& entry : entries_) {
    out.Fixed(entry.tag);
    out.Fixed(entry.permissions);
    out.Fixed(entry.id);
  }
  return encoded;
}

int Acl::ShiftOf(const Entry& entry) const {
  if (entry.tag == ACL_USER_OBJ) return 6;
  if (entry.tag == (extended() ? ACL_MASK : ACL_GROUP_OBJ)) return 3;
  return entry.tag == ACL_OTHER ? 0 : -1;
}

uint32_t Acl::permissions() const {
  uint32_t mode = 0;
  for (const Entry& entry : entries_) {
    if (const int shift = ShiftOf(entry); shift >= 0) mode |= uint32_t{entry.permissions} << shift;
  }
  return mode;
}

void Acl::SetPermissions(uint32_t mode) {
  for (Entry& entry : entries_) {
    if (const int shift = ShiftOf(entry); shift >= 0) {
      entry.permissions = static_cast<uint16_t>((mode >> shift) & kAllPermissions);
    }
  }
}

}  // namespace epsfs

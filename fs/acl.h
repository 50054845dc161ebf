// POSIX access control lists, in the encoding of Linux's extended attributes: a 32-bit version, and
// for each entry a 16-bit tag, 16-bit permissions and a 32-bit id.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace epsfs {

inline constexpr std::string_view kAccessAclName = "system.posix_acl_access";
inline constexpr std::string_view kDefaultAclName = "system.posix_acl_default";

class Acl {
 public:
  // Throws EINVAL unless `encoded` is a valid list or empty, or EOPNOTSUPP for an unknown version.
  explicit Acl(std::string_view encoded);

  std::string Encode() const;
  bool empty() const { return entries_.empty(); }
  // Whether the list says more than the permission bits of a mode can.
  bool extended() const { return entries_.size() > 3; }

  // The nine permission bits of the mode that goes with the list, which must not be empty.
  uint32_t permissions() const;
  void SetPermissions(uint32_t mode);

 private:
  struct Entry {
    uint16_t tag;
    uint16_t permissions;
    uint32_t id;
  };

  // The position of the entry's three bits in a mode, or -1 if a mode does not show the entry.
  int ShiftOf(const Entry& entry) const;

  std::vector<Entry> entries_;
};

}  // namespace epsfs

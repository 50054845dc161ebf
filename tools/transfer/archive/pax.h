// The records in a tar archive's pax headers, for what libarchive gets wrong. It ignores global
// records, drops attributes with long names (from 3.7.5), escapes more of an attribute's name than
// other programs turn back, garbles times just before 1970, and can lose a mode.
//
// A member is some headers, and then its contents. A header is a block of 512 bytes, which may have
// a body. The last header is the member's own. Before it, the body of a header of type 'x' has
// records for this member, and the body of one of type 'g' has records for all members from here
// on. A record is "LENGTH KEY=VALUE\n", where the decimal LENGTH counts the whole record.
#pragma once

#include <map>
#include <string>
#include <string_view>

#include "tools/transfer/transfer.h"

struct archive_entry;

namespace epsfs::tools {

constexpr size_t kTarBlockBytes = 512;

// Whether `bytes` start with a tar header, even a damaged one.
bool IsTarHeader(std::string_view bytes);

using PaxRecords = std::map<std::string, std::string, std::less<>>;

// Reads the members of one archive in order, and remembers the global records. Not thread-safe.
class PaxReader {
 public:
  // `headers` are the bytes from which libarchive made `entry`. Returns the member that they
  // describe, and throws if it cannot be a file on Linux. `shortfall` is told of what is left out.
  Member Read(std::string_view headers, archive_entry* entry, const Shortfall& shortfall);
  // Whether libarchive's complaint about the last member concerns only what Read has recovered.
  bool HasMended(std::string_view complaint) const;

 private:
  PaxRecords global_;
  bool has_long_xattr_name_ = false;  // The last member has a name too long for libarchive.
  bool needs_later_record_ = false;   // A record that only libarchive reads follows it.
};

// Takes the headers that libarchive wrote for a member, and returns them with exact times and with
// the extended attributes, named as GNU tar names them.
std::string CompleteTarHeaders(std::string_view headers, const Member& member);

}  // namespace epsfs::tools

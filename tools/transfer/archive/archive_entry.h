// Converts between a Member and an archive_entry, which is how libarchive describes a file.
#pragma once

#include <clocale>
#include <cstdlib>
#include <memory>

#include "tools/transfer/transfer.h"

struct archive_entry;

namespace epsfs::tools {

using ArchiveEntry = std::unique_ptr<archive_entry, void (*)(archive_entry*)>;
ArchiveEntry NewArchiveEntry();

// The member has times in whole seconds and no extended attributes. Only pax has more, which
// PaxReader adds. Throws if the entry cannot be a file on Linux.
Member MemberOf(archive_entry* entry);
// Adds the entry's ACLs to the member's xattrs. An ACL that cannot be kept goes to `shortfall`.
void AddAcls(archive_entry* entry, Member& member, const Shortfall& shortfall);

// Copies the fields that every archive format keeps from the member to the entry.
void FillEntry(const Member& member, archive_entry* entry);
// Sets the ACLs and the holes. The other extended attributes are left to CompleteTarHeaders.
void FillTarExtensions(const Member& member, archive_entry* entry);

// While this object lives, libarchive takes file names on this thread for UTF-8. Otherwise
// libarchive takes them for ASCII, and passes any other bytes on unchanged, with a warning.
class Utf8Names {
 public:
  Utf8Names() : utf8_(newlocale(LC_CTYPE_MASK, "C.UTF-8", nullptr)), before_(uselocale(utf8_)) {}
  Utf8Names(const Utf8Names&) = delete;
  Utf8Names& operator=(const Utf8Names&) = delete;
  ~Utf8Names() {
    uselocale(before_);
    if (utf8_ != nullptr) freelocale(utf8_);
  }

  // Until the next call, names are taken for UTF-8 only if `name` is valid UTF-8.
  void UseOnlyIfUtf8(const std::string& name) const {
    uselocale(utf8_);
    if (std::mbstowcs(nullptr, name.c_str(), 0) == SIZE_MAX) uselocale(before_);
  }

 private:
  locale_t utf8_;
  locale_t before_;
};

// Whether a warning from libarchive says only that a name could not be converted.
bool IsAboutCharset(std::string_view warning);

}  // namespace epsfs::tools

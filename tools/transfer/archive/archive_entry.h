// Between members and libarchive's entries.
#pragma once

#include <clocale>
#include <cstdlib>
#include <memory>

#include "tools/transfer/transfer.h"

struct archive_entry;

namespace epsfs::tools {

using ArchiveEntry = std::unique_ptr<archive_entry, void (*)(archive_entry*)>;
ArchiveEntry NewArchiveEntry();

// With times in whole seconds, and without extended attributes: only pax has more, and PaxReader
// adds that. Throws if the entry cannot be a file on Linux.
Member MemberOf(archive_entry* entry);
// Adds the entry's ACLs to the member's attributes. One that cannot be kept is told to `shortfall`.
void AddAcls(archive_entry* entry, Member& member, const Shortfall& shortfall);

// Sets what every format keeps.
void FillEntry(const Member& member, archive_entry* entry);
// Sets the ACLs and the holes. The other extended attributes are left to CompleteTarHeaders.
void FillTarExtensions(const Member& member, archive_entry* entry);

// While it lives, libarchive takes this thread's names for UTF-8. Otherwise it takes them for
// ASCII, and passes on any other bytes as they are, with a warning.
class Utf8Names {
 public:
  Utf8Names() : utf8_(newlocale(LC_CTYPE_MASK, "C.UTF-8", nullptr)), before_(uselocale(utf8_)) {}
  Utf8Names(const Utf8Names&) = delete;
  Utf8Names& operator=(const Utf8Names&) = delete;
  ~Utf8Names() {
    uselocale(before_);
    if (utf8_ != nullptr) freelocale(utf8_);
  }

  // Until the next call, only if this name is UTF-8 indeed.
  void OnlyIfTrueOf(const std::string& name) const {
    uselocale(utf8_);
    if (std::mbstowcs(nullptr, name.c_str(), 0) == SIZE_MAX) uselocale(before_);
  }

 private:
  locale_t utf8_;
  locale_t before_;
};

// Whether a warning of libarchive's says only that.
bool IsAboutCharset(std::string_view warning);

}  // namespace epsfs::tools

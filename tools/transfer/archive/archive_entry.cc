#include "tools/transfer/archive/archive_entry.h"

#include <archive.h>
#include <archive_entry.h>
#include <grp.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <pwd.h>

#include <algorithm>
#include <array>
#include <tuple>
#include <utility>

#include "base/codec.h"
#include "base/error.h"
#include "fs/acl.h"

namespace epsfs::tools {
namespace {

// These tables pair libarchive's constants with Linux's.
constexpr std::array<std::pair<int, std::string_view>, 2> kAclKinds = {
    {{ARCHIVE_ENTRY_ACL_TYPE_ACCESS, kAccessAclName},
     {ARCHIVE_ENTRY_ACL_TYPE_DEFAULT, kDefaultAclName}}};
using TagNames = std::pair<int, uint16_t>;
constexpr std::array<TagNames, 6> kAclTags = {{{ARCHIVE_ENTRY_ACL_USER_OBJ, ACL_USER_OBJ},
                                               {ARCHIVE_ENTRY_ACL_USER, ACL_USER},
                                               {ARCHIVE_ENTRY_ACL_GROUP_OBJ, ACL_GROUP_OBJ},
                                               {ARCHIVE_ENTRY_ACL_GROUP, ACL_GROUP},
                                               {ARCHIVE_ENTRY_ACL_MASK, ACL_MASK},
                                               {ARCHIVE_ENTRY_ACL_OTHER, ACL_OTHER}}};

// For a user or group in an ACL, GNU tar writes the name if it knows one, and then no number.
uint32_t IdInAcl(uint16_t tag, int number, const char* name) {
  if ((tag != ACL_USER && tag != ACL_GROUP) || number != -1) return number;
  if (name == nullptr) name = "";
  if (const passwd* user = tag == ACL_USER ? getpwnam(name) : nullptr) return user->pw_uid;
  if (const group* team = tag == ACL_GROUP ? getgrnam(name) : nullptr) return team->gr_gid;
  Fail(ENOENT, "its ACL is left out, since it names '{}', who is unknown here", name);
}

std::string EncodeAcl(archive_entry* entry, int kind) {
  std::vector<std::tuple<uint16_t, uint32_t, uint16_t>> rows;
  int type = 0;
  int permissions = 0;
  int tag = 0;
  int number = 0;
  const char* name = nullptr;
  while (archive_entry_acl_next(entry, kind, &type, &permissions, &tag, &number, &name) ==
         ARCHIVE_OK) {
    const auto* names = std::ranges::find(kAclTags, tag, &TagNames::first);
    if (names == kAclTags.end()) Fail(EINVAL, "its ACL is left out, since it is no POSIX ACL");
    rows.emplace_back(names->second, IdInAcl(names->second, number, name), permissions);
  }
  std::ranges::sort(rows);
  std::string encoded;
  Encoder out(encoded);
  out.Fixed<uint32_t>(POSIX_ACL_XATTR_VERSION);
  for (const auto& [row_tag, id, row_permissions] : rows) {
    out.Fixed(row_tag);
    out.Fixed(row_permissions);
    out.Fixed(id);
  }
  return encoded;
}

void DecodeAcl(std::string_view encoded, int kind, archive_entry* entry) {
  Decoder in(encoded, "access control list");
  in.Fixed<uint32_t>();
  while (!in.done()) {
    const auto* names = std::ranges::find(kAclTags, in.Fixed<uint16_t>(), &TagNames::second);
    in.Require(names != kAclTags.end(), "a tag is unknown");
    const int permissions = in.Fixed<uint16_t>();
    archive_entry_acl_add_entry(entry, kind, permissions, names->first,
                                static_cast<int>(in.Fixed<uint32_t>()), nullptr);
  }
}

std::string TextOf(const char* text) { return text != nullptr ? text : ""; }

}  // namespace

ArchiveEntry NewArchiveEntry() {
  ArchiveEntry entry(archive_entry_new(), archive_entry_free);
  if (!entry) throw std::bad_alloc();
  return entry;
}

Member MemberOf(archive_entry* entry) {
  if (archive_entry_pathname(entry) == nullptr) Fail(EILSEQ, "its name cannot be read");
  const int64_t uid = archive_entry_uid(entry);
  const int64_t gid = archive_entry_gid(entry);
  if (!std::in_range<uint32_t>(uid) || !std::in_range<uint32_t>(gid)) {
    Fail(EOVERFLOW, "its owner or group is out of range");
  }
  Member member{.path = archive_entry_pathname(entry),
                .type = archive_entry_filetype(entry),
                .status = {archive_entry_perm(entry) & ALLPERMS, uid, gid},
                .device = archive_entry_rdev(entry),
                .target = TextOf(archive_entry_symlink(entry)),
                .first_path = TextOf(archive_entry_hardlink(entry))};
  if (member.type == 0) member.type = S_IFREG;
  if (S_ISREG(member.type)) member.size_bytes = archive_entry_size(entry);
  if (archive_entry_atime_is_set(entry) != 0) {
    member.status.accessed = FileTime{archive_entry_atime(entry), 0};
  }
  if (archive_entry_mtime_is_set(entry) != 0) {
    member.status.modified = FileTime{archive_entry_mtime(entry), 0};
  }
  return member;
}

void AddAcls(archive_entry* entry, Member& member, const Shortfall& shortfall) {
  for (const auto& [kind, acl_name] : kAclKinds) {
    // An ACL that also came as an xattr is kept in that form, whose numbers need no lookup.
    if (archive_entry_acl_reset(entry, kind) == 0 ||
        std::ranges::count(member.xattrs, acl_name, &Xattr::name) > 0) {
      continue;
    }
    try {
      member.xattrs.push_back({std::string(acl_name), EncodeAcl(entry, kind)});
    } catch (const Error& error) {
      shortfall(member.path, error.what());
    }
  }
}

void FillEntry(const Member& member, archive_entry* entry) {
  const StatusChanges& status = member.status;
  archive_entry_copy_pathname(entry, member.path.c_str());
  archive_entry_set_mode(entry, member.type | *status.permissions);
  archive_entry_set_uid(entry, *status.uid);
  archive_entry_set_gid(entry, *status.gid);
  archive_entry_set_atime(entry, status.accessed->seconds, status.accessed->nanoseconds);
  archive_entry_set_mtime(entry, status.modified->seconds, status.modified->nanoseconds);
  archive_entry_set_size(entry, static_cast<int64_t>(member.size_bytes));
  if (S_ISCHR(member.type) || S_ISBLK(member.type)) archive_entry_set_rdev(entry, member.device);
  if (!member.target.empty()) archive_entry_copy_symlink(entry, member.target.c_str());
  if (!member.first_path.empty()) archive_entry_copy_hardlink(entry, member.first_path.c_str());
}

void FillTarExtensions(const Member& member, archive_entry* entry) {
  for (const auto& [name, value] : member.xattrs) {
    const auto* acl = std::ranges::find(kAclKinds, name, &std::pair<int, std::string_view>::second);
    if (acl != kAclKinds.end()) DecodeAcl(value, acl->first, entry);
  }
  // The map lists the ranges of data. An empty map means no holes, so a file that is all hole gets
  // a range of no bytes. libarchive itself drops a map that covers the whole file.
  for (const auto& [offset, length] : member.data) {
    archive_entry_sparse_add_entry(entry, static_cast<int64_t>(offset),
                                   static_cast<int64_t>(length));
  }
  if (member.data.empty() && member.size_bytes > 0) {
    archive_entry_sparse_add_entry(entry, static_cast<int64_t>(member.size_bytes), 0);
  }
}

bool IsAboutCharset(std::string_view warning) {
  return warning.find("be converted from") != std::string_view::npos ||
         warning.find("translate") != std::string_view::npos;
}

}  // namespace epsfs::tools

#include "fs/privileges.h"

#include "base/error.h"
#include "fs/acl.h"
#include "zones/xattrs.h"

namespace epsfs {
namespace {

constexpr std::string_view kCapabilityName = "security.capability";

void ReplaceBits(uint32_t& mode, uint32_t mask, uint32_t bits) {
  mode = (mode & ~mask) | (bits & mask);
}

void InheritGroup(const Caller& caller, const Attributes& parent, Attributes& attributes) {
  attributes.gid = caller.gid;
  if ((parent.mode & S_ISGID) == 0) return;
  attributes.gid = parent.gid;
  constexpr uint32_t kSetgidProgram = S_ISGID | S_IXGRP;
  if (attributes.is_directory()) {
    attributes.mode |= S_ISGID;
  } else if ((attributes.mode & kSetgidProgram) == kSetgidProgram &&
             !caller.MayKeepSetgid(parent.gid)) {
    attributes.mode &= ~S_ISGID;
  }
}

}  // namespace

void InheritFromParent(Transaction& transaction, const Caller& caller, Inode& inode,
                       Masking masking) {
  Attributes& attributes = transaction.Edit(inode).attributes;
  attributes.uid = caller.uid;
  InheritGroup(caller, inode.parent->attributes(), attributes);
  if (attributes.is_symlink()) return;

  const auto inherited = ReadXattr(transaction.zones().reader(), *inode.parent, kDefaultAclName);
  const bool masked = masking == Masking::kInherited;
  if (!inherited) {
    if (masked) attributes.mode &= ~(caller.umask & ACCESSPERMS);
    return;
  }
  Acl acl(*inherited);
  if (masked) ReplaceBits(attributes.mode, ACCESSPERMS, attributes.mode & acl.permissions());
  acl.SetPermissions(attributes.mode);
  if (acl.extended()) WriteXattr(transaction, inode, kAccessAclName, acl.Encode());
  if (attributes.is_directory()) WriteXattr(transaction, inode, kDefaultAclName, *inherited);
}

void SetPermissions(Transaction& transaction, Inode& inode, uint32_t permissions) {
  ReplaceBits(transaction.Edit(inode).attributes.mode, ALLPERMS, permissions);
  if (const auto encoded = ReadXattr(transaction.zones().reader(), inode, kAccessAclName)) {
    Acl acl(*encoded);
    acl.SetPermissions(permissions);
    WriteXattr(transaction, inode, kAccessAclName, acl.Encode());
  }
}

void SetAcl(Transaction& transaction, const Caller& caller, Inode& inode, std::string_view name,
            std::string_view value) {
  const Acl acl(value);
  Attributes& attributes = transaction.Edit(inode).attributes;
  if (attributes.is_symlink()) Fail(EOPNOTSUPP, "a symlink has no access control list");
  const bool access = name == kAccessAclName;
  if (access && !acl.empty()) {
    ReplaceBits(attributes.mode, ACCESSPERMS, acl.permissions());
    if ((attributes.mode & S_ISGID) != 0 && !caller.MayKeepSetgid(attributes.gid)) {
      attributes.mode &= ~S_ISGID;
    }
  } else if (!acl.empty() && !attributes.is_directory()) {
    Fail(EACCES, "only a directory has a default access control list");
  }
  if (access ? acl.extended() : !acl.empty()) {
    WriteXattr(transaction, inode, name, acl.Encode());
  } else {
    EraseXattr(transaction, inode, name);
  }
}

void DropPrivileges(Transaction& transaction, const Caller& caller, Inode& inode,
                    bool clear_setid) {
  if (inode.attributes().is_directory()) return;
  EraseXattr(transaction, inode, kCapabilityName);
  if (!clear_setid) return;
  Attributes& attributes = transaction.Edit(inode).attributes;
  attributes.mode &= ~S_ISUID;
  if ((attributes.mode & S_ISGID) != 0 &&
      ((attributes.mode & S_IXGRP) != 0 || !caller.MayKeepSetgid(attributes.gid))) {
    attributes.mode &= ~S_ISGID;
  }
}

}  // namespace epsfs

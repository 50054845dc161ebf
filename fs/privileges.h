// How modes, groups, access control lists and capabilities pass to new inodes and follow changes.
#pragma once

#include <string_view>

#include "fs/types.h"
#include "zones/transaction.h"

namespace epsfs {

// Whether the umask, or the directory's default ACL, narrows the permissions of a new inode.
enum class Masking : uint8_t { kInherited, kNone };

// Gives a new inode, which has the mode that the caller asked for, its owner, group, mode and ACLs.
void InheritFromParent(Transaction& transaction, const Caller& caller, Inode& inode,
                       Masking masking);

// As chmod(2): also updates the access ACL, unless this same transaction wrote that ACL.
void SetPermissions(Transaction& transaction, Inode& inode, uint32_t permissions);
// Sets the ACL `name`, and updates the mode to match. An empty value removes the ACL.
void SetAcl(Transaction& transaction, const Caller& caller, Inode& inode, std::string_view name,
            std::string_view value);

// Removes a non-directory's capabilities. WriteOptions says what `clear_setid` removes.
void DropPrivileges(Transaction& transaction, const Caller& caller, Inode& inode, bool clear_setid);

}  // namespace epsfs

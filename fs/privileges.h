// How modes, groups, access control lists and capabilities pass to new inodes and follow changes.
#pragma once

#include <string_view>

#include "fs/types.h"
#include "zones/transaction.h"

namespace epsfs {

// Whether the umask, or the directory's default list, narrows the permissions of a new inode.
enum class Masking : uint8_t { kInherited, kNone };

// Gives a new inode its owner, group, permissions and lists. Its mode is the one that was asked
// for.
void InheritFromParent(Transaction& transaction, const Caller& caller, Inode& inode,
                       Masking masking);

// Keeps the access list in step, unless this transaction wrote it.
void SetPermissions(Transaction& transaction, Inode& inode, uint32_t permissions);
// Keeps the mode in step. An empty value removes the list.
void SetAcl(Transaction& transaction, const Caller& caller, Inode& inode, std::string_view name,
            std::string_view value);

// Takes away a non-directory's capabilities and, with `clear_setid`, what WriteOptions says.
void DropPrivileges(Transaction& transaction, const Caller& caller, Inode& inode, bool clear_setid);

}  // namespace epsfs

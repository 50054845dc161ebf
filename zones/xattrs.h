// Extended attributes, as plain names and values. An inode that has none costs no read.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "zones/transaction.h"

namespace epsfs {

std::optional<std::string> ReadXattr(const StoreReader& reader, const Inode& inode,
                                     std::string_view name);
// Every name, each followed by a NUL.
std::string ReadXattrNames(const StoreReader& reader, const Inode& inode);

void WriteXattr(Transaction& transaction, Inode& inode, std::string_view name,
                std::string_view value);
// False if the inode has no such attribute.
bool EraseXattr(Transaction& transaction, Inode& inode, std::string_view name);

}  // namespace epsfs

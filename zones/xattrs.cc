#include "zones/xattrs.h"

#include "base/error.h"

namespace epsfs {
namespace {

// Takes the attribute out of the inode's counts, if it has one of that name.
bool Discount(Transaction& transaction, Inode& inode, std::string_view name) {
  const std::optional<std::string> old = ReadXattr(transaction.zones().reader(), inode, name);
  if (!old) return false;
  Record& record = transaction.Edit(inode);
  record.xattr_name_bytes =
      static_cast<uint32_t>(SaturatingSub(record.xattr_name_bytes, name.size() + 1));
  record.xattr_bytes = SaturatingSub(record.xattr_bytes, name.size() + 1 + old->size());
  transaction.batch().ExpectGarbage(old->size());
  return true;
}

}  // namespace

std::optional<std::string> ReadXattr(const StoreReader& reader, const Inode& inode,
                                     std::string_view name) {
  std::string value;
  if (!inode.record.has_xattrs() ||
      !reader.Get(Index::kMetadata, PrefixOf(inode).Xattr(name), value)) {
    return std::nullopt;
  }
  return value;
}

std::string ReadXattrNames(const StoreReader& reader, const Inode& inode) {
  std::string names;
  if (!inode.record.has_xattrs()) return names;
  const KeyRange range = PrefixOf(inode).Xattrs();
  for (Cursor cursor = reader.Scan(Index::kMetadata, range); cursor.Next();) {
    (names += cursor.key().substr(range.begin.size())) += '\0';
    if (names.size() > kMaxXattrListBytes) {
      FailDamaged("inode {} has too many extended attributes", Raw(inode.number()));
    }
  }
  return names;
}

void WriteXattr(Transaction& transaction, Inode& inode, std::string_view name,
                std::string_view value) {
  const uint64_t usage_before = inode.record.usage_bytes();
  Discount(transaction, inode, name);
  Record& record = transaction.Edit(inode);
  record.xattr_name_bytes += static_cast<uint32_t>(name.size() + 1);
  record.xattr_bytes += name.size() + 1 + value.size();
  transaction.batch().Insert(Index::kMetadata, PrefixOf(inode).Xattr(name), value);
  transaction.ChargeGrowth(inode, usage_before);
}

bool EraseXattr(Transaction& transaction, Inode& inode, std::string_view name) {
  const uint64_t usage_before = inode.record.usage_bytes();
  if (!Discount(transaction, inode, name)) return false;
  transaction.batch().Delete(Index::kMetadata, PrefixOf(inode).Xattr(name));
  transaction.ChargeGrowth(inode, usage_before);
  return true;
}

}  // namespace epsfs

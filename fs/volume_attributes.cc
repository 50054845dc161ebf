// Attributes, plain and extended.
#include "base/codec.h"
#include "base/error.h"
#include "fs/acl.h"
#include "fs/operation.h"
#include "fs/privileges.h"
#include "zones/file_data.h"
#include "zones/xattrs.h"

namespace epsfs {
namespace {

constexpr uint32_t kNanosecondsPerSecond = 1'000'000'000;

Timestamp Resolve(const NewTime& time, Timestamp now) {
  if (time.now) return now;
  if (time.time.nanoseconds >= kNanosecondsPerSecond) Fail(EINVAL, "a time is out of range");
  return time.time;
}

bool IsAclName(std::string_view name) { return name == kAccessAclName || name == kDefaultAclName; }

void CheckXattrName(std::string_view name) {
  if (name.empty() || name.size() > kMaxNameBytes) {
    Fail(ERANGE, "an attribute's name takes 1 to {} bytes", kMaxNameBytes);
  }
  if (IsAclName(name)) return;
  const size_t dot = name.find('.');
  const std::string_view space = name.substr(0, dot + 1);
  if (space != "user." && space != "trusted." && space != "security.") {
    Fail(EOPNOTSUPP, "attribute \"{}\" is in no known namespace", Escape(name));
  }
  if (name == space || name.find('\0') != std::string_view::npos) {
    Fail(EINVAL, "\"{}\" is no name for an attribute", Escape(name));
  }
}

[[noreturn]] void FailNoXattr(std::string_view name) {
  Fail(ENODATA, "there is no attribute \"{}\"", Escape(name));
}

}  // namespace

void ApplyChanges(Transaction& transaction, Inode& inode, const AttributeChanges& changes,
                  Timestamp now) {
  Attributes& attributes = transaction.Edit(inode).attributes;
  if (changes.mode) SetPermissions(transaction, inode, *changes.mode);
  attributes.uid = changes.uid.value_or(attributes.uid);
  attributes.gid = changes.gid.value_or(attributes.gid);
  if (changes.accessed) attributes.accessed = Resolve(*changes.accessed, now);
  if (changes.modified) attributes.modified = Resolve(*changes.modified, now);
  attributes.changed = now;
}

Attributes Volume::GetAttributes(InodeNumber inode) {
  return Operate(*core_, Intent::kInspect,
                 [&](const Operation& operation) { return operation.Get(inode).attributes(); });
}

Attributes Volume::SetAttributes(const Caller& caller, InodeNumber inode,
                                 const AttributeChanges& changes) {
  return Operate(*core_, Intent::kChange, [&](const Operation& operation) {
    Inode& subject = changes.size_bytes ? operation.GetFile(inode) : operation.Get(inode);
    if (changes.size_bytes > kMaxFileBytes) Fail(EFBIG, "no file can be that large");
    if (changes.mode && subject.attributes().is_symlink()) {
      Fail(EOPNOTSUPP, "a symlink's mode cannot change");
    }
    const bool shrinks =
        changes.size_bytes && *changes.size_bytes <= subject.attributes().size_bytes;
    const bool new_owner = changes.uid || changes.gid;
    const Timestamp now = operation.Now();

    Transaction transaction(operation.zones());
    Attributes& attributes = transaction.Edit(subject).attributes;
    if (new_owner || changes.size_bytes || changes.clear_setid) {
      DropPrivileges(transaction, caller, subject, new_owner || changes.clear_setid);
    }
    if (changes.size_bytes) {
      ResizeFile(transaction, subject, *changes.size_bytes);
      attributes.modified = now;
    }
    ApplyChanges(transaction, subject, changes, now);
    transaction.Apply(shrinks ? Urgency::kFree : Urgency::kRearrange);
    return attributes;
  });
}

std::string Volume::ReadSymlink(InodeNumber inode) {
  return Operate(*core_, Intent::kInspect, [&](const Operation& operation) {
    Inode& symlink = operation.Get(inode);
    if (!symlink.attributes().is_symlink()) Fail(EINVAL, "inode {} is no symlink", Raw(inode));
    operation.NoteAccess(symlink);
    return symlink.target;
  });
}

std::optional<std::string> Volume::GetXattr(InodeNumber inode, std::string_view name) {
  CheckXattrName(name);
  return Operate(*core_, Intent::kInspect, [&](const Operation& operation) {
    return ReadXattr(operation.reader(), operation.Get(inode), name);
  });
}

std::string Volume::ListXattrs(InodeNumber inode) {
  return Operate(*core_, Intent::kInspect, [&](const Operation& operation) {
    return ReadXattrNames(operation.reader(), operation.Get(inode));
  });
}

void Volume::SetXattr(const Caller& caller, InodeNumber inode, std::string_view name,
                      std::string_view value, XattrMode mode) {
  CheckXattrName(name);
  if (value.size() > kMaxXattrValueBytes) {
    Fail(E2BIG, "an attribute's value takes at most {} bytes", kMaxXattrValueBytes);
  }
  Operate(*core_, Intent::kChange, [&](const Operation& operation) {
    Inode& subject = operation.Get(inode);
    Transaction transaction(operation.zones());
    if (IsAclName(name)) {
      SetAcl(transaction, caller, subject, name, value);  // Linux ignores XattrMode for ACLs.
    } else {
      if (mode != XattrMode::kCreateOrReplace) {
        const bool exists = ReadXattr(operation.reader(), subject, name).has_value();
        if (exists && mode == XattrMode::kCreate) Fail(EEXIST, "\"{}\" exists", Escape(name));
        if (!exists && mode == XattrMode::kReplace) FailNoXattr(name);
      }
      WriteXattr(transaction, subject, name, value);
    }
    if (subject.record.xattr_name_bytes > kMaxXattrListBytes) {
      Fail(ENOSPC, "the names of an inode's attributes take at most {} bytes", kMaxXattrListBytes);
    }
    MarkChanged(transaction, subject, operation.Now());
    transaction.Apply(Urgency::kGrow);
  });
}

void Volume::RemoveXattr(InodeNumber inode, std::string_view name) {
  CheckXattrName(name);
  Operate(*core_, Intent::kChange, [&](const Operation& operation) {
    Inode& subject = operation.Get(inode);
    Transaction transaction(operation.zones());
    if (!EraseXattr(transaction, subject, name)) {
      if (IsAclName(name)) return;
      FailNoXattr(name);
    }
    MarkChanged(transaction, subject, operation.Now());
    transaction.Apply(Urgency::kFree);
  });
}

}  // namespace epsfs

#include <system_error>

#include "base/error.h"
#include "fs/acl.h"
#include "tools/transfer/confined_walk.h"
#include "tools/transfer/ends.h"

namespace epsfs::tools {
namespace {

class VolumeWriter final : public Sink {
 public:
  VolumeWriter(Directory top, Shortfall shortfall)
      : walk_(std::move(top)), shortfall_(std::move(shortfall)) {}

  void Begin(const Member& member) override {
    member_ = &member;
    written_ = false;
    const std::optional<Handle> first = member.first_path.empty() ? std::nullopt : FindLinkedFile();
    place_ = walk_.Locate(member.path, ConfinedWalk::Missing::kCreate);
    NoticeDefaultAcl();
    if (S_ISDIR(member.type) && !first) return AddDirectory();
    if (place_.name.empty()) Fail(EISDIR, "it has no name, and is no directory");
    if (first) return AddLink(*first);
    if (S_ISREG(member.type)) return;
    RemoveExisting();
    SetAttributes(S_ISLNK(member.type)
                      ? here().MakeSymlink(place_.name, member.target, member.status)
                      : here().MakeSpecial(place_.name, member.type, member.device, member.status));
  }

  void Write(uint64_t offset, std::string_view bytes) override {
    if (!file_ && offset == 0 && bytes.size() == member_->size_bytes) return WriteWhole(bytes);
    if (!file_) StartFile();
    file_->Write(offset, bytes);
  }

  void End() override {
    if (S_ISREG(member_->type) && member_->first_path.empty() && !file_ && !written_) {
      if (member_->size_bytes == 0) return WriteWhole("");
      StartFile();
    }
    if (!file_) return;
    if (file_->Status().size_bytes != member_->size_bytes) file_->Resize(member_->size_bytes);
    file_->SetStatus(member_->status);
    SetAttributes(*file_);
    if (!partial_name_.empty() && partial_name_ != place_.name) {
      RemoveIfDirectory();
      here().Rename(partial_name_, place_.name);
    }
    partial_name_.clear();
    file_.reset();
  }

  void Abandon() override {
    file_.reset();
    if (!partial_name_.empty()) here().Remove(std::exchange(partial_name_, ""));
  }

  // Directories come last: filling one changes its time, and files would inherit its default ACL.
  void Finish() override {
    for (const auto& [directory, member] : directories_) {
      directory.SetStatus(member.status);
      SetXattrs(directory, member);
    }
  }

 private:
  const Directory& here() const { return *place_.directory; }

  std::optional<Handle> FindLinkedFile() {
    const auto [directory, name] = walk_.Locate(member_->first_path, ConfinedWalk::Missing::kFail);
    std::optional<Handle> first = name.empty() ? std::nullopt : directory->Find(name);
    if (!first) Fail(ENOENT, "it is a hard link to {}, which is missing", member_->first_path);
    if (S_ISDIR(first->Status().mode)) Fail(EPERM, "it is a hard link to a directory");
    return first;
  }

  void RemoveExisting() {
    if (here().Find(place_.name)) here().Remove(place_.name);
  }

  bool RemoveIfDirectory() {
    const std::optional<Handle> old = here().Find(place_.name);
    if (!old || !S_ISDIR(old->Status().mode)) return false;
    here().Remove(place_.name);
    return true;
  }

  void AddDirectory() {
    std::optional<Handle> directory = here().Find(place_.name.empty() ? "." : place_.name);
    if (!directory || !S_ISDIR(directory->Status().mode)) {
      if (directory) here().Remove(place_.name);
      const StatusChanges& status = member_->status;
      directory = here().MakeDirectory(place_.name, {status.permissions, status.uid, status.gid});
      if (inherits_acl_) DropInheritedAcls(*directory);
    }
    directories_.emplace_back(std::move(*directory), *member_);
  }

  void AddLink(const Handle& first) {
    const std::optional<Handle> old = here().Find(place_.name);
    if (!old || old->Status().inode != first.Status().inode) {
      RemoveExisting();
      here().Link(first, place_.name);
    }
    // cpio stores a file's contents with the last of its names.
    if (member_->size_bytes == 0) return;
    file_.emplace(here().Find(place_.name).value());
    partial_name_ = place_.name;
  }

  void WriteWhole(std::string_view contents) {
    try {
      here().WriteFile(place_.name, contents, member_->status);
    } catch (const std::system_error& error) {
      if (error.code() != std::errc::is_a_directory || !RemoveIfDirectory()) throw;
      here().WriteFile(place_.name, contents, member_->status);
    }
    written_ = true;
    if (inherits_acl_ || !member_->xattrs.empty()) SetAttributes(here().OpenFile(place_.name));
  }

  // A file that exists already stays until the new file, under a temporary name, is whole.
  void StartFile() {
    std::string name(place_.name);
    for (int attempt = 1; here().Find(name); ++attempt) {
      name = fmt::format(".epsfs-import-{}", attempt);
    }
    file_ = here().CreateFile(name, {.permissions = S_IRUSR | S_IWUSR});
    partial_name_ = name;
  }

  // A directory that was there before the import may pass an ACL on to what is made in it.
  void NoticeDefaultAcl() {
    const std::string_view path = member_->path;
    const std::string_view parent =
        path.substr(0, place_.name.empty() ? 0 : place_.name.data() - path.data());
    if (examined_parent_ == parent) return;
    inherits_acl_ = here().GetXattr(kDefaultAclName).has_value();
    examined_parent_ = parent;
  }

  static void DropInheritedAcls(const Handle& file) {
    for (const std::string_view name : {kAccessAclName, kDefaultAclName}) {
      if (file.GetXattr(name)) file.RemoveXattr(name);
    }
  }

  // Sets the extended attributes of the current member, which is not a directory.
  void SetAttributes(const Handle& file) const {
    if (inherits_acl_ && !S_ISLNK(member_->type)) {
      DropInheritedAcls(file);
      file.SetStatus(member_->status);
    }
    SetXattrs(file, *member_);
  }

  void SetXattrs(const Handle& file, const Member& member) const {
    for (const auto& [name, value] : member.xattrs) {
      try {
        file.SetXattr(name, value);
      } catch (const std::system_error& error) {
        if (IsFatal(error)) throw;
        shortfall_(member.path, fmt::format("cannot set {}: {}", name, error.what()));
      }
    }
  }

  ConfinedWalk walk_;
  const Shortfall shortfall_;
  std::vector<std::pair<Handle, Member>> directories_;
  std::optional<std::string> examined_parent_;
  bool inherits_acl_ = false;  // Whether examined_parent_ has a default ACL.

  const Member* member_ = nullptr;
  ConfinedWalk::Place place_;
  bool written_ = false;      // The current file was written in one piece.
  std::optional<File> file_;  // The current file, if it comes in several pieces.
  std::string partial_name_;  // The name of file_ until it is whole.
};

}  // namespace

std::unique_ptr<Sink> VolumeSink(Directory top, Shortfall shortfall) {
  return std::make_unique<VolumeWriter>(std::move(top), std::move(shortfall));
}

}  // namespace epsfs::tools

// Implements Handle and File.
#include <epsfs/files.h>

#include "lib/session.h"

namespace epsfs {

using lib::Location;
using lib::Session;

Handle::Handle(std::shared_ptr<Session> session, uint64_t inode, uint32_t type)
    : session_(std::move(session)), inode_(inode), type_(type) {}

Handle::Handle(Handle&& other) noexcept = default;

Handle& Handle::operator=(Handle&& other) noexcept {
  Handle taken(std::move(other));
  std::swap(session_, taken.session_);
  std::swap(inode_, taken.inode_);
  type_ = taken.type_;
  return *this;
}

Handle::~Handle() {
  if (session_) session_->Unpin(InodeNumber{inode_});
}

FileStatus Handle::Status() const {
  const Attributes found = Session::Call(
      *this, "", [](const Location& at) { return at.volume().GetAttributes(at.inode()); });
  const auto time = [](Timestamp stamp) { return FileTime{stamp.seconds, stamp.nanoseconds}; };
  return {.inode = Raw(found.number),
          .mode = found.mode,
          .links = found.links,
          .uid = found.uid,
          .gid = found.gid,
          .device = found.device,
          .size_bytes = found.size_bytes,
          .allocated_bytes = found.blocks * kFileBlockBytes,
          .accessed = time(found.accessed),
          .modified = time(found.modified),
          .changed = time(found.changed),
          .born = time(found.born)};
}

void Handle::SetStatus(const StatusChanges& changes) const {
  Session::Call(*this, "", [&](const Location& at) { at.SetStatus(changes); });
}

std::string Handle::ReadSymlink() const {
  return Session::Call(*this, "",
                       [](const Location& at) { return at.volume().ReadSymlink(at.inode()); });
}

std::vector<std::string> Handle::ListXattrs() const {
  const std::string list = Session::Call(
      *this, "", [](const Location& at) { return at.volume().ListXattrs(at.inode()); });
  std::vector<std::string> names;
  for (size_t at = 0; at < list.size(); at += names.back().size() + 1) {
    names.emplace_back(&list[at]);
  }
  return names;
}

std::optional<std::string> Handle::GetXattr(std::string_view name) const {
  return Session::Call(*this, "",
                       [&](const Location& at) { return at.volume().GetXattr(at.inode(), name); });
}

void Handle::SetXattr(std::string_view name, std::string_view value) const {
  Session::Call(*this, "", [&](const Location& at) {
    at.volume().SetXattr(at.caller(), at.inode(), name, value);
  });
}

void Handle::RemoveXattr(std::string_view name) const {
  Session::Call(*this, "", [&](const Location& at) { at.volume().RemoveXattr(at.inode(), name); });
}

File::File(Handle handle) : Handle(std::move(handle)) {
  const uint32_t type = Session::TypeOf(*this);
  if (S_ISDIR(type)) lib::ThrowSystemError({EISDIR, "it is a directory"}, "");
  if (!S_ISREG(type)) lib::ThrowSystemError({EINVAL, "it is no regular file"}, "");
}

size_t File::Read(uint64_t offset, std::span<char> out) const {
  return Session::Call(
      *this, "", [&](const Location& at) { return at.volume().Read(at.inode(), offset, out); });
}

void File::Write(uint64_t offset, std::string_view bytes) const {
  Session::Call(*this, "", [&](const Location& at) { at.Write(offset, bytes); });
}

void File::Append(std::string_view bytes) const {
  Session::Call(*this, "", [&](const Location& at) { at.Write(std::nullopt, bytes); });
}

void File::Resize(uint64_t size_bytes) const {
  Session::Call(*this, "", [&](const Location& at) { at.Resize(size_bytes); });
}

void File::PunchHole(uint64_t offset, uint64_t length_bytes) const {
  Session::Call(*this, "", [&](const Location& at) {
    at.volume().Allocate(at.caller(), at.inode(), offset, length_bytes,
                         {.mode = AllocateMode::kPunchHole});
  });
}

std::optional<uint64_t> File::FindData(uint64_t offset) const {
  return Session::Call(*this, "", [&](const Location& at) {
    return at.volume().Seek(at.inode(), offset, SeekTarget::kData);
  });
}

std::optional<uint64_t> File::FindHole(uint64_t offset) const {
  return Session::Call(*this, "", [&](const Location& at) {
    return at.volume().Seek(at.inode(), offset, SeekTarget::kHole);
  });
}

}  // namespace epsfs

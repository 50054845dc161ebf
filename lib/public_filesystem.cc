#include <epsfs/filesystem.h>

#include "lib/open_volume.h"
#include "lib/session.h"

namespace epsfs {

using lib::Location;
using lib::Session;

Filesystem::Filesystem(std::shared_ptr<Session> session) : session_(std::move(session)) {}

Filesystem Filesystem::Open(const std::string& volume, const OpenOptions& options) {
  return Filesystem(
      lib::Translating("", [&] { return std::make_shared<Session>(volume, options); }));
}

Filesystem::Filesystem(Filesystem&& other) noexcept = default;

Filesystem& Filesystem::operator=(Filesystem&& other) noexcept {
  Filesystem taken(std::move(other));
  std::swap(session_, taken.session_);
  return *this;
}

Filesystem::~Filesystem() {
  if (session_) session_->CloseOrLog();
}

Directory Filesystem::Root() const {
  return Directory(Session::HandleOn(
      session_, Session::Call(session_.get(), [](const Location& root) { return root.Pin(); })));
}

void Filesystem::Sync() const {
  Session::Call(session_.get(), [](const Location& root) { root.volume().Sync(); });
}

void Filesystem::Close() const {
  if (session_) lib::Translating("", [&] { session_->Close(); });
}

void Filesystem::Grow(uint64_t size_bytes) const {
  Session::Call(session_.get(), [&](const Location& root) {
    root.volume().store().maintenance().Grow(size_bytes);
  });
}

uint64_t Filesystem::Trim() const {
  Unheard progress;
  return Session::Call(session_.get(), [&](const Location& root) {
    return root.volume().store().maintenance().Trim(progress);
  });
}

Usage Filesystem::usage() const {
  const VolumeSpace space = Session::Call(session_.get(), [](const Location& root) {
    root.volume().store().maintenance().DrainDeletes();
    return root.volume().space();
  });
  return {space.total_bytes, space.available_bytes, space.used_inodes};
}

std::string Filesystem::label() const {
  return Session::Call(session_.get(),
                       [](const Location& root) { return root.volume().store().label(); });
}

std::string Filesystem::uuid() const {
  return Session::Call(session_.get(), [](const Location& root) {
    return lib::FormatUuid(root.volume().store().uuid());
  });
}

uint64_t Filesystem::max_batch_bytes() const {
  return Session::Call(
      session_.get(), [](const Location& root) { return root.volume().store().max_batch_bytes(); });
}

}  // namespace epsfs

#include <epsfs/filesystem.h>

#include "lib/open_volume.h"
#include "lib/session.h"

namespace epsfs {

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

Directory Filesystem::Root() const { return Session::RootOf(session_); }

void Filesystem::Sync() const {
  Session::Call(session_, [](Volume& volume) { volume.Sync(); });
}

void Filesystem::Close() const {
  if (session_) lib::Translating("", [&] { session_->Close(); });
}

void Filesystem::Grow(uint64_t size_bytes) const {
  Session::Call(session_, [&](Volume& volume) { volume.store().maintenance().Grow(size_bytes); });
}

uint64_t Filesystem::Trim() const {
  Unheard progress;
  return Session::Call(session_,
                       [&](Volume& volume) { return volume.store().maintenance().Trim(progress); });
}

Usage Filesystem::usage() const {
  const VolumeSpace space = Session::Call(session_, [](Volume& volume) {
    volume.store().maintenance().DrainDeletes();
    return volume.space();
  });
  return {space.total_bytes, space.available_bytes, space.used_inodes};
}

std::string Filesystem::label() const {
  return Session::Call(session_, [](Volume& volume) { return volume.store().label(); });
}

std::string Filesystem::uuid() const {
  return Session::Call(session_,
                       [](Volume& volume) { return lib::FormatUuid(volume.store().uuid()); });
}

uint64_t Filesystem::max_batch_bytes() const {
  return Session::Call(session_, [](Volume& volume) { return volume.store().max_batch_bytes(); });
}

}  // namespace epsfs

// The calls of Filesystem that concern snapshots.
#include <epsfs/filesystem.h>

#include <algorithm>

#include "lib/open_volume.h"
#include "lib/runtime.h"
#include "lib/session.h"

namespace epsfs {
namespace {

SnapshotStatus StatusOfSnapshot(const Snapshot& snapshot) {
  return {snapshot.name,
          lib::FormatUuid(snapshot.uuid),
          {snapshot.taken.seconds, snapshot.taken.nanoseconds}};
}

template <typename Work>
auto OnClosedVolume(const std::string& volume, const Work& work) {
  return lib::Translating("", [&] {
    const std::unique_ptr<Device> device =
        lib::OpenVolumeDevice(volume, FileDevice::Access::kWrite);
    const lib::Runtime runtime(std::nullopt);
    return work(*device, Environment{runtime.clock(), runtime.executor()});
  });
}

}  // namespace

using lib::Session;

void Filesystem::RollBack(const std::string& volume, std::string_view snapshot) {
  OnClosedVolume(volume, [&](Device& device, const Environment& environment) {
    VolumeSnapshots::RollBack(device, environment, snapshot);
  });
}

SnapshotStatus Filesystem::Receive(const std::string& volume,
                                   const std::function<size_t(std::span<char>)>& read) {
  return OnClosedVolume(volume, [&](Device& device, const Environment& environment) {
    return StatusOfSnapshot(VolumeSnapshots::Receive(device, environment, read));
  });
}

void Filesystem::CreateSnapshot(std::string_view name) const {
  Session::Call(session_, [&](Volume& volume) { volume.snapshots().Create(name); });
}

void Filesystem::DeleteSnapshot(std::string_view name) const {
  Session::Call(session_, [&](Volume& volume) { volume.snapshots().Delete(name); });
}

std::vector<SnapshotStatus> Filesystem::ListSnapshots() const {
  return Session::Call(session_, [](Volume& volume) {
    std::vector<SnapshotStatus> list;
    std::ranges::transform(volume.snapshots().List(), std::back_inserter(list), StatusOfSnapshot);
    return list;
  });
}

uint64_t Filesystem::UniqueBytesOf(std::string_view snapshot) const {
  return Session::Call(
      session_, [&](Volume& volume) { return volume.store().snapshots().UniqueBytes(snapshot); });
}

Directory Filesystem::OpenSnapshot(std::string_view name) const {
  return Session::OpenSnapshot(session_, name);
}

void Filesystem::CompareSnapshots(std::string_view older, std::string_view newer,
                                  const std::function<void(const Difference&)>& visit) const {
  Session::Call(session_, [&](Volume& volume) {
    volume.snapshots().Compare(older, newer, [&](const PathChange& change) {
      visit({static_cast<Difference::Kind>(change.kind), change.path, change.old_path});
    });
  });
}

void Filesystem::Send(std::string_view snapshot, std::string_view since,
                      const std::function<void(std::string_view)>& write) const {
  Session::Call(session_, [&](Volume& volume) { volume.snapshots().Send(snapshot, since, write); });
}

}  // namespace epsfs

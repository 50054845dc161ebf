#include "tests/fs/test_volume.h"

#include "base/error.h"
#include "tests/fs/action.h"
#include "tests/support/problems.h"

namespace epsfs {

ByteSource SourceOf(std::string_view bytes) {
  return [bytes](std::span<char> buffer) mutable {
    const size_t size = bytes.copy(buffer.data(), std::min<size_t>(buffer.size(), 5000));
    bytes.remove_prefix(size);
    return size;
  };
}

TestVolumeOptions TestVolumeOptions::Tiny() {
  constexpr uint64_t kBytes = 128 * kMiB;
  const Geometry geometry{.volume_bytes = kBytes,
                          .log_bytes = 512 * kKiB,
                          .node_bytes = 16 * kKiB,
                          .segment_bytes = 2 * kKiB,
                          .fanout = 4};
  return {.device_bytes = kBytes,
          .format = {.store = {.geometry = geometry}, .zone_bytes = 24 * kKiB},
          .mount = {.cache_bytes = 128 * kKiB}};
}

TestVolume::TestVolume(const TestVolumeOptions& options)
    : device_(options.device_bytes), options_(options.mount) {
  VolumeFormatOptions format = options.format;
  format.store.uuid = {1, 2, 3};
  Volume::Format(device_, environment(), format);
  Mount();
}

Environment TestVolume::environment() {
  return {.clock = clock_, .executor = executor_, .log = [this](std::string_view line) {
            (log_ += line) += '\n';
          }};
}

void TestVolume::Mount() {
  volume_.reset();
  volume_ = std::make_unique<Volume>(device_, environment(), options_);
}

void TestVolume::Remount() {
  volume_->Close();
  Mount();
}

void TestVolume::Crash() {
  volume_->Sync();
  Mount();
}

void TestVolume::Idle() { executor_.Advance(std::chrono::seconds(10)); }

std::string TestVolume::Problems() {
  epsfs::Problems problems;
  volume_->integrity().Check(problems);
  return problems.text() + log_;
}

std::string TestVolume::Repair() {
  volume_->store().Close();
  volume_.reset();
  epsfs::Problems problems;
  VolumeIntegrity::Repair(device_, environment(), {.cache_bytes = options_.cache_bytes}, problems);
  log_.clear();
  Mount();
  return problems.text();
}

void TestVolume::WhileClosed(const std::function<void()>& work) {
  volume_->Close();
  volume_.reset();
  try {
    work();
  } catch (const Error&) {
    Mount();
    throw;
  }
  Mount();
}

void TestVolume::RollBack(std::string_view snapshot) {
  WhileClosed([&] { VolumeSnapshots::RollBack(device_, environment(), snapshot); });
}

void TestVolume::Receive(std::string_view stream) {
  WhileClosed([&] { VolumeSnapshots::Receive(device_, environment(), SourceOf(stream)); });
}

InodeNumber TestVolume::MakeDirectory(InodeNumber directory, std::string_view name) {
  const InodeNumber made = volume_->MakeDirectory({}, directory, name, 0755).number;
  volume_->Forget(made);
  return made;
}

InodeNumber TestVolume::MakeFile(InodeNumber directory, std::string_view name,
                                 std::string_view bytes) {
  const InodeNumber made = volume_->Create({}, directory, name, 0644).number;
  volume_->Forget(made);
  if (volume_->Write({}, made, 0, bytes) < bytes.size()) Fail(ENOSPC, "the write was cut short");
  return made;
}

InodeNumber TestVolume::Find(InodeNumber directory, std::string_view name) {
  const std::optional<Attributes> found = volume_->Lookup(directory, name);
  if (!found) return kNoInode;
  volume_->Forget(found->number);
  return found->number;
}

std::string TestVolume::Contents(InodeNumber file) {
  std::string bytes(volume_->GetAttributes(file).size_bytes + 1, '?');
  bytes.resize(volume_->Read(file, 0, bytes));
  return bytes;
}

std::vector<std::string> TestVolume::Names(InodeNumber directory) {
  std::vector<std::string> names;
  for (auto& [name, inode] : Perform(*volume_, {.verb = Verb::kList, .inode = directory}).entries) {
    names.push_back(std::move(name));
  }
  return names;
}

}  // namespace epsfs

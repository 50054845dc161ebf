#include "tests/repair/failing_disk.h"

#include <algorithm>

#include "base/error.h"

namespace epsfs {

std::string_view FailingDisk::Block(uint64_t offset) const {
  const auto found = blocks_.find(offset);
  return found == blocks_.end() ? std::string_view() : found->second.bytes;
}

void FailingDisk::Read(uint64_t offset, std::span<char> out) {
  ++reads;
  std::ranges::fill(out, '\0');
  for (size_t at = 0; at < out.size(); at += kBlockBytes) {
    // As Linux reports a medium error to direct I/O.
    if (unreadable_.contains(offset + at))
      Fail(ENODATA, "the block at {} is unreadable", offset + at);
    if (Block(offset + at).copy(&out[at], kBlockBytes) != 0) read_.insert(offset + at);
  }
}

void FailingDisk::Write(uint64_t offset, std::span<const char> bytes) {
  if (fail_writes) Fail(EIO, "the disk refuses a write");
  ++writes;
  static const std::string zeros(kBlockBytes, '\0');
  for (size_t at = 0; at < bytes.size(); at += kBlockBytes) {
    const std::string_view block(&bytes[at], kBlockBytes);
    Stored& stored = blocks_[offset + at];
    stored.before = std::exchange(stored.bytes, block == zeros ? "" : block);
    stored.write = writes;
    unreadable_.erase(offset + at);
  }
}

void FailingDisk::Flush() {
  if (fail_flushes) Fail(EIO, "the disk refuses a flush");
}

void FailingDisk::FlipBit(uint64_t offset, uint64_t bit) {
  std::string& bytes = blocks_[offset].bytes;
  bytes.resize(kBlockBytes);
  bytes[bit / 8] = static_cast<char>(static_cast<uint8_t>(bytes[bit / 8]) ^ (1U << (bit % 8)));
}

void FailingDisk::Zero(Extent extent) {
  for (auto it = blocks_.lower_bound(extent.offset);
       it != blocks_.end() && it->first < extent.end(); ++it) {
    it->second.bytes.clear();
  }
}

std::map<uint64_t, std::string> FailingDisk::LoseWrite(uint64_t offset) {
  std::map<uint64_t, std::string> lost;
  const uint64_t write = blocks_.at(offset).write;
  for (auto& [at, stored] : blocks_) {
    if (stored.write == write) lost[at] = std::exchange(stored.bytes, stored.before);
  }
  return lost;
}

void FailingDisk::MisdirectWrite(uint64_t offset, uint64_t elsewhere) {
  for (auto& [at, bytes] : LoseWrite(offset)) {
    const uint64_t target = at - offset + elsewhere;
    if (target < size_bytes_) blocks_[target].bytes = std::move(bytes);
  }
}

std::vector<uint64_t> FailingDisk::Find(std::string_view bytes) const {
  std::vector<uint64_t> found;
  for (const auto& [offset, stored] : blocks_) {
    if (!stored.bytes.empty() && stored.bytes.find(bytes) != std::string::npos) {
      found.push_back(offset);
    }
  }
  return found;
}

std::vector<uint64_t> FailingDisk::TakeBlocksRead() {
  const std::set<uint64_t> read = std::exchange(read_, {});
  return {read.begin(), read.end()};
}

void FailingDisk::CopyTo(Device& device) const {
  const IoBuffer buffer(kBlockBytes);
  for (const auto& [offset, stored] : blocks_) {
    if (stored.bytes.empty() || unreadable_.contains(offset)) continue;
    stored.bytes.copy(buffer.data(), kBlockBytes);
    device.Write(offset, buffer.span());
  }
  device.Flush();
}

}  // namespace epsfs

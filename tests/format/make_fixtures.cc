// Makes the files that fixtures.h describes. Each listing is of the volume that was written, before
// it is closed or crashes. The same sources always make the same bytes.
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <sys/sysmacros.h>

#include "base/error.h"
#include "base/manual_executor.h"
#include "fs/acl.h"
#include "storage/checksum.h"
#include "storage/superblock.h"
#include "tests/format/fixtures.h"

namespace epsfs {
namespace {

constexpr uint64_t kBlock = kFileBlockBytes;

// It compresses well, and no two blocks of any two topics are alike.
std::string Text(std::string_view topic, size_t size) {
  std::string text;
  while (text.size() < size) text += fmt::format("{}, block {}\n", topic, text.size() / kBlock);
  return text.substr(0, size);
}

std::string AclGivingAccessTo(uint32_t user) {
  std::string encoded;
  Encoder out(encoded);
  out.Fixed<uint32_t>(POSIX_ACL_XATTR_VERSION);
  for (const int tag : {ACL_USER_OBJ, ACL_USER, ACL_GROUP_OBJ, ACL_MASK, ACL_OTHER}) {
    out.Fixed(static_cast<uint16_t>(tag));
    out.Fixed<uint16_t>(tag == ACL_OTHER ? ACL_READ : ACL_READ | ACL_WRITE | ACL_EXECUTE);
    out.Fixed<uint32_t>(tag == ACL_USER ? user : UINT32_MAX);
  }
  return encoded;
}

// A volume in the making. What it creates is left with no pin.
class Author {
 public:
  explicit Author(const VolumeFormatOptions& format) {
    Volume::Format(device_, executor_.environment(), format);
  }

  Volume* operator->() { return &*volume_; }
  Volume& operator*() { return *volume_; }
  RamDevice& device() { return device_; }
  Environment environment() { return executor_.environment(); }

  // For settings that no command changes.
  void OpenAfter(const std::function<void(Superblock&)>& edit) {
    if (volume_) volume_->Close();
    volume_.reset();
    Superblock superblock = ReadSuperblock(device_);
    edit(superblock);
    CommitSuperblock(device_, superblock);
    volume_.emplace(device_, environment(), VolumeOptions{.atime = AtimePolicy::kNever});
  }

  InodeNumber Unpinned(const Attributes& made) {
    executor_.Sleep(std::chrono::nanoseconds(1'000'000'007));
    volume_->Forget(made.number);
    return made.number;
  }
  InodeNumber Directory(InodeNumber parent, std::string_view name) {
    return Unpinned(volume_->MakeDirectory({}, parent, name, 0755));
  }
  InodeNumber File(InodeNumber parent, std::string_view name, size_t size) {
    const InodeNumber file =
        Unpinned(volume_->Create({.uid = 1000, .gid = 100}, parent, name, 0644));
    Write(file, 0, Text(name, size));
    return file;
  }
  void Write(InodeNumber file, uint64_t offset, std::string_view bytes) {
    EPSFS_ASSERT(volume_->Write({}, file, offset, bytes) == bytes.size());
  }
  InodeNumber Find(InodeNumber parent, std::string_view name) {
    return Unpinned(volume_->Lookup(parent, name).value());
  }
  void Punch(InodeNumber file, uint64_t offset, uint64_t bytes) {
    volume_->Allocate({}, file, offset, bytes, {.mode = AllocateMode::kPunchHole});
  }
  // Unlinks a file that is in use.
  void Orphan(InodeNumber parent, std::string_view name) {
    volume_->Lookup(parent, name);
    volume_->Unlink(parent, name);
  }

 private:
  ManualExecutor executor_;
  RamDevice device_{kFixtureBytes};
  std::optional<Volume> volume_;
};

void AddEveryKindOfFile(Author& author) {
  const InodeNumber kinds = author.Directory(kRootInode, "kinds");
  author.File(kinds, "empty", 0);
  author.File(kinds, "caf\xc3\xa9 \xff\x01\x02", 10);
  author.Unpinned(author->MakeSymlink({}, kinds, "symlink", "../large"));
  author.Unpinned(author->Create({}, kinds, "fifo", S_IFIFO | 0600));
  author.Unpinned(author->Create({}, kinds, "socket", S_IFSOCK | 0777));
  author.Unpinned(author->Create({}, kinds, "null", S_IFCHR | 0666, makedev(1, 3)));
  author.Unpinned(author->Create({}, kinds, "disk", S_IFBLK | 0660, makedev(259, 70000)));

  const InodeNumber linked = author.File(kinds, "linked", 5000);
  author.Unpinned(author->Link(linked, kRootInode, "link"));
  author->SetXattr({}, linked, "user.binary", std::string("\0\xff", 2));
  author->SetXattr({}, linked, "trusted.empty", "");
  author->SetAttributes({}, author.File(kinds, "extreme", 1),
                        {.mode = 06755,
                         .uid = UINT32_MAX - 1,
                         .gid = 3'000'000,
                         .accessed = NewTime{{INT64_MAX, 999'999'999}},
                         .modified = NewTime{{-1'000'000'000, 1}}});

  const InodeNumber shared = author.Directory(kinds, "shared");
  author->SetXattr({}, shared, kDefaultAclName, AclGivingAccessTo(4321));
  author.File(shared, "inherits", 20);

  const InodeNumber sparse = author.File(kinds, "sparse", 100);
  author.Write(sparse, (5 * kBlock) + 300, "after a hole");
  author.Write(sparse, kGiB << 10U, "far out");
  author->SetAttributes({}, sparse, {.size_bytes = kMaxFileBytes});
  const InodeNumber reserved = author.File(kinds, "reserved", 10);
  author->Allocate({}, reserved, 2 * kBlock, 6 * kBlock);
  author.Write(reserved, 4 * kBlock, "in the middle");

  InodeNumber deep = kinds;  // Deep enough to start a zone.
  for (const char letter : {'a', 'b', 'c', 'd'})
    deep = author.Directory(deep, std::string(kMaxNameBytes, letter));
  author.File(deep, "bottom", 30);
}

// Each round is a checkpoint, so that the changes lie at every depth of the trees.
void Churn(Author& author, uint64_t first_round, uint64_t rounds) {
  const InodeNumber large = author.Find(kRootInode, "large");
  const InodeNumber many = author.Find(kRootInode, "many");
  for (uint64_t round = first_round; round < first_round + rounds; ++round) {
    const uint64_t block = 5 * (round * 7 % 12);
    author.Write(large, (block * kBlock) + 100 + round, Text("patch", 700));
    author.Punch(large, (block + 2) * kBlock, 2 * kBlock);
    author->Unlink(many, fmt::format("file {}", round * 5 % 24));
    author.File(many, fmt::format("file {}, again", round * 5 % 24), 900);
    author->store().maintenance().Checkpoint();
  }
}

std::string SaveSnapshot(Author& author, const std::string& name, std::string_view since) {
  const std::string listing = ListFiles(*author);
  author->snapshots().Create(name);
  std::string stream;
  author->snapshots().Send(name, since, [&](std::string_view bytes) { stream += bytes; });
  SaveFixture(name + ".txt", listing);
  SaveFixture(name + ".stream", stream);
  return stream;
}

void MakeReceivingVolume(std::string_view whole, std::string_view difference) {
  Author author({.store = {.uuid = {3}, .codec = Codec::kZstd}});
  VolumeSnapshots::Receive(author.device(), author.environment(), SourceOfBytes(whole));
  size_t left_bytes = difference.size();
  VolumeSnapshots::Receive(author.device(), author.environment(),
                           [&, source = SourceOfBytes(difference)](std::span<char> buffer) {
                             const size_t size = source(buffer);
                             left_bytes -= size;
                             if (left_bytes == 0) SaveImage("receiving.img.zst", author.device());
                             return size;
                           });
}

void MakeCleanVolume() {
  const Geometry tiny{.volume_bytes = kFixtureBytes,
                      .log_bytes = 512 * kKiB,
                      .node_bytes = 16 * kKiB,
                      .segment_bytes = 2 * kKiB,
                      .fanout = 4};
  Author author({.store = {.uuid = {1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16},
                           .label = "format 1",
                           .geometry = tiny},
                 .zone_bytes = 24 * kKiB});
  author.OpenAfter([](Superblock& superblock) { superblock.codec = Codec::kLz4; });
  AddEveryKindOfFile(author);
  author.File(kRootInode, "large", (64 * kBlock) + 17);
  const InodeNumber many = author.Directory(kRootInode, "many");
  for (size_t i = 0; i < 24; ++i) author.File(many, fmt::format("file {}", i), 150 * i);
  author->store().maintenance().Checkpoint();
  const std::string whole = SaveSnapshot(author, "monday", "");

  author.OpenAfter([](Superblock& superblock) { superblock.codec = Codec::kZstd; });
  Churn(author, 0, 3);
  author->Rename({}, author.Find(kRootInode, "kinds"), "shared", kRootInode, "renamed");
  MakeReceivingVolume(whole, SaveSnapshot(author, "tuesday", "monday"));

  author.Orphan(kRootInode, "link");
  author.File(kRootInode, "in use", 5000);
  author.Orphan(kRootInode, "in use");
  Churn(author, 3, 8);
  SaveFixture("clean.txt", ListVolume(*author));
  author->store().Close();  // Closing the volume would reclaim the orphan.
  SaveImage("clean.img.zst", author.device());
}

void MakeVolumeToReplay() {
  Author author({.store = {.uuid = {2}}, .zone_bytes = 64 * kKiB});
  author.OpenAfter([](Superblock&) {});
  const InodeNumber old = author.Directory(kRootInode, "old");
  const InodeNumber patched = author.File(old, "patched", 6 * kBlock);
  author.File(old, "doomed", 3 * kBlock);
  author.File(old, "in use", 100);

  author.OpenAfter([](Superblock& superblock) {  // The first frame goes round the end of the ring.
    superblock.log_start.offset = (4 * superblock.geometry.log_bytes) - kBlockBytes;
  });
  std::string noise;
  while (noise.size() < kBlock) Encoder(noise).Fixed(Checksum(noise));
  AddEveryKindOfFile(author);
  author.Write(author.File(kRootInode, "noise", 0), 0, noise);
  const InodeNumber large = author.File(kRootInode, "large", kMiB + 100);
  author->Sync();
  author.Write(patched, 5000, "over a checkpointed block");
  author.Write(large, 5000, "over a bound block");
  author.Punch(large, 10 * kBlock, 20 * kBlock);
  author->Unlink(old, "doomed");
  author.Orphan(old, "in use");
  author->Sync();
  author->Rename({}, kRootInode, "old", author.Find(kRootInode, "kinds"), "moved");
  author.File(kRootInode, "compressible", 3 * kBlock);
  author.Write(patched, 5010, "after the move");
  author->Sync();
  SaveFixture("replay.txt", ListVolume(*author));
  SaveImage("replay.img.zst", author.device());
}

void MakePagedReplica() {
  ManualExecutor executor;
  RamDevice device(kFixtureBytes);
  const SpaceLayout layout{.region_bytes = 16 * kKiB, .regions_per_directory_page = 4};
  Volume::Format(device, executor.environment(), {.store = {.uuid = {2}, .space_layout = layout}});
  for (const char* name : {"monday.stream", "tuesday.stream"}) {
    const std::string stream = LoadFixture(name);
    VolumeSnapshots::Receive(device, executor.environment(), SourceOfBytes(stream));
  }
  SaveImage(kPagedReplica, device);
}

}  // namespace
}  // namespace epsfs

// Takes the name of the folder to overwrite.
int main(int count, char** words) {
  const std::string_view folder = count == 2 ? words[1] : "";
  if (folder == "v1") {
    epsfs::MakeCleanVolume();
    epsfs::MakeVolumeToReplay();
  } else if (folder == "paged_space_map") {
    epsfs::MakePagedReplica();
  } else {
    fmt::print(stderr, "usage: make_fixtures v1|paged_space_map\n");
    return 2;
  }
}

// The contents of files, and their attributes.
#include <linux/posix_acl.h>

#include <array>

#include "base/codec.h"
#include "fs/acl.h"
#include "tests/fs/fixture.h"

namespace epsfs {
namespace {

constexpr uint64_t kBlock = kFileBlockBytes;

class Files : public VolumeFixture {
 protected:
  uint32_t Permissions(InodeNumber inode) const { return Stat(inode).mode & ALLPERMS; }

  const InodeNumber file = volume.MakeFile(kRootInode, "file");
  const Caller user{.uid = 1000, .gid = 100, .umask = 022};
};

TEST_F(Files, AreWritableWhateverTheirMode) {
  const InodeNumber read_only = volume->Create(user, kRootInode, "read-only", 0444).number;
  EXPECT_EQ(volume->Write(user, read_only, 0, "bytes"), 5);
  WarmAndCold([&] { EXPECT_EQ(volume.Contents(read_only), "bytes"); });
}

TEST_F(Files, ShowZerosWhereTheyWereTruncated) {
  volume->Write({}, file, 0, std::string(3 * kBlock, 'x'));
  volume->SetAttributes({}, file, {.size_bytes = 2});
  volume->SetAttributes({}, file, {.size_bytes = 2 * kBlock});
  WarmAndCold([&] {
    EXPECT_EQ(volume.Contents(file), "xx" + std::string((2 * kBlock) - 2, '\0'));
    EXPECT_EQ(Stat(file).blocks, 1);
  });
}

TEST_F(Files, AreAppendedToAtTheirEndWhenNotCached) {
  std::string expected;
  for (const size_t size : {100, 5000, 3, 4096}) {
    const std::string bytes = random.Bytes(size);
    volume.Remount();
    volume->Write({}, file, 0, bytes, {.append = true});
    expected += bytes;
  }
  WarmAndCold([&] { EXPECT_EQ(volume.Contents(file), expected); });
}

TEST_F(Files, TakeAWriteOfManyBatches) {
  EXPECT_EQ(volume->atomic_write_bytes(), kMiB);
  const std::string bytes = random.Bytes((3 * kMiB) + 17);
  EXPECT_EQ(volume->Write({}, file, 5, bytes), bytes.size());
  WarmAndCold([&] { EXPECT_TRUE(volume.Contents(file) == std::string(5, '\0') + bytes); });
}

TEST_F(Files, ReachTheLargestOffset) {
  EXPECT_EQ(volume->Write({}, file, kMaxFileBytes - 2, "abcd"), 2);
  EXPECT_ERRNO(EFBIG, volume->Write({}, file, kMaxFileBytes, "x"));
  EXPECT_ERRNO(EFBIG, volume->SetAttributes({}, file, {.size_bytes = kMaxFileBytes + 1}));
  EXPECT_ERRNO(EFBIG, volume->Allocate({}, file, kMaxFileBytes, 1));
  WarmAndCold([&] {
    std::string tail(8, '?');
    tail.resize(volume->Read(file, kMaxFileBytes - 3, tail));
    EXPECT_EQ(tail, std::string("\0ab", 3));
    EXPECT_EQ(Stat(file).blocks, 1);
    EXPECT_EQ(volume->Seek(file, 0, SeekTarget::kData), RoundDown(kMaxFileBytes, kBlock));
    EXPECT_EQ(volume->Seek(file, kMaxFileBytes - 1, SeekTarget::kHole), kMaxFileBytes);
  });
}

TEST_F(Files, ShowUnsyncedDataToSeek) {
  volume->SetAttributes({}, file, {.size_bytes = 100 * kBlock});
  volume->Write({}, file, (10 * kBlock) + 1, "x");
  WarmAndCold([&] {
    EXPECT_EQ(volume->Seek(file, 0, SeekTarget::kData), 10 * kBlock);
    EXPECT_EQ(volume->Seek(file, 10 * kBlock, SeekTarget::kHole), 11 * kBlock);
    EXPECT_EQ(volume->Seek(file, 11 * kBlock, SeekTarget::kData), std::nullopt);
    EXPECT_EQ(volume->Seek(file, 100 * kBlock, SeekTarget::kHole), std::nullopt);
  });
}

TEST_F(Files, AreAllocatedOnlyIfThereIsRoom) {
  volume->Write({}, file, 0, "data");
  volume->Allocate({}, file, 0, kMiB, {.keep_size = true});
  EXPECT_EQ(Stat(file).size_bytes, 4);
  volume->Allocate({}, file, 2, 8);
  EXPECT_EQ(volume.Contents(file), std::string("data\0\0\0\0\0\0", 10));
  volume->Allocate({}, file, 3, 9, {.mode = AllocateMode::kZeroRange});
  EXPECT_EQ(volume.Contents(file), "dat" + std::string(9, '\0'));
  EXPECT_ERRNO(ENOSPC, volume->Allocate({}, file, 0, kGiB));
  EXPECT_ERRNO(EINVAL, volume->Allocate({}, file, 0, 0));
  EXPECT_EQ(Stat(file).size_bytes, 12);
  EXPECT_ERRNO(0, volume->Allocate({}, file, kMiB, volume->space().available_bytes - kBlock));
}

TEST_F(Files, HoldTheSpaceOfTheirHolesOnceHoweverOftenTheyAreAllocated) {
  for (uint64_t block = 0; block < 400; block += 2) volume->Write({}, file, block * kBlock, "x");
  volume->Allocate({}, file, 0, 100 * kMiB);
  volume->Allocate({}, file, 5, 100 * kMiB);
  WarmAndCold([&] {
    EXPECT_EQ(Stat(file).sectors() * 512, (100 * kMiB) + kBlock);
    EXPECT_EQ(volume->Seek(file, 400 * kBlock, SeekTarget::kData), std::nullopt);
    const VolumeSpace space = volume->space();
    EXPECT_EQ((space.total_bytes - space.available_bytes + kMiB) / (2 * kMiB), 50);
  });
  volume->Unlink(kRootInode, "file");
  EXPECT_LT(volume->space().total_bytes - volume->space().available_bytes, 2 * kMiB);
}

TEST_F(Files, CanBeMadeWholeInOneChange) {
  const std::string large = random.Bytes(700 * kKiB);
  const Timestamp time{.seconds = 5};
  EXPECT_TRUE(volume->CreateWhole({.umask = 077}, kRootInode, "small", "bytes",
                                  {.mode = 04755, .uid = 7, .modified = NewTime{.time = time}}));
  EXPECT_TRUE(volume->CreateWhole({.umask = 077}, kRootInode, "large", large));
  EXPECT_FALSE(volume->CreateWhole({}, kRootInode, "small", "other"));
  EXPECT_ERRNO(E2BIG, volume->CreateWhole({}, kRootInode, "huge", std::string(2 * kMiB, 'x')));
  EXPECT_EQ(volume->store().stats().moves, 0);
  WarmAndCold([&] {
    const Attributes small = Stat(volume.Find(kRootInode, "small"));
    EXPECT_EQ(std::tie(small.mode, small.uid, small.modified),
              std::tuple(S_IFREG | 04755U, 7U, time));
    EXPECT_EQ(volume.Contents(small.number), "bytes");
    EXPECT_EQ(Stat(volume.Find(kRootInode, "large")).mode, S_IFREG | 0600);
    EXPECT_TRUE(volume.Contents(volume.Find(kRootInode, "large")) == large);
  });
}

TEST_F(Files, AreCopiedWithTheirHoles) {
  volume->Write({}, file, 0, "head");
  volume->Write({}, file, 50 * kBlock, random.Bytes(kMiB + 5));
  volume->SetAttributes({}, file, {.size_bytes = 2 * kMiB});
  const InodeNumber copy = volume.MakeFile(kRootInode, "copy", std::string(20 * kBlock, 'x'));
  EXPECT_EQ(volume->Copy({}, {file, 0}, {copy, 0}, kGiB), 2 * kMiB);
  EXPECT_TRUE(volume.Contents(copy) == volume.Contents(file));
  EXPECT_EQ(Stat(copy).blocks, Stat(file).blocks);

  EXPECT_EQ(volume->Copy({}, {file, 2 * kMiB}, {copy, 0}, 1), 0);
  EXPECT_ERRNO(EINVAL, volume->Copy({}, {file, 0}, {file, 3}, 4));
  EXPECT_ERRNO(EISDIR, volume->Copy({}, {file, 0}, {kRootInode, 0}, 4));
  EXPECT_EQ(volume->Copy({}, {file, 1}, {file, 4}, 3), 3);
  EXPECT_EQ(volume.Contents(file).substr(0, 7), "headead");
}

TEST_F(Files, KeepAnyTimeThroughALateWriteAndARemount) {
  const Timestamp early{.seconds = -2'000'000'000'000, .nanoseconds = 999'999'999};
  const Timestamp late{.seconds = INT64_MAX, .nanoseconds = 1};
  volume->Write({}, file, 0, "mapped");
  const Attributes set = volume->SetAttributes(
      {}, file, {.accessed = NewTime{.time = early}, .modified = NewTime{.time = late}});
  EXPECT_EQ(set.accessed, early);
  EXPECT_EQ(set.modified, late);
  volume.clock().Tick();
  volume->Write({}, file, 0, "MAPPED", {.keep_attributes = true});
  WarmAndCold([&] { EXPECT_EQ(Stat(file), set); });
  const NewTime invalid{.time = {.nanoseconds = 1'000'000'000}};
  EXPECT_ERRNO(EINVAL, volume->SetAttributes({}, file, {.uid = 7, .modified = invalid}));
  EXPECT_EQ(Stat(file), set);
}

TEST_F(Files, HaveTheirAccessTimeKeptByPolicy) {
  const auto read_is_noted = [&](int64_t seconds_later) {
    const Timestamp now = volume.clock().Tick(seconds_later);
    volume.Contents(file);
    return Stat(file).accessed == now;
  };
  EXPECT_TRUE(read_is_noted(1));
  EXPECT_FALSE(read_is_noted(1));
  EXPECT_TRUE(read_is_noted(24 * 60 * 60));
  volume->Write({}, file, 0, "x");
  EXPECT_TRUE(read_is_noted(1));

  volume.options().atime = AtimePolicy::kStrict;
  volume.options().directory_atime = false;
  volume.Remount();
  EXPECT_TRUE(read_is_noted(1));
  volume.Names(kRootInode);
  EXPECT_EQ(Stat(kRootInode).accessed, Stat(kRootInode).born);

  volume.options().atime = AtimePolicy::kNever;
  volume.Remount();
  EXPECT_FALSE(read_is_noted(48 * 60 * 60));
}

TEST_F(Files, LosePrivilegesWhenChanged) {
  const auto after = [&](uint32_t mode, uint32_t group, const auto& change) {
    volume->SetAttributes({}, file, {.mode = mode, .gid = group});
    volume->SetXattr({}, file, "security.capability", "caps");
    change();
    return fmt::format("{:o} {}", Permissions(file),
                       volume->GetXattr(file, "security.capability").value_or("none"));
  };
  const auto user_writes = [&] { volume->Write(user, file, 0, "x", {.clear_setid = true}); };
  EXPECT_EQ(after(06777, user.gid, user_writes), "777 none");
  EXPECT_EQ(after(06666, user.gid, user_writes), "2666 none");
  EXPECT_EQ(after(06666, 5, user_writes), "666 none");
  EXPECT_EQ(after(06777, 5, [&] { volume->Write({}, file, 0, "x"); }), "6777 none");
  EXPECT_EQ(after(06777, 5, [&] { volume->Write({}, file, 0, "x", {.keep_attributes = true}); }),
            "6777 caps");
  EXPECT_EQ(after(06777, 5, [&] { volume->SetAttributes({}, file, {.uid = 1}); }), "777 none");
  EXPECT_EQ(after(06777, 5, [&] { volume->SetAttributes({}, file, {.size_bytes = 0}); }),
            "6777 none");
  EXPECT_EQ(after(06777, 5, [&] { volume->Allocate(user, file, 0, 1, {.clear_setid = true}); }),
            "777 none");
}

TEST_F(Files, TakeTheGroupOfASetgidDirectory) {
  const InodeNumber shared = volume.MakeDirectory(kRootInode, "shared");
  volume->SetAttributes({}, shared, {.mode = 02777, .gid = 5});
  const Attributes directory = volume->MakeDirectory(user, shared, "directory", 0777);
  EXPECT_EQ(directory.mode, S_IFDIR | 02755);
  EXPECT_EQ(directory.gid, 5);
  EXPECT_EQ(directory.uid, user.uid);
  EXPECT_EQ(volume->Create(user, shared, "stranger", 02777).mode, S_IFREG | 0755);
  Caller member = user;
  member.in_group_or_privileged = [](uint32_t group) { return group == 5; };
  EXPECT_EQ(volume->Create(member, shared, "member", 02777).mode, S_IFREG | 02755);
  EXPECT_EQ(volume->Create(user, kRootInode, "outside", 0666).gid, user.gid);
}

TEST_F(Files, HaveExtendedAttributesWithinLimits) {
  const std::string largest = random.Bytes(kMaxXattrValueBytes);
  volume->SetXattr({}, file, "trusted.large", largest, XattrMode::kCreate);
  volume->SetXattr({}, file, "user.empty", "");
  WarmAndCold([&] {
    EXPECT_TRUE(volume->GetXattr(file, "trusted.large") == largest);
    EXPECT_EQ(volume->GetXattr(file, "user.empty"), "");
  });
  EXPECT_ERRNO(EEXIST, volume->SetXattr({}, file, "user.empty", "x", XattrMode::kCreate));
  EXPECT_ERRNO(ENODATA, volume->SetXattr({}, file, "user.absent", "x", XattrMode::kReplace));
  EXPECT_ERRNO(E2BIG, volume->SetXattr({}, file, "user.x", largest + "x"));
  EXPECT_ERRNO(ERANGE, volume->SetXattr({}, file, "user." + std::string(251, 'n'), ""));
  EXPECT_ERRNO(EOPNOTSUPP, volume->SetXattr({}, file, "other.x", ""));
  EXPECT_ERRNO(EINVAL, volume->SetXattr({}, file, "user.", ""));
  EXPECT_ERRNO(
      ENOSPC, for (int i = 0; i < 300;
                   ++i) { volume->SetXattr({}, file, fmt::format("user.{:250}", i), ""); });
  EXPECT_GT(volume->ListXattrs(file).size(), kMaxXattrListBytes - 256);
  EXPECT_LE(volume->ListXattrs(file).size(), kMaxXattrListBytes);
}

// Each entry is a tag and its permissions. Named users and groups are number 42.
std::string EncodeAcl(std::initializer_list<std::array<uint16_t, 2>> entries) {
  std::string encoded;
  Encoder out(encoded);
  out.Fixed<uint32_t>(2);
  for (const auto& [tag, permissions] : entries) {
    out.Fixed(tag);
    out.Fixed(permissions);
    out.Fixed<uint32_t>(tag == ACL_USER || tag == ACL_GROUP ? 42 : UINT32_MAX);
  }
  return encoded;
}

std::string ExtendedAcl(uint16_t owner, uint16_t mask, uint16_t other) {
  return EncodeAcl({{ACL_USER_OBJ, owner},
                    {ACL_USER, 7},
                    {ACL_GROUP_OBJ, 4},
                    {ACL_MASK, mask},
                    {ACL_OTHER, other}});
}

TEST_F(Files, KeepTheirModeAndAclInStep) {
  volume->SetAttributes({}, file, {.mode = 02600});
  volume->SetXattr(user, file, kAccessAclName, ExtendedAcl(6, 5, 1));
  EXPECT_EQ(Permissions(file), 0651);
  volume->SetAttributes({}, file, {.mode = 0720});
  WarmAndCold([&] { EXPECT_EQ(volume->GetXattr(file, kAccessAclName), ExtendedAcl(7, 2, 0)); });

  volume->SetXattr({}, file, kAccessAclName,
                   EncodeAcl({{ACL_USER_OBJ, 4}, {ACL_GROUP_OBJ, 4}, {ACL_OTHER, 0}}));
  EXPECT_EQ(Permissions(file), 0440);
  EXPECT_EQ(volume->ListXattrs(file), "");
  EXPECT_ERRNO(0, volume->RemoveXattr(file, kAccessAclName));
}

TEST_F(Files, InheritADefaultAclInsteadOfTheUmask) {
  const std::string inherited = ExtendedAcl(7, 7, 5);
  volume->SetXattr({}, kRootInode, kDefaultAclName, inherited);
  const Caller secretive{.umask = 077};
  const InodeNumber directory = volume->MakeDirectory(secretive, kRootInode, "dir", 0777).number;
  const InodeNumber child = volume->Create(secretive, directory, "child", 0666).number;
  const InodeNumber temporary = volume->CreateTemporary(secretive, directory, 0640).number;
  volume->Link(temporary, kRootInode, "linked");
  const InodeNumber symlink = volume->MakeSymlink(secretive, directory, "symlink", "x").number;
  WarmAndCold([&] {
    EXPECT_EQ(Permissions(directory), 0775);
    EXPECT_EQ(volume->GetXattr(directory, kDefaultAclName), inherited);
    EXPECT_EQ(Permissions(child), 0664);
    EXPECT_EQ(volume->GetXattr(child, kAccessAclName), ExtendedAcl(6, 6, 4));
    EXPECT_EQ(volume->GetXattr(child, kDefaultAclName), std::nullopt);
    EXPECT_EQ(volume->GetXattr(temporary, kAccessAclName), ExtendedAcl(6, 4, 0));
    EXPECT_EQ(Permissions(symlink), 0777);
    EXPECT_EQ(volume->ListXattrs(symlink), "");
  });
}

TEST_F(Files, MadeWholeWithAModeHaveItInTheirInheritedAclToo) {
  volume->SetXattr({}, kRootInode, kDefaultAclName, ExtendedAcl(7, 5, 0));
  ASSERT_TRUE(volume->CreateWhole({}, kRootInode, "whole", "bytes", {.mode = 0664}));
  const InodeNumber whole = volume->Lookup(kRootInode, "whole")->number;
  EXPECT_EQ(Permissions(whole), 0664);
  EXPECT_EQ(volume->GetXattr(whole, kAccessAclName), ExtendedAcl(6, 6, 4));
}

TEST_F(Files, RefuseAnInvalidAcl) {
  for (const std::string& invalid : {
           ExtendedAcl(7, 7, 7) + "x",
           ExtendedAcl(8, 7, 7),
           EncodeAcl({{ACL_USER_OBJ, 7}, {ACL_OTHER, 7}}),
           EncodeAcl({{ACL_GROUP_OBJ, 7}, {ACL_USER_OBJ, 7}, {ACL_OTHER, 7}}),
           EncodeAcl({{ACL_USER_OBJ, 7}, {ACL_USER_OBJ, 7}, {ACL_GROUP_OBJ, 7}, {ACL_OTHER, 7}}),
           EncodeAcl({{ACL_USER_OBJ, 7}, {ACL_USER, 7}, {ACL_GROUP_OBJ, 7}, {ACL_OTHER, 7}}),
           EncodeAcl({{ACL_USER_OBJ, 7}, {ACL_GROUP_OBJ, 7}, {ACL_OTHER, 7}, {0x40, 7}}),
       }) {
    EXPECT_ERRNO(EINVAL, volume->SetXattr({}, file, kAccessAclName, invalid)) << Escape(invalid);
  }
  EXPECT_ERRNO(EACCES, volume->SetXattr({}, file, kDefaultAclName, ExtendedAcl(7, 7, 7)));
  EXPECT_EQ(Permissions(file), 0644);
}

}  // namespace
}  // namespace epsfs

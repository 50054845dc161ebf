// Names, links, renames and listings. What is right for any history is left to the model.
#include <set>

#include "tests/fs/fixture.h"
#include "zones/names.h"

namespace epsfs {
namespace {

class Names : public VolumeFixture {};

TEST_F(Names, TakeAnyBytesUpToTheLimit) {
  std::set<std::string> names{std::string(kMaxNameBytes, '\xff')};
  for (int byte = 1; byte < 256; ++byte) {
    if (byte != '/') names.insert(std::string(3, static_cast<char>(byte)));
  }
  for (const std::string& name : names) volume.MakeFile(kRootInode, name, name);
  WarmAndCold([&] {
    EXPECT_EQ(volume.Names(kRootInode), std::vector(names.begin(), names.end()));
    for (const auto& name : names) EXPECT_EQ(volume.Contents(volume.Find(kRootInode, name)), name);
  });
}

TEST_F(Names, ThatCannotBeGetTheUsualErrno) {
  const std::string too_long(kMaxNameBytes + 1, 'n');
  const InodeNumber file = volume.MakeFile(kRootInode, "file");
  EXPECT_ERRNO(ENAMETOOLONG, volume.MakeFile(kRootInode, too_long));
  EXPECT_ERRNO(ENAMETOOLONG, volume->Lookup(kRootInode, too_long));
  EXPECT_ERRNO(ENAMETOOLONG, volume->Rename({}, kRootInode, "file", kRootInode, too_long));
  EXPECT_ERRNO(ENOENT, volume.MakeFile(kRootInode, ""));
  EXPECT_ERRNO(EINVAL, volume.MakeFile(kRootInode, "a/b"));
  EXPECT_ERRNO(EINVAL, volume.MakeFile(kRootInode, std::string("a\0b", 3)));
  EXPECT_ERRNO(EEXIST, volume.MakeDirectory(kRootInode, ".."));
  EXPECT_ERRNO(EINVAL, volume->RemoveDirectory(kRootInode, "."));
  EXPECT_ERRNO(ENOTEMPTY, volume->RemoveDirectory(kRootInode, ".."));
  EXPECT_ERRNO(EBUSY, volume->Rename({}, kRootInode, "file", kRootInode, "."));
  EXPECT_ERRNO(ENOTDIR, volume->Lookup(file, "x"));
  EXPECT_ERRNO(EPERM, volume->Create({}, kRootInode, "x", S_IFDIR));
  EXPECT_ERRNO(EINVAL, volume->Create({}, kRootInode, "x", S_IFLNK));
  EXPECT_ERRNO(ENOENT, volume->MakeSymlink({}, kRootInode, "x", ""));
  EXPECT_ERRNO(ENAMETOOLONG,
               volume->MakeSymlink({}, kRootInode, "x", std::string(kMaxSymlinkBytes + 1, 't')));
  EXPECT_ERRNO(ESTALE, Stat(InodeNumber{999}));
  EXPECT_ERRNO(ESTALE, Stat(kNoInode));
}

TEST_F(Names, DeviceNodesKeepTheirNumbers) {
  const Attributes made = volume->Create({}, kRootInode, "disk", S_IFBLK | 0660, 0xfedc'ba98'7654);
  EXPECT_EQ(made.device, 0xfedc'ba98'7654);
  WarmAndCold([&] { EXPECT_EQ(Stat(made.number), made); });
}

TEST_F(Names, AHandleSurvivesRenamesAndRemountsAndIsNeverReused) {
  const InodeNumber outer = volume.MakeDirectory(kRootInode, "outer");
  const InodeNumber inner = volume.MakeDirectory(outer, "inner");
  const InodeNumber file = volume.MakeFile(inner, "file", "bytes");
  const InodeNumber deleted = volume.MakeFile(inner, "deleted");
  volume->Unlink(inner, "deleted");
  volume->Rename({}, kRootInode, "outer", kRootInode, "moved");
  WarmAndCold([&] {
    EXPECT_EQ(volume.Find(file, "."), file);
    EXPECT_EQ(volume.Contents(file), "bytes");
    EXPECT_EQ(volume.Find(inner, ".."), outer);
    EXPECT_EQ(volume.Find(kRootInode, ".."), kRootInode);
    EXPECT_EQ(PathOf(volume->store().reader(), file), "/moved/inner/file");
    EXPECT_ERRNO(ESTALE, volume->Lookup(deleted, "."));
  });
  EXPECT_GT(Raw(volume.MakeFile(inner, "deleted")), Raw(deleted));
}

TEST_F(Names, AnOpenUnlinkedFileOutlivesItsNameAndItsDirectory) {
  const InodeNumber top = volume.MakeDirectory(kRootInode, "top");
  const InodeNumber directory = volume.MakeDirectory(top, "directory");
  const InodeNumber file = volume.MakeFile(directory, "name", "old");
  volume->Lookup(directory, "name");
  const uint64_t moves = volume->store().stats().moves;
  volume->Unlink(directory, "name");
  EXPECT_EQ(volume->store().stats().moves, moves);

  const InodeNumber successor = volume.MakeFile(directory, "name", "new");
  volume->Write({}, file, 3, " and open");
  EXPECT_EQ(volume.Contents(successor), "new");
  volume->Unlink(directory, "name");
  volume->RemoveDirectory(top, "directory");
  volume->Rename({}, kRootInode, "top", kRootInode, "elsewhere");
  volume.MakeFile(top, "enough to split it", random.Bytes(kDefaultZoneBytes));
  EXPECT_EQ(volume.Contents(file), "old and open");
  EXPECT_EQ(Stat(file).links, 0);
  EXPECT_ERRNO(ENOENT, volume->Link(file, top, "again"));
  EXPECT_EQ(volume.Problems(), "");

  volume->Forget(file);
  EXPECT_ERRNO(ESTALE, Stat(file));
  EXPECT_ERRNO(ESTALE, Stat(directory));
}

TEST_F(Names, OrphansAreReclaimedAfterACrashButNotByAReadOnlyMount) {
  const InodeNumber directory = volume.MakeDirectory(kRootInode, "directory");
  const InodeNumber file = volume->CreateTemporary({}, directory, 0600).number;
  volume->Write({}, file, 0, random.Bytes(100 * kKiB));
  volume->RemoveDirectory(kRootInode, "directory");
  volume->Sync();

  volume.options().read_only = true;
  volume.device().TakeTraffic();
  volume.Crash();
  EXPECT_ERRNO(ESTALE, Stat(file));
  EXPECT_ERRNO(EROFS, volume.MakeFile(kRootInode, "file"));
  EXPECT_TRUE(volume.Names(kRootInode).empty());
  EXPECT_EQ(volume.Problems(), "");
  volume->Close();
  EXPECT_EQ(volume.device().TakeTraffic().writes, 0);

  volume.options().read_only = false;
  volume.Remount();
  EXPECT_EQ(volume->stats().recovered_orphans, 2);
  EXPECT_EQ(volume->space().used_inodes, 1);
}

TEST_F(Names, OfAHardLinkedFileAgree) {
  const InodeNumber directory = volume.MakeDirectory(kRootInode, "directory");
  const InodeNumber file = volume.MakeFile(directory, "first", "12");
  volume->Link(file, kRootInode, "second");
  volume->Write({}, file, 2, "345");
  WarmAndCold([&] {
    const Attributes first = volume->Lookup(directory, "first").value();
    EXPECT_EQ(first.links, 2);
    EXPECT_EQ(first.size_bytes, 5);
    EXPECT_EQ(volume->Lookup(kRootInode, "second"), first);
    volume->ReadDirectory(directory, 0, Listing::kAttributesAndPins, [&](const auto& entry) {
      EXPECT_TRUE(entry.name != "first" || entry.attributes == first);
      return true;
    });
  });
  volume->Unlink(kRootInode, "second");
  EXPECT_EQ(PathOf(volume->store().reader(), file), "/directory/first");
}

TEST_F(Names, OfOneFileAreLimited) {
  const InodeNumber file = volume.MakeFile(kRootInode, "0");
  for (uint32_t i = 1; i < kMaxLinks; ++i) volume->Link(file, kRootInode, std::to_string(i));
  EXPECT_ERRNO(EMLINK, volume->Link(file, kRootInode, "more"));
}

TEST_F(Names, OnlyReadsFollowClose) {
  const InodeNumber file = volume.MakeFile(kRootInode, "file", "bytes");
  volume->Close();
  EXPECT_EQ(volume.Contents(file), "bytes");
  EXPECT_ERRNO(EROFS, volume->Unlink(kRootInode, "file"));
}

class Listings : public VolumeFixture {
 protected:
  Listings() : VolumeFixture({.mount = {.cache_bytes = 4 * kMiB}}) {}

  // They share their first bytes, so that only the hash tells their cookies apart.
  std::vector<std::string> Fill(InodeNumber directory, int count) {
    std::vector<std::string> names;
    for (int i = 0; i < count; ++i) {
      names.push_back(fmt::format("file{:05}", i));
      volume.MakeFile(directory, names.back());
    }
    return names;
  }

  // Takes up to `count` names, and moves the cookie past them.
  std::vector<std::string> Take(uint64_t& cookie, size_t count) {
    std::vector<std::string> names;
    volume->ReadDirectory(kRootInode, cookie, Listing::kNames, [&](const DirectoryEntry& entry) {
      if (names.size() == count) return false;
      names.emplace_back(entry.name);
      cookie = entry.cookie;
      return true;
    });
    return names;
  }
};

TEST_F(Listings, StartWithTheDotsAndGiveTypes) {
  const InodeNumber directory = volume.MakeDirectory(kRootInode, "directory");
  const InodeNumber fifo = volume->Create({}, kRootInode, "fifo", S_IFIFO | 0600).number;
  volume->Link(fifo, directory, "link");
  std::string listed;
  volume->ReadDirectory(directory, 0, Listing::kNames, [&](const DirectoryEntry& entry) {
    listed += fmt::format("{} {} {:o} {}; ", entry.name, Raw(entry.attributes.number),
                          entry.attributes.mode & S_IFMT, entry.pinned);
    return true;
  });
  EXPECT_EQ(listed, ". 2 40000 false; .. 1 40000 false; link 3 10000 false; ");
}

TEST_F(Listings, PinOnlyWhatIsTaken) {
  const InodeNumber taken = volume.MakeFile(kRootInode, "a");
  const InodeNumber refused = volume.MakeFile(kRootInode, "b");
  volume->ReadDirectory(kRootInode, 0, Listing::kAttributesAndPins,
                        [](const DirectoryEntry& entry) { return entry.name != "b"; });
  volume->Unlink(kRootInode, "a");
  volume->Unlink(kRootInode, "b");
  EXPECT_EQ(Stat(taken).links, 0);
  EXPECT_ERRNO(ESTALE, Stat(refused));
}

TEST_F(Listings, SkipNothingWhileEntriesAreDeleted) {
  const std::vector<std::string> names = Fill(kRootInode, 1000);
  std::vector<std::string> deleted;
  uint64_t cookie = 0;
  Take(cookie, 2);
  for (auto some = Take(cookie, 37); !some.empty(); some = Take(cookie, 37)) {
    for (const std::string& name : some) {
      volume->Unlink(kRootInode, name);
      deleted.push_back(name);
    }
  }
  EXPECT_EQ(deleted, names);
}

TEST_F(Listings, ResumeAfterARemount) {
  const std::vector<std::string> names = Fill(kRootInode, 100);
  uint64_t told = 0;
  Take(told, 2 + 50);
  WarmAndCold([&] {
    uint64_t cookie = told;
    EXPECT_EQ(Take(cookie, 100), std::vector(names.begin() + 50, names.end()));
  });
}

TEST_F(Listings, ResumeAfterARemovedEntryThatWasListedLongAgo) {
  const std::vector<std::string> names = Fill(kRootInode, 10'000);
  uint64_t told = 0;
  Take(told, 2 + 50);
  EXPECT_EQ(volume.Names(kRootInode), names);  // More than the table of listed names holds.
  volume->Unlink(kRootInode, names[49]);
  EXPECT_EQ(Take(told, 1), std::vector{names[50]});
}

TEST_F(Listings, RepeatRatherThanSkipOnceTheEntryIsGoneAndForgotten) {
  volume.MakeFile(kRootInode, "earlier");
  const std::vector<std::string> names = Fill(kRootInode, 3);
  uint64_t told = 0;
  Take(told, 2 + 3);
  volume->Unlink(kRootInode, names[1]);
  volume.Remount();
  EXPECT_EQ(Take(told, 10), (std::vector{names[0], names[2]}));
}

}  // namespace
}  // namespace epsfs

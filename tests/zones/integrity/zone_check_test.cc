// Each test plants one kind of fault behind the volume's back, and expects the check to name it
// and a repair to mend it.
#include <gtest/gtest.h>

#include "tests/fs/action.h"
#include "tests/fs/test_volume.h"
#include "tests/fs/workload.h"
#include "zones/keys.h"
#include "zones/records.h"

namespace epsfs {
namespace {

constexpr Index kMetadata = Index::kMetadata;

// /directory/{file, sparse, sub/, link}, where `link` is also /linked.
class Check : public testing::Test {
 protected:
  Check() {
    volume->Write({}, sparse, 10 * kFileBlockBytes, "tail");
    volume->SetXattr({}, file, "user.name", "value");
    volume->Link(linked, directory, "link");
    in_directory.Descend("directory", directory);
    volume.Remount();
    EXPECT_EQ(volume.Problems(), "");
  }

  Prefix Below(std::string_view name, InodeNumber inode) const {
    Prefix prefix = in_directory;
    prefix.Descend(name, inode);
    return prefix;
  }

  std::string Value(const std::string& key) const {
    std::string value;
    EXPECT_TRUE(volume->store().reader().Get(kMetadata, key, value));
    return value;
  }

  template <typename Change>
  void EditEntry(const std::string& key, const Change& change) {
    Record record = DecodeEntry(Value(key)).inode->record;
    change(record);
    std::string value;
    EncodeRecord(record, "", value);
    fault.Insert(kMetadata, key, value);
  }

  void SetHome(InodeNumber inode, InodeNumber parent, std::string_view name) {
    std::string home;
    EncodePlace(parent, name, home);
    fault.Insert(kMetadata, HomeKey(inode), home);
  }

  void ExpectReported(std::string_view expected) {
    volume->store().Apply(fault, Urgency::kGrow);
    const std::string problems = volume.Problems();
    EXPECT_NE(problems.find(expected), std::string::npos) << problems;
    repairs = volume.Repair();
    EXPECT_EQ(volume.Problems(), "") << repairs;
  }

  TestVolume volume;
  const InodeNumber directory = volume.MakeDirectory(kRootInode, "directory");
  const InodeNumber file = volume.MakeFile(directory, "file", std::string(5000, 'x'));
  const InodeNumber sparse = volume.MakeFile(directory, "sparse", "head");
  const InodeNumber sub = volume.MakeDirectory(directory, "sub");
  const InodeNumber linked = volume.MakeFile(kRootInode, "linked", "both");
  const Prefix in_root{ZoneRootedAt(kRootInode)};
  Prefix in_directory = in_root;
  Batch fault;
  std::string repairs;
};

TEST_F(Check, FindsAMissingBlock) {
  fault.Delete(Index::kData, Below("file", file).Block(0));
  ExpectReported("/directory/file (inode 3): its block count is 2, and should be 1");
}

TEST_F(Check, FindsAFileThatLostAllItsBlocks) {
  fault.Rangecast(Index::kData, Below("file", file).Everything());
  ExpectReported("/directory/file (inode 3): its block count is 2, and should be 0");
}

TEST_F(Check, FindsABlockPastTheEnd) {
  fault.Insert(Index::kData, Below("file", file).Block(2), "x");
  ExpectReported("block 2 lies past its last");
}

TEST_F(Check, FindsBytesPastTheEnd) {
  fault.Patch(Index::kData, Below("file", file).Block(1), 2000, "x");
  ExpectReported("block 1 is too long");
}

TEST_F(Check, FindsABlockInAHole) {
  fault.Insert(Index::kData, Below("sparse", sparse).Block(5), "x");
  ExpectReported("/directory/sparse (inode 4): block 5 lies in a hole");
}

TEST_F(Check, FindsAMissingHole) {
  fault.Delete(kMetadata, Below("sparse", sparse).Hole(10));
  ExpectReported("its count of blocks in holes is 9, and should be 0");
}

TEST_F(Check, FindsHolesThatOverlap) {
  fault.Insert(kMetadata, Below("sparse", sparse).Hole(4), EncodeNumber(2));
  ExpectReported("its hole from block 1 to 10 is out of place");
}

TEST_F(Check, FindsDataOfNoInode) {
  fault.Insert(Index::kData, Below("gone", InodeNumber{99}).Block(0), "x");
  ExpectReported("<inode 99> (inode 99): stray keys");
}

TEST_F(Check, FindsDataLeftInAnotherZone) {
  fault.Insert(Index::kData, Prefix(ZoneRootedAt(file)).Block(0), "x");
  ExpectReported("/directory/file (inode 3): stray keys");
}

TEST_F(Check, FindsAKeyOutsideTheSchema) {
  fault.Insert(kMetadata, "what", "");
  ExpectReported("key \"what\": damaged key");
}

TEST_F(Check, FindsALostExtendedAttribute) {
  fault.Delete(kMetadata, Below("file", file).Xattr("user.name"));
  ExpectReported("its size of extended attributes is 15, and should be 0");
}

TEST_F(Check, FindsAWrongLinkCountOfAFile) {
  EditEntry(in_directory.Entry("file"), [](Record& record) { record.attributes.links = 2; });
  ExpectReported("/directory/file (inode 3): its link count is 2, and should be 1");
}

TEST_F(Check, FindsAWrongLinkCountOfADirectory) {
  EditEntry(in_root.Entry("directory"), [](Record& record) { record.attributes.links = 2; });
  ExpectReported("/directory (inode 2): its link count is 2, and should be 3");
}

TEST_F(Check, FindsAWrongEntryCount) {
  EditEntry(in_directory.Entry("sub"), [](Record& record) { record.entries = 1; });
  ExpectReported("/directory/sub (inode 5): its entry count is 1, and should be 0");
}

TEST_F(Check, FindsAReachThatIsTooShort) {
  EditEntry(in_root.Entry("directory"), [](Record& record) { record.reach = 0; });
  ExpectReported("it lies deeper than its zone allows");
}

TEST_F(Check, FindsALostHardLink) {
  fault.Delete(kMetadata, in_directory.Entry("link"));
  ExpectReported("it should be linked as \"link\" in directory 2");
}

TEST_F(Check, FindsALostBacklink) {
  fault.Delete(kMetadata, BacklinkKey(linked, directory, "link"));
  ExpectReported("/linked (inode 6): its link count is 2, and should be 1");
}

TEST_F(Check, FindsAnEntryThatTheInodeIndexLacks) {
  fault.Delete(kMetadata, HomeKey(sub));
  ExpectReported("the inode index does not know its entry \"sub\"");
}

TEST_F(Check, FindsAnInodeWithTwoEntries) {
  fault.Insert(kMetadata, in_root.Entry("twin"), Value(in_directory.Entry("sub")));
  ExpectReported("the inode index does not know its entry \"twin\"");
}

TEST_F(Check, FindsAnInodeThatLostItsEntry) {
  fault.Delete(kMetadata, in_directory.Entry("sub"));
  ExpectReported("inode 5 should be \"sub\" in directory 2, which has no such entry");
}

TEST_F(Check, FindsDirectoriesInACycle) {
  SetHome(directory, sub, "directory");
  ExpectReported("is its own ancestor");
}

TEST_F(Check, FindsAnOrphanThatHasAName) {
  fault.Insert(kMetadata, OrphanKey(linked), Value(HomeKey(linked)));
  ExpectReported("it is an orphan that has a name");
}

TEST_F(Check, FindsAnUnreadableRecord) {
  fault.Insert(kMetadata, in_directory.Entry("file"), "\3");
  ExpectReported("damaged directory entry");
}

TEST_F(Check, FindsAWrongCensus) {
  fault.Insert(kMetadata, kCensusKey, EncodeCensus({.next_inode = 6, .inodes = 5}));
  ExpectReported("/linked (inode 6): its number was never given out");
  ExpectReported("the census counts 5 inodes, and there are 6");
}

TEST_F(Check, FindsAMissingRoot) {
  fault.Delete(kMetadata, HomeKey(kRootInode));
  ExpectReported("it has no root directory");
}

TEST_F(Check, ARepairOfCountsAndIndexesLosesNothing) {
  volume.options().atime = AtimePolicy::kNever;
  volume.Remount();
  const std::string dump = Dump(*volume);
  EditEntry(in_root.Entry("directory"), [](Record& record) {
    record.attributes.links = 9;
    record.entries = 1;
    record.subtree_bytes = kGiB;
  });
  const uint64_t subtree_bytes =
      DecodeEntry(Value(in_root.Entry("directory"))).inode->record.subtree_bytes;
  fault.Delete(kMetadata, HomeKey(sub));
  fault.Delete(kMetadata, Below("sparse", sparse).Hole(10));
  fault.Delete(kMetadata, BacklinkKey(linked, directory, "link"));
  fault.Delete(kMetadata, in_root.Entry("linked"));
  fault.Delete(kMetadata, kCensusKey);
  ExpectReported("its entry count is 1");
  EXPECT_EQ(repairs.find("damaged:"), std::string::npos) << repairs;
  EXPECT_EQ(Dump(*volume), dump);
  EXPECT_EQ(DecodeEntry(Value(in_root.Entry("directory"))).inode->record.subtree_bytes,
            subtree_bytes);
}

TEST_F(Check, ARepairPutsAFileThatLostItsEntryBackInItsPlace) {
  fault.Delete(kMetadata, in_directory.Entry("file"));
  fault.Delete(kMetadata, HomeKey(file));
  ExpectReported("stray keys");
  EXPECT_NE(repairs.find("damaged: /directory/file: "), std::string::npos) << repairs;
  EXPECT_EQ(volume.Contents(volume.Find(directory, "file")), std::string(5000, 'x'));
}

TEST_F(Check, ARepairPutsAFileThatLostEveryNameInLostAndFound) {
  fault.Delete(kMetadata, in_root.Entry("linked"));
  fault.Delete(kMetadata, in_directory.Entry("link"));
  fault.Rangecast(kMetadata, BacklinksOf(linked));
  ExpectReported("its link count is 2, and should be 0");
  EXPECT_NE(repairs.find("damaged: /lost+found/#6: "), std::string::npos) << repairs;
  EXPECT_EQ(volume.Contents(volume.Find(volume.Find(kRootInode, "lost+found"), "#6")), "both");
}

// The store's checksums are right, so this is what a bug or a crafted image would leave.
TEST(DamagedRecords, GiveErrorsAndNeitherACrashNorAHangAndAreRepaired) {
  int noticed = 0;
  ForEachSeed(30, [&](uint64_t seed) {
    Random random(seed);
    TestVolume volume({.format = {.zone_bytes = 24 * kKiB}});
    Model model(volume->GetAttributes(kRootInode));
    Workload workload(random);
    const auto run = [&] {
      for (int i = 0; i < 300; ++i) {
        const Action action = workload.Next(model);
        model.Perform(action);
        Perform(*volume, action);
      }
    };
    run();
    volume.Remount();
    model.Remount();
    for (Cursor cursor = volume->store().reader().Scan(kMetadata, {.begin = "i", .end = "\xff"});
         cursor.Next();) {
      if (cursor.value().empty() || cursor.key() == kSettingsKey || !random.OneIn(12)) continue;
      Batch batch;
      batch.Patch(kMetadata, cursor.key(), random.Skewed(cursor.value().size() - 1),
                  std::string(1, static_cast<char>(random.Skewed(255))));
      volume->store().Apply(batch, Urgency::kGrow);
    }
    volume.Remount();
    noticed += volume.Problems().empty() ? 0 : 1;
    run();
    volume.Idle();
    volume.Crash();
    const std::string repairs = volume.Repair();
    EXPECT_EQ(volume.Problems(), "") << repairs;
  });
  EXPECT_TRUE(noticed > 0 || ReplayingOneSeed());
}

}  // namespace
}  // namespace epsfs

// Kinds of fault that users have reported against other FUSE filesystems.
#include <dirent.h>
#include <fcntl.h>
#include <sys/mman.h>

#include <array>
#include <memory>
#include <set>

#include "base/units.h"
#include "tests/support/mount_fixture.h"
#include "tests/support/seeds.h"

namespace epsfs {
namespace {

using Directory = std::unique_ptr<DIR, int (*)(DIR*)>;

// Each test runs twice: with what it set up still cached, and with every cache emptied.
class KnownFaults : public MountedVolume, public testing::WithParamInterface<bool> {
 protected:
  void Given(const std::string& script) {
    Shell("cd mnt\n" + script);
    if (GetParam()) Remount();
  }

  Directory List(std::string_view name) const { return {opendir(In(name).c_str()), closedir}; }

  // Changes the first byte of f through a mapping, and calls `meanwhile` before it is written back.
  void WriteThroughMapping(const std::function<void()>& meanwhile) {
    void* page = mmap(nullptr, 1, PROT_WRITE, MAP_SHARED, Open("f", O_RDWR).get(), 0);
    ASSERT_NE(page, MAP_FAILED);
    *static_cast<char*>(page) = 'D';
    meanwhile();
    EXPECT_EQ(msync(page, 1, MS_SYNC), 0);
    munmap(page, 1);
  }
};

INSTANTIATE_TEST_SUITE_P(, KnownFaults, testing::Bool(),
                         [](const auto& row) { return row.param ? "Cold" : "Warm"; });

TEST_P(KnownFaults, AReadOnlyFileIsWritableThroughTheDescriptorThatCreatedIt) {
  Given("mkdir -m 777 d");
  Shell((geteuid() == 0 ? kAsNobody : "") + "sh -c 'umask 222; { echo one; echo two; } > mnt/d/f'");
  ExpectWarmAndCold("stat -c %a mnt/d/f; cat mnt/d/f", "444\none\ntwo");
}

TEST_P(KnownFaults, RedirectionTruncatesAndAppendingAppends) {
  Given("seq 5000 > cut; seq 5000 > grown");
  Shell("echo short > mnt/cut; seq 5001 6000 >> mnt/grown; seq 6001 6002 >> mnt/grown");
  ExpectWarmAndCold("seq 6002 | cmp - mnt/grown; cat mnt/cut", "short");
}

TEST_P(KnownFaults, TimesThatProgramsSetStaySet) {
  Shell("seq 100000 > f; touch -d @1000000000.5 f; tar --format=posix -cf f.tar f");
  Given("mkdir cp tar rsync");
  Shell("cp -p f mnt/cp; tar -xf f.tar -C mnt/tar; rsync -a f mnt/rsync");
  ExpectWarmAndCold("stat -c %.1Y mnt/*/f | uniq", "1000000000.5");
  ExpectWarmAndCold("stat -c '%x %y %z' mnt/*/f", Shell("stat -c '%x %y %z' mnt/*/f"));
}

TEST_P(KnownFaults, ALateMappedWriteDoesNotUndoATimeThatWasSet) {
  Given("echo data > f");
  WriteThroughMapping([&] {
    const std::array<timespec, 2> times{{{1000, 0}, {1000, 0}}};
    EXPECT_EQ(utimensat(AT_FDCWD, In("f").c_str(), times.data(), 0), 0);
  });
  ExpectWarmAndCold("stat -c %Y mnt/f; cat mnt/f", "1000\nData");
}

TEST_P(KnownFaults, AMappedWriteUpdatesTheModificationTime) {
  Given("echo data > f");
  const std::string before = Shell("stat -c %.9Y mnt/f");
  WriteThroughMapping([] {});
  CheckWarmAndCold([&] { EXPECT_GT(Shell("stat -c %.9Y mnt/f"), before); });
}

TEST_P(KnownFaults, DeletingWhileListingSkipsNothing) {
  Given("mkdir d; cd d; seq -f 'a-name-that-fills-a-reply-%g' 3000 | xargs touch");
  int removed = 0;
  for (const Directory listing = List("d"); const dirent* entry = readdir(listing.get());) {
    if (entry->d_type != DT_REG) continue;
    ASSERT_EQ(unlinkat(dirfd(listing.get()), entry->d_name, 0), 0) << entry->d_name;
    ++removed;
  }
  EXPECT_EQ(removed, 3000);
  EXPECT_EQ(rmdir(In("d").c_str()), 0);
}

TEST_P(KnownFaults, SeekdirReturnsToWhereTelldirWas) {
  Given("mkdir d; cd d; seq 1000 | xargs touch");
  std::vector<std::pair<long, std::string>> places;
  const Directory listing = List("d");
  for (long place = 0; const dirent* entry = readdir(listing.get());
       place = telldir(listing.get())) {
    places.emplace_back(place, entry->d_name);
  }
  ASSERT_EQ(places.size(), 1002U);
  Random random(1);
  for (int i = 0; i < 100; ++i) {
    const auto& [place, name] = random.Pick(places);
    seekdir(listing.get(), place);
    const dirent* entry = readdir(listing.get());
    ASSERT_NE(entry, nullptr);
    EXPECT_EQ(entry->d_name, name);
  }
  Open("d/new", O_CREAT);
  rewinddir(listing.get());
  std::set<std::string> names;
  while (const dirent* entry = readdir(listing.get())) names.insert(entry->d_name);
  EXPECT_EQ(names.size(), 1003U);
}

TEST_P(KnownFaults, AnOpenUnlinkedFileOutlivesItsNameAndItsDirectory) {
  Given("mkdir d; echo old > d/f");
  const FileDescriptor file = Open("d/f", O_RDWR | O_DIRECT);
  EXPECT_EQ(Shell("cd mnt; rm d/f; echo newer > d/f; mv d e"), "");
  EXPECT_TRUE(WriteAt(file, 4, "more"));
  EXPECT_EQ(Shell("cat mnt/e/f; rm -r mnt/e"), "newer");
  EXPECT_EQ(ReadAll(file), "old\nmore");
  struct stat status{};
  EXPECT_EQ(fstat(file.get(), &status), 0);
  EXPECT_EQ(status.st_nlink, 0U);
}

TEST_P(KnownFaults, TheNamesOfAHardLinkedFileAgree) {
  Given("mkdir d; echo one > a; ln a d/b; ln a gone");
  Shell("cd mnt; echo two >> d/b; ln d/b c; rm gone; mv d e");
  ExpectWarmAndCold("cd mnt; stat -c '%i %h %s' a e/b c | uniq | cut -d ' ' -f 2-", "3 8");
}

TEST_P(KnownFaults, SeekDataFindsWhatIsNotSyncedYet) {
  Given("truncate -s 8M f");
  {
    const FileDescriptor file = Open("f", O_RDWR);
    ASSERT_TRUE(WriteAt(file, 4 * kMiB, "data"));
    EXPECT_EQ(lseek(file.get(), 0, SEEK_DATA), 4 * kMiB);
    EXPECT_EQ(lseek(file.get(), 4 * kMiB, SEEK_HOLE), (4 * kMiB) + 4096);
    EXPECT_EQ(ErrnoOf(lseek(file.get(), 5 * kMiB, SEEK_DATA)), ENXIO);
  }
  ExpectWarmAndCold("cp mnt/f copy; tar -cS mnt/f | tar -xO | cmp - copy; tr -d '\\0' < copy",
                    "data");
}

TEST_P(KnownFaults, AnAclAgreesWithTheModeAndADefaultOneOverridesTheUmask) {
  Given("mkdir d; setfacl -d -m u::rwx,u:7:rwx,g::rx,o::rx d; touch f; setfacl -m u:7:rwx f");
  EXPECT_EQ(Shell("cd mnt; umask 077; touch d/new plain; stat -c %a f; chmod g=r f"), "674");
  ExpectWarmAndCold("cd mnt; stat -c %a d/new plain; getfacl -cnE f d/new | grep -e mask -e :7:",
                    "664\n600\nuser:7:rwx\nmask::r--\nuser:7:rwx\nmask::rw-");
}

TEST_P(KnownFaults, ABlockThatWasPatchedThousandsOfTimesReadsBackCheaply) {
  Given("head -c 4096 /dev/zero > f");
  std::string model(4096, '\0');
  Random random(1);
  for (int round = 0; round < 20; ++round) {
    const FileDescriptor file = Open("f", O_WRONLY);
    for (int i = 0; i < 500; ++i) {
      const size_t offset = random.Below(model.size() - 4);
      model.replace(offset, 4, random.Bytes(4));
      ASSERT_TRUE(WriteAt(file, offset, model.substr(offset, 4)));
    }
    ASSERT_EQ(fsync(file.get()), 0);
  }
  const auto daemon_reads = [&] {
    return std::stoull(Shell("sed -n 's/^rchar: //p' /proc/" + std::to_string(daemon()) + "/io"));
  };
  CheckWarmAndCold([&] {
    const FileDescriptor file = Open("f", O_RDONLY | O_DIRECT);
    const uint64_t before = daemon_reads();
    EXPECT_TRUE(ReadAll(file) == model);
    EXPECT_LT(daemon_reads() - before, 32 * kKiB);
  });
}

}  // namespace
}  // namespace epsfs

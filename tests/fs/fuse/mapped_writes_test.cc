// What other programs see of stores through a mapping that the kernel has not written back yet.
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <algorithm>
#include <set>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/units.h"
#include "fs/fuse/cached_holes.h"
#include "tests/support/mount_fixture.h"
#include "tests/support/seeds.h"

namespace epsfs {
namespace {

// Holds no descriptor, and is not inherited: closing or unmapping would have its pages written
// back.
class SharedMapping {
 public:
  SharedMapping(const FileDescriptor& file, size_t bytes)
      : bytes_(bytes),
        memory_(static_cast<char*>(mmap(nullptr, bytes, PROT_WRITE, MAP_SHARED, file.get(), 0))) {
    EXPECT_EQ(madvise(memory_, bytes, MADV_DONTFORK), 0);
  }
  SharedMapping(const SharedMapping&) = delete;
  SharedMapping& operator=(const SharedMapping&) = delete;
  ~SharedMapping() { munmap(memory_, bytes_); }

  void Store(size_t offset, std::string_view text) const {
    text.copy(memory_ + offset, text.size());
  }

 private:
  size_t bytes_;
  char* memory_;
};

class MappedWrites : public MountedVolume {
 protected:
  using Stretches = std::vector<std::pair<uint64_t, uint64_t>>;

  FileDescriptor MakeSparse(std::string_view name, uint64_t bytes) const {
    FileDescriptor file = Open(name, O_RDWR | O_CREAT);
    EXPECT_EQ(ErrnoOf(ftruncate(file.get(), static_cast<off_t>(bytes))), 0);
    return file;
  }

  // The start and end of each, by SEEK_DATA and SEEK_HOLE.
  static Stretches DataOf(const FileDescriptor& file) {
    Stretches data;
    for (off_t begin = 0, end = 0; (begin = lseek(file.get(), end, SEEK_DATA)) >= 0;) {
      end = lseek(file.get(), begin, SEEK_HOLE);
      data.emplace_back(begin, end);
      if (end > begin) continue;
      ADD_FAILURE() << "the data at " << begin << " ends at " << end;
      return data;
    }
    EXPECT_EQ(errno, ENXIO);
    return data;
  }

  // Asks for nothing else, so that the kernel answers from its cache if it thinks that it can.
  uint64_t CachedSectorsOf(std::string_view name) const {
    struct statx status{};
    EXPECT_EQ(ErrnoOf(statx(AT_FDCWD, In(name).c_str(), 0, STATX_BLOCKS, &status)), 0);
    return status.stx_blocks;
  }
};

TEST_F(MappedWrites, AreInEveryCopyThatAnotherProcessMakes) {
  Shell("truncate -s 2M expected; printf stored | dd of=expected bs=1M seek=1 conv=notrunc");
  for (const char* copy : {"cp mnt/f copy", "cp mnt/f mnt/g; mv mnt/g copy", "mv mnt/f copy",
                           "cp --sparse=always mnt/f copy", "tar -cS -C mnt f | tar xO > copy"}) {
    const SharedMapping mapping(MakeSparse("f", 2 * kMiB), 2 * kMiB);
    EXPECT_EQ(Stat("f").st_blocks, 0);
    mapping.Store(kMiB, "stored");
    Shell(std::string(copy) + "; cmp copy expected; rm -f copy mnt/f");
  }
}

TEST_F(MappedWrites, AreCopiedByCopyFileRange) {
  const FileDescriptor from = MakeSparse("f", 2 * kMiB);
  const FileDescriptor to = MakeSparse("g", 0);
  const SharedMapping mapping(from, 2 * kMiB);
  mapping.Store(kMiB, "stored");
  EXPECT_EQ(copy_file_range(from.get(), nullptr, to.get(), nullptr, 2 * kMiB, 0), 2 * kMiB);
  EXPECT_EQ(ReadAll(to).substr(kMiB, 6), "stored");
  EXPECT_EQ(DataOf(to), Stretches({{kMiB, kMiB + 4096}}));
}

TEST_F(MappedWrites, CountAsABlockEvenIfTheKernelHadCachedNone) {
  const FileDescriptor file = MakeSparse("f", 2 * kMiB);
  EXPECT_EQ(CachedSectorsOf("f"), 0U);
  {
    const SharedMapping mapping(file, 2 * kMiB);
    mapping.Store(kMiB, "stored");
    EXPECT_EQ(CachedSectorsOf("f"), 8U);
    EXPECT_EQ(Shell("find mnt/f -printf %b"), "8");
  }
  ASSERT_EQ(ftruncate(file.get(), 0) | ftruncate(file.get(), kMiB), 0);
  EXPECT_EQ(CachedSectorsOf("f"), 0U);
}

TEST_F(MappedWrites, AreFoundInAPageThatOutlivedAPunchedHole) {
  const FileDescriptor file = MakeSparse("f", 0);
  ASSERT_TRUE(WriteAt(file, 0, std::string(5000, 'x')));
  ReadAll(file);
  ASSERT_EQ(fallocate(file.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, 5000), 0);
  EXPECT_EQ(DataOf(file), Stretches());
  const SharedMapping mapping(file, 5000);
  mapping.Store(4500, "stored");
  EXPECT_EQ(DataOf(file), Stretches({{4096, 5000}}));
  EXPECT_NE(CachedSectorsOf("f"), 0U);
}

TEST_F(MappedWrites, LeaveHolesThatWereOnlyReadAsHoles) {
  const FileDescriptor file = MakeSparse("f", 32 * kMiB);
  ASSERT_TRUE(WriteAt(file, 8 * kMiB, "written"));
  ReadAll(file);
  EXPECT_EQ(DataOf(file), Stretches({{8 * kMiB, (8 * kMiB) + 4096}}));
  EXPECT_EQ(Stat("f").st_blocks, 8);
  // Read-ahead past the data must not lead a copy on through the whole hole.
  EXPECT_EQ(Shell("echo start > mnt/g; truncate -s 1T mnt/g; tar -cS -C mnt g | wc -c"), "10240");
}

TEST_F(MappedWrites, CostALongHoleThatWasReadAndEvictedOnlyAFewBlocks) {
  const FileDescriptor file = MakeSparse("f", 40 * kMiB);
  ReadAll(file);
  ASSERT_EQ(posix_fadvise(file.get(), 0, 0, POSIX_FADV_DONTNEED), 0);
  const SharedMapping mapping(file, 40 * kMiB);
  mapping.Store(39 * kMiB, "stored");
  const Stretches data = DataOf(file);
  ASSERT_FALSE(data.empty());
  EXPECT_LE(data.size(), 3U);
  for (const auto& [begin, end] : data) EXPECT_EQ(end - begin, 4096U);
  EXPECT_EQ(data.back().first, 39 * kMiB);
}

TEST_F(MappedWrites, AreFoundExactlyAmongWritesHolesAndReads) {
  constexpr uint64_t kBlocks = 300;
  ForEachSeed(3, [&](uint64_t seed) {
    Random random(seed);
    const FileDescriptor file = MakeSparse(std::to_string(seed), kBlocks * 4096);
    const SharedMapping mapping(file, kBlocks * 4096);
    std::set<uint64_t> blocks;
    for (int step = 0; step < 60; ++step) {
      const uint64_t block = random.Below(kBlocks);
      const uint64_t kind = random.Below(8);
      if (kind < 4) {
        mapping.Store((block * 4096) + random.Below(4096), "m");
        blocks.insert(block);
      } else if (kind < 6) {
        ASSERT_TRUE(WriteAt(file, block * 4096, "w"));
        blocks.insert(block);
      } else if (kind == 6) {
        const uint64_t count = 1 + random.Below(20);
        ASSERT_EQ(fallocate(file.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                            static_cast<off_t>(block * 4096), static_cast<off_t>(count * 4096)),
                  0);
        blocks.erase(blocks.lower_bound(block), blocks.lower_bound(block + count));
      } else {
        posix_fadvise(file.get(), static_cast<off_t>(block * 4096), kMiB, POSIX_FADV_DONTNEED);
      }
      std::set<uint64_t> found;
      for (const auto& [begin, end] : DataOf(file)) {
        for (uint64_t at = begin; at < end; at += 4096) found.insert(at / 4096);
      }
      ASSERT_EQ(found, blocks) << "step " << step;
    }
  });
}

TEST_F(MappedWrites, ShowInADifferenceThoughATimeWasJustSet) {
  Shell("echo before > mnt/f; touch -d 2001-01-01 mnt/f; epsfs snapshot create mnt a");
  const SharedMapping mapping(Open("f", O_RDWR), 7);
  mapping.Store(0, "after!");
  EXPECT_EQ(Shell("epsfs snapshot create mnt b; epsfs snapshot diff mnt a b"), "changed  /f");
}

TEST(CachedHoles, AreKeptThroughAForgetThatIsNotTheLastOrIsOvertaken) {
  constexpr InodeNumber kFile{2};
  fuse::CachedHoles holes;
  const auto read_hole = [&] { return holes.NoteRead(kFile, {.bytes = 4096}, {"\0", 1}); };
  EXPECT_FALSE(holes.NoteRead(kFile, {.bytes = 4096}, "data"));
  EXPECT_TRUE(read_hole());
  holes.NoteForgotten(kFile, [] { return true; });
  holes.NoteForgotten(kFile, [&] { return !read_hole(); });
  EXPECT_TRUE(holes.From(kFile, 0));
  holes.NoteForgotten(kFile, [] { return false; });
  EXPECT_FALSE(holes.From(kFile, 0));
}

TEST(CachedHoles, ThatAreTooManyJoinTheirNearestAndNoneIsLost) {
  constexpr InodeNumber kFile{2};
  constexpr uint64_t kFar = uint64_t{1} << 40U;
  fuse::CachedHoles holes;
  holes.NoteRead(kFile, {.offset = kFar, .bytes = 4096}, "");
  for (uint64_t i = 0; i < 70'000; ++i)
    holes.NoteRead(kFile, {.offset = i * 8192, .bytes = 4096}, "");
  uint64_t extents = 0;
  uint64_t next_hole = 0;
  for (auto hole = holes.From(kFile, 0); hole && hole->offset != kFar;
       hole = holes.From(kFile, hole->end())) {
    ASSERT_EQ(hole->offset, next_hole);
    next_hole = hole->end() + 4096;
    ++extents;
  }
  EXPECT_EQ(next_hole, 70'000U * 8192);
  EXPECT_LT(extents, 65'536U);
}

}  // namespace
}  // namespace epsfs

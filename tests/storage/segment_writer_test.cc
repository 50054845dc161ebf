// Writing and inspecting many segments at once: on several cores, and with no needless copy.
#include "base/thread_pool.h"
#include "tests/storage/fixture.h"

namespace epsfs {
namespace {

class ManySegments : public StorageTest {
 protected:
  static constexpr size_t kCount = 60;
  static constexpr size_t kBytes = 17'000;

  // Two thirds of them compress, if any are to.
  std::vector<std::string> MakeRaws(bool compressible) {
    std::vector<std::string> raws;
    for (size_t i = 0; i < kCount; ++i) {
      raws.push_back(random.Bytes(compressible && i % 3 != 0 ? 100 * i : kBytes));
      raws.back().resize(kBytes, 'x');
    }
    return raws;
  }
};

TEST_F(ManySegments, AreTheSameWhetherOneCoreCompressesThemOrAllInAnyOrder) {
  const std::vector<std::string> raws = MakeRaws(/*compressible=*/true);
  const std::vector<Pointer> alone = Write(raws);
  ThreadPool pool;
  for (Executor* cores : std::initializer_list<Executor*>{&pool, &executor}) {
    std::atomic<size_t> calls = 0;
    std::vector<size_t> turns(kCount);
    SegmentWriter writer({device, allocator, *cores, Codec::kLz4}, reservation);
    const std::vector<Pointer> shared =
        writer.Write(kCount, kCount * kBytes, Copies::kOne, [&](size_t i, std::string& raw) {
          turns[i] = calls++;
          raw = raws[i];
        });
    writer.Finish();
    EXPECT_TRUE(cores == &pool || !std::ranges::is_sorted(turns));
    for (size_t i = 0; i < kCount; ++i) {
      EXPECT_EQ(shared[i].checksum, alone[i].checksum);
      EXPECT_EQ(shared[i].address() - shared[0].address(), alone[i].address() - alone[0].address());
      EXPECT_TRUE(reader.Read(shared[i]) == raws[i]);
    }
  }
}

TEST_F(ManySegments, ThatArePackedAreWrittenFromWhereTheyLieUnlessTheyCompress) {
  for (const bool compressible : {false, true}) {
    const std::vector<std::string> raws = MakeRaws(compressible);
    const auto packed = std::make_shared<IoBuffer>(kCount * kBytes);
    std::ranges::fill(packed->span(), '\0');
    for (size_t i = 0; i < kCount; ++i) raws[i].copy(packed->data() + (i * kBytes), kBytes);

    SegmentWriter writer(MediumWith(Codec::kLz4), reservation);
    const std::vector<Pointer> pointers =
        writer.WritePacked(packed, std::vector(kCount, kBytes), Copies::kOne);
    EXPECT_EQ(packed.use_count() > 1, !compressible);
    writer.Finish();
    EXPECT_EQ(ram.TakeTraffic().written_bytes < packed->size(), compressible);
    for (size_t i = 0; i < kCount; ++i) EXPECT_TRUE(reader.Read(pointers[i]) == raws[i]);
  }
}

TEST_F(ManySegments, AreEachExaminedOnceOnAllCoresIfAnyCopyIsGood) {
  const std::vector<std::string> raws = MakeRaws(/*compressible=*/true);
  const std::vector<Pointer> pointers = Write(raws, Copies::kTwo);
  for (const size_t i : {10, 30}) Flip(pointers[i].primary.front().offset);
  for (const size_t i : {20, 30}) Flip(pointers[i].mirror.front().offset);

  SystemClock clock;
  ThreadPool pool;
  std::vector<std::string> examined(kCount);
  const auto inspections =
      SegmentReader(device, {clock, pool}, geometry)
          .InspectAll(pointers, SegmentReader::Healing::kLeave,
                      [&](size_t i, const std::string& raw) { examined[i] += raw; });
  for (size_t i = 0; i < kCount; ++i) {
    EXPECT_TRUE(examined[i] == (i == 30 ? "" : raws[i])) << i;
    EXPECT_EQ(inspections[i].raw.has_value(), i != 30) << i;
    EXPECT_EQ(inspections[i].fault.empty(), i != 10 && i != 20 && i != 30) << i;
  }
}

}  // namespace
}  // namespace epsfs

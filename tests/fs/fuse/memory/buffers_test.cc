// How much RAM the buffers of requests and replies keep.
#include "fs/fuse/buffers.h"

#include <fmt/format.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <string>
#include <vector>

#include "tests/support/mount_fixture.h"

namespace epsfs::fuse {
namespace {

size_t ResidentBytesOf(const TransferBuffer& buffer) {
  const size_t page_bytes = getpagesize();
  std::vector<unsigned char> pages(DivideUp(TransferBuffer::kBytes, page_bytes));
  EXPECT_EQ(mincore(buffer.span().data(), TransferBuffer::kBytes, pages.data()), 0);
  return page_bytes * std::ranges::count_if(pages, [](auto page) { return (page & 1U) != 0; });
}

TEST(BufferPool, KeepsOnlyTheMostRecentlyUsedBuffersWithinItsLimit) {
  BufferPool pool;
  pool.budget().SetLimit(2 * kMiB);
  pool.Add(5);
  std::vector<BufferPool::Loan> loans;
  std::vector<TransferBuffer*> buffers;
  for (int i = 0; i < 5; ++i) {
    buffers.push_back(loans.emplace_back(pool.Borrow()).get());
    std::ranges::fill(loans.back()->Use(kMiB), 'x');
  }
  for (BufferPool::Loan& loan : loans) loan.reset();
  for (size_t i = 0; i < 5; ++i) EXPECT_EQ(ResidentBytesOf(*buffers[i]), i < 3 ? 0 : kMiB) << i;
  EXPECT_EQ(pool.Borrow().get(), buffers.back());

  const BufferPool::Loan lent = pool.Borrow();
  pool.Shrink();
  EXPECT_EQ(ResidentBytesOf(*buffers[3]), 0);
  EXPECT_EQ(ResidentBytesOf(*lent), kMiB);
}

TEST(TransferBuffer, KeepsWhatCameWithANewStampAndOtherwiseShrinks) {
  BufferBudget budget;
  TransferBuffer buffer(budget);
  const std::span<char> bytes = buffer.Use(kMiB);
  std::ranges::fill(bytes, 'x');
  uint64_t stamp = 0;
  std::memcpy(&stamp, &bytes[64], sizeof stamp);

  buffer.ShrinkUnlessFilled(64, stamp + 1);
  EXPECT_EQ(std::ranges::count(bytes, 'x'), kMiB);
  EXPECT_TRUE(budget.exceeded());

  buffer.ShrinkUnlessFilled(64, stamp);
  EXPECT_EQ(ResidentBytesOf(buffer), 0);
  EXPECT_FALSE(budget.exceeded());
}

using BuffersOfAMount = MountableVolume;

// So many requests are over the limit, so buffers are also shrunk between them.
TEST_F(BuffersOfAMount, CarryManyLargeRequestsIntactAndThenGiveTheirPagesBack) {
  Mount("cache=16M");
  // The buffers are the mappings that a child would not inherit.
  EXPECT_EQ(Shell(fmt::format(R"sh(
    head -c 3M /dev/urandom > data
    seq 16 | xargs -P 16 -I @ bash -ec 'dd if=data of=mnt/@ bs=1M oflag=direct status=none
      for _ in 1 2 3; do dd if=mnt/@ bs=1M iflag=direct status=none | cmp - data; done'
    for _ in $(seq 200); do
      awk '$1 == "Size:" {{ size = $2 }} $1 == "Rss:" {{ rss = $2 }}
           /^VmFlags:.* dc .* nh / {{ all += size; resident += rss }}
           END {{ exit !(all >= 16384 && resident < 1536) }}' /proc/{0}/smaps && echo shrunk && break
      sleep 0.02
    done)sh",
                              daemon())),
            "shrunk");
}

}  // namespace
}  // namespace epsfs::fuse

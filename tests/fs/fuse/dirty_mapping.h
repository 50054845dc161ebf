// A file whose changes are still with the kernel, in more pieces than it writes back at once.
#pragma once

#include <gtest/gtest.h>
#include <sys/mman.h>
#include <unistd.h>

#include <string>

#include "base/file_descriptor.h"

namespace epsfs {

class DirtyMapping {
 public:
  // Makes an empty file longer, and stores to every other page of it.
  explicit DirtyMapping(FileDescriptor file) {
    EXPECT_EQ(ftruncate(file.get(), kBytes), 0);
    mapping_ = static_cast<char*>(mmap(nullptr, kBytes, PROT_WRITE, MAP_SHARED, file.get(), 0));
    // Closing the file later would have it written back, and so would a child's unmapping it.
    file = FileDescriptor();
    EXPECT_EQ(madvise(mapping_, kBytes, MADV_DONTFORK), 0);
    for (size_t i = 0; i < kBytes && mapping_ != MAP_FAILED; i += kStrideBytes) mapping_[i] = 'm';
  }
  DirtyMapping(const DirtyMapping&) = delete;
  DirtyMapping& operator=(const DirtyMapping&) = delete;
  ~DirtyMapping() { munmap(mapping_, kBytes); }

  // A shell command that prints kStores if the file at `path` has them all.
  static std::string CountStores(const std::string& path) { return "tr -cd m <" + path + "|wc -c"; }

  static constexpr int kStores = 2000;

 private:
  static constexpr size_t kStrideBytes = 8192;
  static constexpr size_t kBytes = kStores * kStrideBytes;

  char* mapping_ = nullptr;
};

}  // namespace epsfs

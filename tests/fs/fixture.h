// A fresh volume for each test, which must be sound at the end.
#pragma once

#include <gtest/gtest.h>

#include "tests/fs/test_volume.h"
#include "tests/support/errors.h"
#include "tests/support/seeds.h"

// Expects the statement to fail with that errno.
#define EXPECT_ERRNO(code, ...) EXPECT_EQ(CodeOf([&] { __VA_ARGS__; }), code)

namespace epsfs {

class VolumeFixture : public testing::Test {
 protected:
  explicit VolumeFixture(const TestVolumeOptions& options = {}) : volume(options) {}

  void TearDown() override { EXPECT_EQ(volume.Problems(), ""); }

  Attributes Stat(InodeNumber inode) const { return volume->GetAttributes(inode); }

  // Runs `check` with everything cached, after a crash, and after a clean remount.
  template <typename Check>
  void WarmAndCold(const Check& check) {
    check();
    volume.Crash();
    check();
    volume.Remount();
    check();
  }

  TestVolume volume;
  Random random{1};
};

}  // namespace epsfs

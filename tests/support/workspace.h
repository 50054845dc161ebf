// A temporary folder in which tests run commands as a person would, with the built programs on the
// PATH.
#pragma once

#include <gtest/gtest.h>

#include <string>

namespace epsfs {

struct Outcome {
  int status = 0;
  std::string output;  // Both streams.
};

class Workspace : public testing::Test {
 protected:
  void SetUp() override;
  void TearDown() override;

  std::string Path(std::string_view name) const { return folder_ + "/" + std::string(name); }

  // Runs a bash script in the folder, with a time limit. It stops at the first command that fails.
  Outcome Try(const std::string& script) const;
  // Fails the test unless the script succeeds. Returns its output without the last newline.
  std::string Shell(const std::string& script) const;
  // Expects that status, and one line of output that contains `cause`.
  void ExpectRefusal(const std::string& script, int status, std::string_view cause) const;

 private:
  std::string folder_;
};

}  // namespace epsfs

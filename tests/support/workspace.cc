#include "tests/support/workspace.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include <algorithm>
#include <cstdlib>

#include "base/file_descriptor.h"

namespace epsfs {

void Workspace::SetUp() {
  const char* parent = std::getenv("TMPDIR");
  folder_ = std::string(parent != nullptr ? parent : "/var/tmp") + "/epsfs-test.XXXXXX";
  ASSERT_NE(mkdtemp(folder_.data()), nullptr) << folder_;
  ASSERT_EQ(chmod(folder_.c_str(), 0755), 0);
  umask(022);
}

void Workspace::TearDown() { Shell("rm -rf --one-file-system '" + folder_ + "'"); }

Outcome Workspace::Try(const std::string& script) const {
  const std::string prelude =
      "export LC_ALL=C HOME=$PWD PATH='" EPSFS_BIN_DIR "':$PATH:/usr/sbin:/sbin\n";
  const std::string whole = prelude + script;
  const FileDescriptor output(memfd_create("output", MFD_CLOEXEC));
  fcntl(output.get(), F_SETFL, O_APPEND);
  const pid_t child = fork();
  if (child == 0) {
    dup2(output.get(), STDOUT_FILENO);
    dup2(output.get(), STDERR_FILENO);
    dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO);
    if (chdir(folder_.c_str()) == 0) {
      execlp("timeout", "timeout", "--signal=KILL", "120", "bash", "-euo", "pipefail", "-c",
             whole.c_str(), nullptr);
    }
    _exit(127);
  }
  int status = -1;
  waitpid(child, &status, 0);
  std::string text(lseek(output.get(), 0, SEEK_END), '\0');
  text.resize(std::max<ssize_t>(0, pread(output.get(), text.data(), text.size(), 0)));
  return {WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status), text};
}

std::string Workspace::Shell(const std::string& script) const {
  Outcome outcome = Try("trap 'echo \"failed: $BASH_COMMAND\"' ERR\n" + script);
  EXPECT_EQ(outcome.status, 0) << script << "\n" << outcome.output;
  if (outcome.output.ends_with('\n')) outcome.output.pop_back();
  return outcome.output;
}

void Workspace::ExpectRefusal(const std::string& script, int status, std::string_view cause) const {
  const Outcome outcome = Try(script);
  SCOPED_TRACE(script + "\n" + outcome.output);
  EXPECT_EQ(outcome.status, status);
  EXPECT_EQ(std::ranges::count(outcome.output, '\n'), 1);
  EXPECT_NE(outcome.output.find(cause), std::string::npos) << "expected: " << cause;
}

}  // namespace epsfs

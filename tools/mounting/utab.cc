#include "tools/mounting/utab.h"

#include <unistd.h>

#include <boost/algorithm/string/classification.hpp>
#include <chrono>
#include <fstream>
#include <vector>

#include "base/error.h"
#include "fs/control/captured_errors.h"
#include "tools/mounting/process.h"

namespace epsfs::tools {
namespace {

constexpr const char* kUtabOption = "x-epsfs";

// The newest line about the directory, or nothing.
std::string UtabLineOf(const std::string& directory) {
  std::string field = " TARGET=";
  for (const char c : directory) {
    field += boost::is_any_of(" \t\n\\")(c) ? fmt::format("\\{:03o}", c) : std::string(1, c);
  }
  std::string newest;
  std::ifstream utab("/run/mount/utab");
  for (std::string line; std::getline(utab, line);) {
    if (line.find(field + ' ') != std::string::npos) newest = line;
  }
  return newest;
}

// With --fake, mount(8) and umount(8) do nothing but keep utab.
void EditUtab(std::vector<std::string> words) {
  words.insert(words.begin() + 1, {"--fake", "--internal-only", "--no-canonicalize"});
  const control::CapturedErrors errors;
  if (RunProgram(words, std::chrono::seconds(5)) != 0) Fail(EIO, "{}", errors.LastLine());
}

}  // namespace

void AddToUtab(const std::string& directory) {
  if (geteuid() != 0 || access("/sbin/umount.fuse.epsfs", X_OK) != 0 ||
      !UtabLineOf(directory).empty()) {
    return;
  }
  // Were the source the volume's, a mount(8) that has called us would leave out its own line.
  EditUtab({"mount", "-t", "fuse.epsfs", "-o", kUtabOption, "--", "epsfs", directory});
}

void RemoveFromUtab(const std::string& directory) {
  if (geteuid() != 0 || !UtabLineOf(directory).ends_with(kUtabOption)) return;
  try {
    EditUtab({"umount", "--", directory});
  } catch (const Error&) {
    // The line does no harm, and serves the next mount there.
  }
}

}  // namespace epsfs::tools

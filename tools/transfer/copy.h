// What import, export and mkfs --from share: progress, complaints and the summary.
#pragma once

#include <epsfs/filesystem.h>

#include <set>
#include <string>

#include "base/thread_pool.h"
#include "tools/cli/json.h"
#include "tools/cli/progress.h"
#include "tools/transfer/transfer.h"

namespace epsfs::tools {

class Copy {
 public:
  // `verb` is "import" or "export". From here on, Ctrl-C ends the copy in good order.
  Copy(const Arguments& arguments, std::string verb);

  // It prints each, and counts them.
  Shortfall shortfall();
  // It prints each sentence once.
  Warning warning();

  void Run(Source& source, Sink& sink);
  // Prints the summary, with `subject` in front, unless that is "-". The JSON is added to `result`.
  // Returns the exit code.
  int Conclude(const std::string& subject, Json result = Json::object());

 private:
  const Arguments& arguments_;
  const std::string verb_;
  SystemClock clock_;
  const Duration began_ = clock_.Now();
  Progress progress_{arguments_};
  Totals totals_;
  uint64_t shortfalls_ = 0;
  std::set<std::string> warnings_;
  Json incomplete_files_ = Json::array();
};

// A directory, an archive, or "-". It is to go into the volume that is the first operand.
std::unique_ptr<Source> OpenSource(const Arguments& arguments, const std::string& path);
// Copies it to that directory of the volume, and closes the volume.
void Import(const Arguments& arguments, Source& source, const std::string& to, Copy& copy);

}  // namespace epsfs::tools

// Runs the Transfer of import, export or mkfs --from, and prints its progress, its shortfalls and
// its summary. Not thread-safe.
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
  // `verb` is "import" or "export". From here on, Ctrl-C ends the copy with whole files only.
  Copy(const Arguments& arguments, std::string verb);

  // The callback prints and counts each shortfall. Any shortfall makes the exit code 1.
  Shortfall shortfall();
  // The callback prints each distinct sentence once.
  Warning warning();

  void Run(Source& source, Sink& sink);
  // Prints "SUBJECT: imported 3 files, ...", unless `subject` is "-". With --json, prints `result`
  // and the totals instead. Returns the exit code.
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

// Opens a directory, an archive, or "-", for copying into the volume that is the first operand.
std::unique_ptr<Source> OpenSource(const Arguments& arguments, const std::string& path);
// Opens that volume, copies `source` to the directory `to` in it, and closes the volume.
void Import(const Arguments& arguments, Source& source, const std::string& to, Copy& copy);

}  // namespace epsfs::tools

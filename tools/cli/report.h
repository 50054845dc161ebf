// Prints what fsck and scrub find: a line for each finding as it comes or, with --json, one object
// at the end. Not thread-safe.
#pragma once

#include "base/findings.h"
#include "tools/cli/json.h"
#include "tools/cli/progress.h"

namespace epsfs::tools {

class Report final : public Findings {
 public:
  explicit Report(const Arguments& arguments)
      : progress_(arguments), json_(arguments.Has("json")) {}

  void Problem(std::string_view description) override;
  void Corrected(std::string_view description) override;
  // Writes the line out before returning, since a repair then forgets which file was damaged. With
  // --json, whose object comes only at the end, the line goes to standard error.
  void Damaged(std::string_view path, std::string_view how) override;
  void Progress(std::string_view phase, uint64_t done, uint64_t total) override;

  // Prints `summary` or, with --json, the whole object with `status` in it.
  void Conclude(std::string_view status, std::string_view summary);

  uint64_t problems() const { return problems_; }
  uint64_t corrections() const { return corrections_; }
  uint64_t damaged_files() const { return damaged_files_; }

 private:
  void Print(std::FILE* stream, std::string_view line);
  void Note(const char* list, std::string_view description);

  tools::Progress progress_;
  const bool json_;
  Json result_ = {{"status", ""},
                  {"healed", Json::array()},
                  {"problems", Json::array()},
                  {"damaged_files", Json::array()}};
  uint64_t problems_ = 0;
  uint64_t corrections_ = 0;
  uint64_t damaged_files_ = 0;
};

}  // namespace epsfs::tools

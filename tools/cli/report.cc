#include "tools/cli/report.h"

#include "tools/cli/text.h"

namespace epsfs::tools {

void Report::Problem(std::string_view description) {
  ++problems_;
  Note("problems", description);
}

void Report::Corrected(std::string_view description) {
  ++corrections_;
  Note("healed", description);
}

void Report::Damaged(std::string_view path, std::string_view how) {
  ++damaged_files_;
  Print(json_ ? stderr : stdout, fmt::format("damaged: {}: {}", path, how));
  if (!json_) return;
  Json& file = result_["damaged_files"].emplace_back();
  SetName(file, "path", path);
  file["reason"] = how;
}

void Report::Progress(std::string_view phase, uint64_t done, uint64_t total) {
  progress_.Show(phase, done, total);
}

void Report::Conclude(std::string_view status, std::string_view summary) {
  result_["status"] = status;
  Print(stdout, json_ ? Dump(result_) : summary);
}

void Report::Print(std::FILE* stream, std::string_view line) {
  progress_.Clear();
  fmt::print(stream, "{}\n", Printable(line));
  if (std::fflush(stream) != 0) throw std::runtime_error("cannot write the report");
}

void Report::Note(const char* list, std::string_view description) {
  if (json_) {
    result_[list].push_back(Printable(description));
  } else {
    Print(stdout, description);
  }
}

}  // namespace epsfs::tools

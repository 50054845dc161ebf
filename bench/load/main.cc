// bench-load LOAD PATH NAME=NUMBER...
//
// The loads that neither fio nor a common program can make.
#include <span>
#include <string>

#include "base/error.h"
#include "bench/load/table.h"

namespace epsfs::bench {
namespace {

void RunLoad(std::span<char*> words) {
  LoadTable loads = DataLoads();
  loads.merge(NameLoads());
  if (words.size() < 3 || !loads.contains(words[1])) {
    std::string names;
    for (const auto& load : loads)
      names += fmt::format("{}{}", names.empty() ? "" : "|", load.first);
    Fail(EINVAL, "usage: bench-load {} PATH NAME=NUMBER...", names);
  }
  loads.at(words[1])(words[2], Settings(words.subspan(3)));
}

}  // namespace
}  // namespace epsfs::bench

int main(int argc, char** argv) {
  try {
    epsfs::bench::RunLoad({argv, argv + argc});
    return 0;
  } catch (const std::exception& failure) {
    fmt::print(stderr, "bench-load: {}\n", failure.what());
    return 1;
  }
}

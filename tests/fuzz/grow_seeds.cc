// Writes the seeds of each fuzz target to DIR/TARGET.
#include <cstdio>
#include <filesystem>
#include <fstream>

#include "tests/fuzz/targets.h"

int main(int argc, char** argv) {
  if (argc != 2) {
    fmt::print(stderr, "usage: grow_seeds DIR\n");
    return 2;
  }
  for (const auto& [target, inputs] : epsfs::GrowFuzzSeeds()) {
    const std::filesystem::path directory = std::filesystem::path(argv[1]) / target;
    std::filesystem::create_directories(directory);
    size_t number = 0;
    for (const std::string& input : inputs) {
      const std::filesystem::path path = directory / fmt::format("seed-{}", ++number);
      std::ofstream file(path, std::ios::binary);
      if (!(file << input << std::flush)) {
        fmt::print(stderr, "grow_seeds: cannot write {}\n", path.string());
        return 1;
      }
    }
  }
  return 0;
}

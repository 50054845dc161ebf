// Seeded randomness for tests. EPSFS_SEED replays one seed; EPSFS_SEEDS sets how many to run.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <random>
#include <string>

namespace epsfs {

// The same seed gives the same numbers with any compiler or library.
class Random {
 public:
  explicit Random(uint64_t seed) : engine_(seed) {}

  uint64_t Next() { return engine_(); }
  uint64_t Below(uint64_t limit) { return Next() % limit; }
  // Both ends are included.
  uint64_t Between(uint64_t least, uint64_t most) { return least + Below(most - least + 1); }
  bool OneIn(uint64_t odds) { return Below(odds) == 0; }
  // Up to `most`, with small numbers far more likely.
  uint64_t Skewed(uint64_t most);
  // Incompressible.
  std::string Bytes(size_t size);

  template <typename Container>
  auto& Pick(Container& items) {
    return *std::next(std::begin(items), static_cast<std::ptrdiff_t>(Below(std::size(items))));
  }

 private:
  std::mt19937_64 engine_;
};

// Runs `body` with the seeds from 1 to `usual_count`, and stops at the first that fails, which it
// names.
void ForEachSeed(uint64_t usual_count, const std::function<void(uint64_t seed)>& body);

// Whether one seed is being replayed, so that a test cannot expect to reach every rare state.
bool ReplayingOneSeed();

}  // namespace epsfs

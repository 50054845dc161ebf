// Where each layer's check sends what it finds.
#pragma once

#include <cstdint>
#include <string_view>

namespace epsfs {

// Called from one thread at a time.
class Findings {
 public:
  virtual ~Findings() = default;

  // One line that names a broken invariant and where it is.
  virtual void Problem(std::string_view description) = 0;
  // How far `phase` has come, in units of its own choosing.
  virtual void Progress(std::string_view /*phase*/, uint64_t /*done*/, uint64_t /*total*/) {}
};

}  // namespace epsfs

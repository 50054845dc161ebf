// How long a simulated drive takes over each request. Nothing here reads a clock or does I/O.
#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <string_view>

namespace epsfs::bench {

using Seconds = std::chrono::duration<double>;

struct Transfer {
  uint64_t offset = 0;
  uint64_t size_bytes = 0;
  Seconds arrival{};
};

// Not thread-safe.
class DriveModel {
 public:
  virtual ~DriveModel() = default;

  // How many waiting requests the drive sorts by offset before it serves them.
  virtual size_t queue_depth() const = 0;
  // Serves the request after all that were given before, and returns when it is done.
  virtual Seconds Serve(const Transfer& transfer) = 0;
};

// "hdd", "cloud" or "distant". Throws EINVAL for any other name.
std::unique_ptr<DriveModel> MakeDriveModel(std::string_view name);

}  // namespace epsfs::bench

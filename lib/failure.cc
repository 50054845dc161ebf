#include "lib/failure.h"

#include <system_error>

namespace epsfs::lib {
namespace {

// A plain std::system_error would append the errno's text to a message that names the cause
// already.
class Failure final : public std::system_error {
 public:
  Failure(int code, const std::string& message)
      : std::system_error(code, std::generic_category()), message_(message) {}

  const char* what() const noexcept override { return message_.what(); }

 private:
  std::runtime_error message_;  // Unlike a string, it is copied without throwing.
};

}  // namespace

void ThrowSystemError(const Error& error, std::string_view path) {
  throw Failure(error.code(), fmt::format("{}{}{}", path, path.empty() ? "" : ": ", error.what()));
}

}  // namespace epsfs::lib

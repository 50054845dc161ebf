// The EIO of a query that needs a segment which cannot be read. It has the segment's keys, from
// which the layers above can tell what was lost.
#pragma once

#include <memory>
#include <string>
#include <utility>

#include "base/error.h"

namespace epsfs {

class UnreadableSegment : public Error {
 public:
  UnreadableSegment(const Error& cause, const std::string& first_key, const std::string& last_key)
      : Error(cause), keys_(std::make_shared<const Keys>(first_key, last_key)) {}

  const std::string& first_key() const { return keys_->first; }
  const std::string& last_key() const { return keys_->second; }

 private:
  using Keys = std::pair<std::string, std::string>;

  std::shared_ptr<const Keys> keys_;  // Shared, since copying an exception must not throw.
};

}  // namespace epsfs

#include "tools/cli/json.h"

#include <absl/strings/escaping.h>

#include "tools/cli/text.h"

namespace epsfs::tools {

void SetName(Json& object, const std::string& key, std::string_view name) {
  object[key] = name;
  if (!IsUtf8(name)) object[key + "_base64"] = absl::Base64Escape({name.data(), name.size()});
}

std::string Dump(const Json& value) {
  return value.dump(-1, ' ', /*ensure_ascii=*/true, Json::error_handler_t::replace);
}

}  // namespace epsfs::tools

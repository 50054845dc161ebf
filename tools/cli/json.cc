#include "tools/cli/json.h"

#include <boost/archive/iterators/base64_from_binary.hpp>
#include <boost/archive/iterators/transform_width.hpp>

#include "base/units.h"
#include "tools/cli/text.h"

namespace epsfs::tools {

void SetName(Json& object, const std::string& key, std::string_view name) {
  object[key] = name;
  if (IsUtf8(name)) return;
  namespace iterators = boost::archive::iterators;
  using Digits = iterators::base64_from_binary<iterators::transform_width<const char*, 6, 8>>;
  std::string base64(Digits(name.data()), Digits(name.data() + name.size()));
  base64.resize(RoundUp(base64.size(), 4), '=');
  object[key + "_base64"] = base64;
}

std::string Dump(const Json& value) {
  return value.dump(-1, ' ', /*ensure_ascii=*/true, Json::error_handler_t::replace);
}

}  // namespace epsfs::tools

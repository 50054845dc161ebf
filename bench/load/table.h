// The loads of bench-load, by their names. Each is described where it is defined.
#pragma once

#include <map>
#include <string>
#include <string_view>

#include "bench/load/load.h"

namespace epsfs::bench {

using LoadTable = std::map<std::string_view, void (*)(const std::string& path, const Settings&)>;

LoadTable DataLoads();
LoadTable NameLoads();

}  // namespace epsfs::bench

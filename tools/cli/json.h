// The output of --json, which is one object on one line, in ASCII.
#pragma once

#include <nlohmann/json.hpp>
#include <string>
#include <string_view>
#include <utility>

#include "tools/cli/command.h"

namespace epsfs::tools {

using Json = nlohmann::ordered_json;

inline constexpr Option kJsonOption{'\0', "json", "", "print the result as one JSON object"};

// Stores a file's name, which need not be UTF-8 as JSON must. If the name is not, `key` gets U+FFFD
// in place of the offending bytes, and KEY_base64 gets the exact bytes.
void SetName(Json& object, const std::string& key, std::string_view name);

std::string Dump(const Json& value);

// Prints {"KEY":[...]} an item at a time, and nothing if the command fails before the first item.
class JsonList {
 public:
  explicit JsonList(std::string_view key) : lead_(fmt::format(R"({{"{}":[)", key)) {}

  void Add(const Json& item) { fmt::print("{}{}", std::exchange(lead_, ","), Dump(item)); }
  void End() const { fmt::print("{}]}}\n", lead_ == "," ? "" : lead_); }

 private:
  std::string lead_;
};

}  // namespace epsfs::tools

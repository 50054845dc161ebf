// What a command of the epsfs program consists of. Each has a file of its own, and a row in the
// table in commands.cc.
#pragma once

#include <fmt/format.h>

#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/error.h"

namespace epsfs::tools {

// A mistake on the command line, as opposed to a failure of what it asked for.
class UsageError : public Error {
 public:
  explicit UsageError(const std::string& message) : Error(EINVAL, message) {}
};

template <typename... Args>
[[noreturn]] void FailUsage(fmt::format_string<Args...> format, Args&&... args) {
  throw UsageError(fmt::format(format, std::forward<Args>(args)...));
}

struct Option {
  char letter = '\0';      // None, if it has only a long name.
  std::string_view name;   // Without the dashes.
  std::string_view value;  // What the help calls its value. None, if it takes none.
  std::string_view help;
  std::string_view same_as{};  // The option that this one is another name for, if any.
};

inline constexpr Option kQuietOption{'q', "quiet", "", "print no progress and no summary"};

// A command line that fits its command.
struct Arguments {
  // Options go by their long names.
  bool Has(std::string_view option) const { return Last(option).has_value(); }
  std::optional<std::string> Last(std::string_view option) const;
  std::vector<std::string> All(std::string_view option) const;

  std::string program;  // For messages: "mkfs.epsfs" or "epsfs mkfs", as it was typed.
  std::vector<std::pair<std::string_view, std::string>> options;
  std::vector<std::string> operands;
};

struct Command {
  std::string_view name;
  std::string_view summary;
  std::vector<std::string_view> operands;  // Their names. The last may be optional: "[PATH]".
  std::vector<Option> options;             // Every command has --help and --version as well.
  // The end of the help, and the body of the manual page. Paragraphs are prose, or "Exit codes:
  // ...", or a heading with a colon and then indented lines.
  std::string details;
  // Returns the exit code, or throws.
  int (*run)(const Arguments&) = nullptr;
  int usage_exit_code = 2;
  int failure_exit_code = 1;
  // Takes one more operand if it starts with a digit, as mkfs(8) has a size after the device.
  bool takes_trailing_size = false;
};

// Returns a log that writes each line to standard error, after the program's name.
std::function<void(std::string_view line)> LogFor(const Arguments& arguments);

// With --help and --version.
std::vector<Option> AllOptions(const Command& command);

// Throws a UsageError. With --help or --version, the operands are not counted.
Arguments Parse(const Command& command, std::string program, std::vector<std::string> words);

std::string HelpFor(const Command& command, std::string_view program);

}  // namespace epsfs::tools

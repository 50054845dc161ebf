// Describes a command: its operands, options and help. Parse checks a command line against that
// description, with getopt_long(3). commands/command_table.h says how to add a command.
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

// A mistake on the command line. The program then points to --help and exits with usage_exit_code.
class UsageError : public Error {
 public:
  explicit UsageError(const std::string& message) : Error(EINVAL, message) {}
};

template <typename... Args>
[[noreturn]] void FailUsage(fmt::format_string<Args...> format, Args&&... args) {
  throw UsageError(fmt::format(format, std::forward<Args>(args)...));
}

struct Option {
  char letter = '\0';      // '\0' if the option has only a long name.
  std::string_view name;   // The long name, without the dashes.
  std::string_view value;  // What the help calls the value. Empty if the option takes none.
  std::string_view help;
  std::string_view same_as{};  // If this option is an alias, the option that it stands for.
};

inline constexpr Option kQuietOption{'q', "quiet", "", "print no progress and no summary"};

// A parsed command line. Options are looked up by their long names.
struct Arguments {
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
  // The end of the help, and the body of the manual page. A paragraph is prose, or starts with
  // "Exit codes: ", or is a heading with a colon followed by indented lines.
  std::string details;
  // Returns the exit code. If it throws, the message is printed and one of these codes is used.
  int (*run)(const Arguments&) = nullptr;
  int usage_exit_code = 2;
  int failure_exit_code = 1;
  // Allows one more operand if that starts with a digit, as mkfs(8) takes a size after the device.
  bool takes_trailing_size = false;
};

// Returns a log that writes each line to standard error, after the program's name.
std::function<void(std::string_view line)> LogFor(const Arguments& arguments);

// The command's own options, followed by --help and --version.
std::vector<Option> AllOptions(const Command& command);

// Throws a UsageError. If --help or --version is given, the operands are not checked.
Arguments Parse(const Command& command, std::string program, std::vector<std::string> words);

std::string HelpFor(const Command& command, std::string_view program);

}  // namespace epsfs::tools

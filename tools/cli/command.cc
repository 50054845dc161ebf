#include "tools/cli/command.h"

#include <getopt.h>

#include <algorithm>

#include "tools/cli/text.h"

namespace epsfs::tools {
namespace {

constexpr int kFirstCodeWithoutLetter = 256;

// The options, as getopt_long(3) takes them.
struct OptionTable {
  explicit OptionTable(const std::vector<Option>& options) {
    names.reserve(options.size());
    for (const Option& option : options) {
      const bool takes_value = !option.value.empty();
      const int code = option.letter != '\0'
                           ? option.letter
                           : kFirstCodeWithoutLetter + static_cast<int>(rows.size());
      if (option.letter != '\0') (letters += option.letter) += takes_value ? ":" : "";
      rows.push_back({names.emplace_back(option.name).c_str(),
                      takes_value ? required_argument : no_argument, nullptr, code});
    }
    rows.emplace_back();
  }

  std::string letters = "-:";  // Return operands in order, and ':' for a missing value.
  std::vector<std::string> names;
  std::vector<option> rows;
};

[[noreturn]] void RejectOption(std::string_view word, const std::vector<Option>& options) {
  if (optopt >= '0' && optopt <= '9')
    FailUsage("unknown option '-{:c}'; a size cannot be negative", optopt);
  if (!word.starts_with("--") || (optopt != 0 && word.find('=') == std::string_view::npos)) {
    FailUsage("unknown option '-{}'", static_cast<char>(optopt));
  }
  word = word.substr(0, word.find('='));
  if (optopt != 0) FailUsage("the option '{}' takes no value", word);
  std::vector<std::string> known;
  for (const Option& option : options) known.push_back(fmt::format("--{}", option.name));
  FailUsage("unknown option '{}'{}", word, Suggestion(word, known));
}

// getopt_long(3) accepts abbreviations, which a new option could make ambiguous. We refuse them.
void RejectAbbreviation(std::string_view word, const Option& option) {
  word = word.substr(0, word.find('='));
  if (word.substr(2) == option.name) return;
  FailUsage("unknown option '{}'; did you mean '--{}'?", word, option.name);
}

void CountOperands(const Command& command, const std::vector<std::string>& operands) {
  size_t most = command.operands.size();
  if (command.takes_trailing_size && operands.size() > most &&
      operands[most].find_first_of("0123456789") == 0) {
    ++most;
  }
  if (operands.size() > most) FailUsage("unexpected argument '{}'", operands[most]);
  for (size_t i = 0; i < command.operands.size(); ++i) {
    const bool missing =
        (i >= operands.size() || operands[i].empty()) && !command.operands[i].starts_with('[');
    if (missing) FailUsage("{} is missing", command.operands[i]);
  }
}

}  // namespace

std::optional<std::string> Arguments::Last(std::string_view option) const {
  const std::vector<std::string> values = All(option);
  if (values.empty()) return std::nullopt;
  return values.back();
}

std::vector<std::string> Arguments::All(std::string_view option) const {
  std::vector<std::string> values;
  for (const auto& [name, value] : options) {
    if (name == option) values.push_back(value);
  }
  return values;
}

std::function<void(std::string_view)> LogFor(const Arguments& arguments) {
  return std::bind_front(Complain, arguments.program);
}

std::vector<Option> AllOptions(const Command& command) {
  std::vector<Option> options = command.options;
  options.push_back({'h', "help", "", "show this help"});
  options.push_back({'V', "version", "", "show the version"});
  return options;
}

Arguments Parse(const Command& command, std::string program, std::vector<std::string> words) {
  const std::vector<Option> options = AllOptions(command);
  const OptionTable table(options);
  Arguments arguments{.program = std::move(program)};
  std::vector<char*> line = {arguments.program.data()};
  for (std::string& word : words) line.push_back(word.data());

  optind = 0;
  for (int code = 0, at = 1;
       (code = getopt_long(static_cast<int>(line.size()), line.data(), table.letters.c_str(),
                           table.rows.data(), nullptr)) >= 0;
       at = optind) {
    if (code == '?') RejectOption(line[optind - 1], options);
    if (code == ':') FailUsage("the option '{}' needs a value", line[optind - 1]);
    if (code == 1) {
      arguments.operands.emplace_back(optarg);
    } else {
      const size_t row = std::ranges::find(table.rows, code, &option::val) - table.rows.begin();
      if (std::string_view(line[at]).starts_with("--")) RejectAbbreviation(line[at], options[row]);
      const Option& given = options[row];
      arguments.options.emplace_back(given.same_as.empty() ? given.name : given.same_as,
                                     optarg != nullptr ? optarg : "");
    }
  }
  arguments.operands.insert(arguments.operands.end(), line.begin() + optind, line.end());
  if (!arguments.Has("help") && !arguments.Has("version")) {
    CountOperands(command, arguments.operands);
  }
  return arguments;
}

std::string HelpFor(const Command& command, std::string_view program) {
  std::string help = fmt::format("Usage: {} [OPTIONS]", program);
  for (const std::string_view operand : command.operands) (help += ' ') += operand;
  help += fmt::format("\n{}.\n\nOptions:\n", command.summary);
  for (const Option& option : AllOptions(command)) {
    const std::string letter = option.letter != '\0' ? fmt::format("-{},", option.letter) : "";
    help += fmt::format("  {:3} {:20} {}\n", letter,
                        fmt::format("--{} {}", option.name, option.value), option.help);
  }
  return help + "\n" + command.details;
}

}  // namespace epsfs::tools

// Writes the manual pages into a folder. They are made of the commands' own help, so that the two
// cannot drift apart.
#include <absl/strings/ascii.h>
#include <absl/strings/str_replace.h>
#include <absl/strings/str_split.h>
#include <fmt/os.h>

#include "tools/commands/command_table.h"

namespace epsfs::tools {
namespace {

bool IsHelper(const Command& command) {
  return command.name == "mkfs" || command.name == "mount" || command.name == "fsck";
}

std::string PageName(const Command& command) {
  return IsHelper(command)
             ? fmt::format("{}.epsfs", command.name)
             : absl::StrReplaceAll(fmt::format("epsfs-{}", command.name), {{" ", "-"}});
}

// What is typed must come out as ASCII, and no line may be taken for a request.
std::string Roff(std::string_view text) {
  return "\\&" +
         absl::StrReplaceAll(
             std::string(text),
             {{"\\", "\\e"}, {"-", "\\-"}, {"'", "\\(aq"}, {"~", "\\(ti"}, {"\n", "\n\\&"}});
}

// The text of DESCRIPTION, and the sections that follow the options.
struct Body {
  explicit Body(std::string_view details) {
    constexpr std::string_view kExitCodes = "Exit codes: ";
    std::string exit_codes = "0 done, 1 failed, 2 wrong usage.";
    const std::string text(details.substr(0, details.size() - 1));
    for (const std::string& paragraph : std::vector<std::string>(absl::StrSplit(text, "\n\n"))) {
      const size_t colon = paragraph.find(":\n  ");
      if (paragraph.starts_with(kExitCodes)) {
        exit_codes = paragraph.substr(kExitCodes.size());
      } else if (colon == std::string::npos) {
        description += fmt::format(".PP\n{}\n", Roff(paragraph));
      } else {
        const std::string heading = paragraph.substr(0, colon);
        const std::string lines =
            fmt::format(".nf\n{}\n.fi\n",
                        Roff(absl::StrReplaceAll(paragraph.substr(colon + 4), {{"\n  ", "\n"}})));
        if (heading.starts_with("Example")) {
          sections += fmt::format(".SH {}\n{}", absl::AsciiStrToUpper(heading), lines);
        } else {
          description += fmt::format(".SS {}\n{}", heading, lines);
        }
      }
    }
    sections = fmt::format(".SH EXIT STATUS\n{}\n{}", Roff(exit_codes), sections);
  }

  std::string description;
  std::string sections;
};

std::string Head(const std::string& name, std::string summary) {
  summary[0] = absl::ascii_tolower(summary[0]);
  return fmt::format(
      ".TH {} 8 \"\" \"epsfs {}\" \"System Administration\"\n.nh\n.ad l\n"
      ".SH NAME\n{} \\- {}\n.SH SYNOPSIS\n",
      absl::AsciiStrToUpper(name), EPSFS_VERSION, name, summary);
}

std::string Page(const Command& command) {
  std::string usage = "[\\fIOPTIONS\\fR]";
  for (const std::string_view operand : command.operands)
    usage += fmt::format(" \\fI{}\\fR", operand);
  std::string page = Head(PageName(command), std::string(command.summary));
  if (IsHelper(command)) page += fmt::format(".B {}\n{}\n.br\n", PageName(command), usage);
  const Body body(command.details);
  page += fmt::format(".B epsfs {}\n{}\n.SH DESCRIPTION\n{}.\n{}.SH OPTIONS\n", command.name, usage,
                      Roff(command.summary), body.description);
  for (const Option& option : AllOptions(command)) {
    page += fmt::format(".TP\n{}\\fB\\-\\-{}\\fR \\fI{}\\fR\n{}\n",
                        option.letter != '\0' ? fmt::format("\\fB\\-{}\\fR, ", option.letter) : "",
                        Roff(option.name), option.value, Roff(option.help));
  }
  return page + body.sections + ".SH SEE ALSO\n.BR epsfs (8)\n";
}

std::string OverviewPage() {
  const Body body(OverviewDetails());
  std::string page = Head("epsfs", std::string(kSummary)) +
                     ".B epsfs\n\\fICOMMAND\\fR [\\fIOPTIONS\\fR] ...\n.SH DESCRIPTION\n" +
                     body.description + ".SH COMMANDS\n";
  for (const Command& command : Commands()) {
    page += fmt::format(".TP\n.B {}\n{}. See\n.BR {} (8).\n", command.name, Roff(command.summary),
                        Roff(PageName(command)));
  }
  return page + body.sections;
}

}  // namespace
}  // namespace epsfs::tools

int main(int count, char** words) {
  using epsfs::tools::Command;
  if (count != 2) return 2;
  const auto write = [&](const std::string& name, const std::string& page) {
    fmt::output_file(fmt::format("{}/{}.8", words[1], name)).print("{}", page);
  };
  for (const Command& command : epsfs::tools::Commands()) {
    write(epsfs::tools::PageName(command), epsfs::tools::Page(command));
  }
  write("epsfs", epsfs::tools::OverviewPage());
}

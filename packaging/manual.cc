// Writes the manual pages into a folder. They are made of the commands' own help, so that the two
// cannot drift apart.
#include <fmt/os.h>

#include <boost/algorithm/string.hpp>
#include <cctype>

#include "tools/commands/command_table.h"

namespace epsfs::tools {
namespace {

bool IsHelper(const Command& command) {
  return command.name == "mkfs" || command.name == "mount" || command.name == "fsck";
}

std::string PageName(const Command& command) {
  return IsHelper(command)
             ? fmt::format("{}.epsfs", command.name)
             : boost::replace_all_copy(fmt::format("epsfs-{}", command.name), " ", "-");
}

// Escapes text for roff, so that what a user must type stays ASCII, and no line is taken for a
// roff request. The backslash comes first, since the other replacements bring backslashes.
std::string Roff(std::string_view text) {
  std::string roff(text);
  for (const auto& [plain, escaped] :
       {std::pair{"\\", "\\e"}, {"-", "\\-"}, {"'", "\\(aq"}, {"~", "\\(ti"}, {"\n", "\n\\&"}}) {
    boost::replace_all(roff, plain, escaped);
  }
  return "\\&" + roff;
}

// Splits Command::details into the text of DESCRIPTION and the sections that follow OPTIONS.
struct Body {
  explicit Body(std::string_view details) {
    constexpr std::string_view kExitCodes = "Exit codes: ";
    std::string exit_codes = "0 done, 1 failed, 2 wrong usage.";
    const std::string text(details.substr(0, details.size() - 1));
    std::vector<std::string> paragraphs;
    boost::iter_split(paragraphs, text, boost::first_finder("\n\n"));
    for (const std::string& paragraph : paragraphs) {
      const size_t colon = paragraph.find(":\n  ");
      if (paragraph.starts_with(kExitCodes)) {
        exit_codes = paragraph.substr(kExitCodes.size());
      } else if (colon == std::string::npos) {
        description += fmt::format(".PP\n{}\n", Roff(paragraph));
      } else {
        const std::string heading = paragraph.substr(0, colon);
        const std::string lines =
            fmt::format(".nf\n{}\n.fi\n",
                        Roff(boost::replace_all_copy(paragraph.substr(colon + 4), "\n  ", "\n")));
        if (heading.starts_with("Example")) {
          sections += fmt::format(".SH {}\n{}", boost::to_upper_copy(heading), lines);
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
  summary[0] = static_cast<char>(std::tolower(summary[0]));
  return fmt::format(
      ".TH {} 8 \"\" \"epsfs {}\" \"System Administration\"\n.nh\n.ad l\n"
      ".SH NAME\n{} \\- {}\n.SH SYNOPSIS\n",
      boost::to_upper_copy(name), EPSFS_VERSION, name, summary);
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

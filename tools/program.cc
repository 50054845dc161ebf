#include "tools/program.h"

#include <fcntl.h>
#include <unistd.h>

#include <csignal>
#include <map>

#include "tools/cli/interruption.h"
#include "tools/cli/text.h"
#include "tools/commands/command_table.h"

namespace epsfs::tools {
namespace {

constexpr int kUsageExitCode = 2;

constexpr std::string_view kSnapshotGroup = "snapshot ";

std::string Overview() {
  std::string text =
      fmt::format("Usage: epsfs COMMAND [OPTIONS] ...\n{}.\n\nCommands:\n", kSummary);
  for (const Command& command : Commands()) {
    if (command.name == SnapshotCommands().front().name)
      text += "  snapshot Create, delete, list, diff or roll back to snapshots\n";
    if (command.name.starts_with(kSnapshotGroup)) continue;
    text += fmt::format("  {:8} {}\n", command.name, command.summary);
  }
  return text + "\n" + std::string(OverviewDetails());
}

std::string SnapshotOverview() {
  std::string text =
      "Usage: epsfs snapshot COMMAND [OPTIONS] ...\nKeep earlier states of a "
      "volume.\n\nCommands:\n";
  for (const Command& command : SnapshotCommands()) {
    text += fmt::format("  {:8} {}\n", command.name.substr(kSnapshotGroup.size()), command.summary);
  }
  return text + "\n'epsfs snapshot COMMAND --help' describes one.\n";
}

int ShowVersion() {
  fmt::print("epsfs {}\n", EPSFS_VERSION);
  return 0;
}

int RunCommand(const Command& command, const std::string& program, std::vector<std::string> words) {
  try {
    const Arguments arguments = Parse(command, program, std::move(words));
    if (arguments.Has("version")) return ShowVersion();
    if (arguments.Has("help")) fmt::print("{}", HelpFor(command, program));
    const int exit_code = arguments.Has("help") ? 0 : command.run(arguments);
    FlushOutput();
    PassInterruptionOn();
    return exit_code;
  } catch (const UsageError& error) {
    Complain(program, fmt::format("{} (see '{} --help')", error.what(), program));
    return command.usage_exit_code;
  } catch (const std::exception& failure) {
    Complain(program, failure.what());
    PassInterruptionOn();
    return command.failure_exit_code;
  }
}

// Translates the words that other filesystems' tools use, so that our command can be suggested.
std::string_view OurWordFor(std::string_view name) {
  const std::map<std::string_view, std::string_view> ours = {
      {"check", "fsck"},  {"repair", "fsck"},  {"create", "mkfs"}, {"format", "mkfs"},
      {"df", "info"},     {"show", "info"},    {"status", "info"}, {"extract", "export"},
      {"grow", "resize"}, {"iostat", "stats"}, {"list", "ls"}};
  return ours.contains(name) ? ours.at(name) : name;
}

int RunNamed(const std::string& name, const std::string& program, std::vector<std::string> words) {
  std::vector<std::string> known;
  for (const Command& command : Commands()) {
    if (command.name == name) return RunCommand(command, program, std::move(words));
    // A mistyped "snapshot" is compared with that word alone.
    known.emplace_back(name.starts_with(kSnapshotGroup)
                           ? command.name
                           : command.name.substr(0, command.name.find(' ')));
  }
  if (name.starts_with('-')) {
    Complain("epsfs", fmt::format("the command comes before '{}' (see 'epsfs --help')", name));
  } else {
    Complain("epsfs", fmt::format("unknown command '{}'{} (see 'epsfs --help')", name,
                                  Suggestion(OurWordFor(name), known)));
  }
  return kUsageExitCode;
}

// If a standard stream were closed, a volume could get its number, and be overwritten by messages.
void OpenStandardStreams() {
  for (int stream = STDIN_FILENO; stream <= STDERR_FILENO; ++stream) {
    if (fcntl(stream, F_GETFD) < 0) open("/dev/null", O_RDWR);
  }
}

}  // namespace

int Run(std::vector<std::string> words) {
  OpenStandardStreams();
  std::signal(SIGXFSZ, SIG_IGN);  // The write then fails with EFBIG, which can be reported.
  const auto take_first = [&words] {
    std::string word = words.empty() ? "" : words.front();
    if (!words.empty()) words.erase(words.begin());
    return word;
  };

  const std::string path = take_first();
  const std::string program = path.substr(path.rfind('/') + 1);
  if (program == "umount.fuse.epsfs") return RunCommand(UmountHelperCommand(), program, words);
  if (program.ends_with(".epsfs")) {
    return RunNamed(program.substr(0, program.find('.')), program, words);
  }
  // For the type fuse.epsfs, mount(8) runs "epsfs VOLUME DIR -o OPTIONS". To remount, it passes
  // the mount's fsname in place of the volume.
  if (words.size() == 4 && words[2] == "-o" &&
      (words[0].find('/') != std::string::npos || words[3].find("remount") != std::string::npos)) {
    return RunNamed("mount", "epsfs mount", words);
  }

  std::string name = take_first();
  if (name == "--version" || name == "-V") return ShowVersion();
  if (name == "help" && !words.empty()) {
    name = take_first();
    words.emplace_back("--help");
  }
  if (name == "snapshot") {
    const std::string second = take_first();
    if (second == "--version" || second == "-V") return ShowVersion();
    if (second.empty() || second == "--help" || second == "-h") {
      fmt::print(second.empty() ? stderr : stdout, "{}", SnapshotOverview());
      return second.empty() ? kUsageExitCode : 0;
    }
    (name += ' ') += second;
  }
  if (name.empty() || name == "help" || name == "--help" || name == "-h") {
    fmt::print(name.empty() ? stderr : stdout, "{}", Overview());
    return name.empty() ? kUsageExitCode : 0;
  }
  return RunNamed(name, "epsfs " + name, words);
}

}  // namespace epsfs::tools

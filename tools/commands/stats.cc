#include <array>
#include <thread>

#include "base/units.h"
#include "tools/access/run_control.h"
#include "tools/access/volume_path.h"
#include "tools/cli/text.h"
#include "tools/commands/command_table.h"

namespace epsfs::tools {
namespace {

constexpr int kRowsPerHeading = 20;
constexpr std::array kOperations = {"lookups", "listings", "creates", "removes",
                                    "renames", "reads",    "writes",  "syncs"};

// The difference between two readings of the daemon's counters.
struct Counts {
  uint64_t operator[](const char* key) const {
    return SaturatingSub(now.at(key), before.value(key, uint64_t{0}));
  }
  std::string HitRate() const {
    const auto hits = static_cast<double>((*this)["cache_hits"]);
    const double all = hits + static_cast<double>((*this)["cache_misses"]);
    return all > 0 ? fmt::format("{:.1f}%", 100 * hits / all) : "-";
  }

  const Json& now;
  const Json& before;
};

void PrintTotals(const Counts& counts) {
  const auto row = [](std::string_view name, const auto& value) {
    fmt::print("{:24}{:>12}\n", name, value);
  };
  for (const char* key : kOperations) {
    row(fmt::format("{:c}{}", std::toupper(key[0]), key + 1), counts[key]);
  }
  row("Read by users", FormatSize(counts["read_bytes"]));
  row("Written by users", FormatSize(counts["written_bytes"]));
  row("Read from the device", FormatSize(counts["device_read_bytes"]));
  row("Written to the device", FormatSize(counts["device_written_bytes"]));
  row("Device flushes", counts["device_flushes"]);
  row("Checkpoints", counts["checkpoints"]);
  row("Cache hits", counts["cache_hits"]);
  row("Cache misses", counts["cache_misses"]);
  row("Cache hit rate", counts.HitRate());
  row("Stalls", counts["stalls"]);
  row("Time stalled", fmt::format("{} ms", counts["stalled_microseconds"] / 1000));
}

void PrintRates(const Counts& counts, double seconds, bool heading) {
  constexpr std::string_view kColumns = "{:>8}{:>11}{:>11}{:>12}{:>12}{:>9}{:>8}{:>8}\n";
  if (heading) {
    fmt::print(kColumns, "ops/s", "read/s", "write/s", "dev read/s", "dev write/s", "flush/s",
               "hits", "stalls");
  }
  uint64_t operations = 0;
  for (const char* key : kOperations) operations += counts[key];
  const auto rate = [seconds](uint64_t count) {
    return static_cast<uint64_t>(std::llround(static_cast<double>(count) / seconds));
  };
  const auto bytes = [&](const char* key) {
    return counts[key] == 0 ? "0" : FormatSize(rate(counts[key]));
  };
  fmt::print(kColumns, rate(operations), bytes("read_bytes"), bytes("written_bytes"),
             bytes("device_read_bytes"), bytes("device_written_bytes"),
             rate(counts["device_flushes"]), counts.HitRate(), counts["stalls"]);
}

// Nothing stays open between readings, so watching keeps nobody from unmounting.
void Watch(const std::string& directory, Json before, Duration interval, bool json) {
  auto then = std::chrono::steady_clock::now();
  for (uint64_t row = 0;; ++row) {
    FlushOutput();
    std::this_thread::sleep_until(then + interval);
    if (!FindMount(directory)) return;
    Json now;
    try {
      now = AskMount(directory, {"stats"});
    } catch (const Error&) {
      if (FindMount(directory)) throw;
      return;  // It was unmounted just now.
    }
    const auto time = std::chrono::steady_clock::now();
    if (json) {
      fmt::print("{}\n", Dump(now));
    } else {
      PrintRates({now, before}, std::chrono::duration<double>(time - then).count(),
                 row % kRowsPerHeading == 0);
    }
    before = std::move(now);
    then = time;
  }
}

int RunStats(const Arguments& arguments) {
  const std::string& path = arguments.operands[0];
  const Duration interval = ParseSeconds("--interval", arguments.Last("interval").value_or("1"));
  if (interval < std::chrono::milliseconds(10)) FailUsage("--interval: the least is 0.01 seconds");
  const std::optional<control::MountEntry> mount = MountMeantBy(path);
  if (!mount) Fail(EINVAL, "{} is not mounted; 'epsfs info' describes a volume that is not", path);

  const bool watch = arguments.Has("watch") || arguments.Has("interval");
  const Json stats = AskMount(mount->directory, {"stats"});
  if (arguments.Has("json")) {
    fmt::print("{}\n", Dump(stats));
  } else if (!watch) {
    PrintTotals({stats, Json::object()});
  }
  if (watch) Watch(mount->directory, stats, interval, arguments.Has("json"));
  return 0;
}

}  // namespace

Command StatsCommand() {
  return {.name = "stats",
          .summary = "Show what a mounted volume has done, or is doing",
          .operands = {"DIR"},
          .options = {{'w', "watch", "", "print a line of rates each second, until Ctrl-C"},
                      {'i', "interval", "SECONDS", "watch at another pace"},
                      kJsonOption},
          .details =
              R"(The counts start when the volume is mounted. What the kernel answers from its
own caches is not counted. A stall is a writer that had to wait for background
work. With --watch, --json prints the counts so far on a new line each time.

Examples:
  epsfs stats /mnt
  epsfs stats --watch /mnt
)",
          .run = RunStats};
}

}  // namespace epsfs::tools

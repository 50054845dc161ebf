#include "tools/text.h"

#include <algorithm>
#include <cctype>
#include <charconv>
#include <cmath>
#include <cstdio>
#include <numeric>
#include <optional>

#include "base/units.h"
#include "tools/command.h"

namespace epsfs::tools {
namespace {

constexpr std::string_view kUnitLetters = "KMGTPE";

// Takes a decimal number without a sign off the front.
std::optional<long double> TakeNumber(std::string_view& text) {
  const std::string_view digits = text.substr(0, text.find_first_not_of("0123456789."));
  long double number = 0;
  const auto [end, error] = std::from_chars(digits.data(), digits.data() + digits.size(), number);
  if (error != std::errc() || end != digits.data() + digits.size()) return std::nullopt;
  text.remove_prefix(digits.size());
  return number;
}

// Counts insertions, deletions, replacements and swaps of neighbours.
size_t EditDistance(std::string_view a, std::string_view b) {
  std::vector<std::vector<size_t>> cost(a.size() + 1, std::vector<size_t>(b.size() + 1));
  std::iota(cost[0].begin(), cost[0].end(), 0);
  for (size_t i = 1; i <= a.size(); ++i) {
    cost[i][0] = i;
    for (size_t j = 1; j <= b.size(); ++j) {
      cost[i][j] = std::min({cost[i - 1][j] + 1, cost[i][j - 1] + 1,
                             cost[i - 1][j - 1] + (a[i - 1] == b[j - 1] ? 0 : 1)});
      if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1]) {
        cost[i][j] = std::min(cost[i][j], cost[i - 2][j - 2] + 1);
      }
    }
  }
  return cost.back().back();
}

}  // namespace

uint64_t ParseSize(std::string_view what, std::string_view text) {
  std::string_view rest = text;
  const std::optional<long double> number = TakeNumber(rest);
  const std::string_view digits = text.substr(0, text.size() - rest.size());
  if (rest.starts_with(' ')) rest.remove_prefix(1);
  std::string unit;
  for (const unsigned char c : rest) unit += static_cast<char>(std::toupper(c));

  const size_t letter = unit.empty() ? std::string_view::npos : kUnitLetters.find(unit[0]);
  const bool in_bytes = unit.empty() || unit == "B";
  const std::string tail = letter == std::string_view::npos ? "?" : unit.substr(1);
  if (number && tail == "B") {
    FailUsage("{0}: '{1}' is ambiguous; write {2}{3} or {2}{3}iB for powers of 1024, or give bytes",
              what, text, digits, unit[0]);
  }
  if (!number || !(in_bytes ? *number == std::floor(*number) : tail.empty() || tail == "IB")) {
    FailUsage("{}: '{}' is not a size such as 512K, 16G or 1.5T", what, text);
  }
  const long double bytes = std::ldexp(*number, in_bytes ? 0 : 10 * static_cast<int>(letter + 1));
  if (bytes >= std::ldexp(1.0L, 63)) FailUsage("{}: '{}' is too large", what, text);
  return static_cast<uint64_t>(bytes);
}

Duration ParseSeconds(std::string_view what, std::string_view text) {
  std::string_view rest = text;
  const std::chrono::duration<long double> seconds(TakeNumber(rest).value_or(-1));
  if (!rest.empty() || seconds.count() < 0 || seconds > std::chrono::hours(24)) {
    FailUsage("{}: '{}' is not a number of seconds from 0 to 86400", what, text);
  }
  return std::chrono::round<Duration>(seconds);
}

std::string FormatSize(uint64_t bytes) {
  if (bytes < kKiB) return fmt::format("{} bytes", bytes);
  size_t letter = 0;
  for (uint64_t rest = bytes; rest >= kMiB; rest /= kKiB) ++letter;
  const double amount = std::ldexp(bytes, -10 * static_cast<int>(letter + 1));
  return fmt::format("{:.{}f} {}iB", amount, amount == std::floor(amount) ? 0 : 1,
                     kUnitLetters[letter]);
}

std::string Suggestion(std::string_view word, const std::vector<std::string>& known) {
  const auto distance = [word](std::string_view name) { return EditDistance(word, name); };
  const auto nearest = std::ranges::min_element(known, {}, distance);
  if (nearest == known.end() || distance(*nearest) > (word.size() + 1) / 3) return "";
  return fmt::format("; did you mean '{}'?", *nearest);
}

std::string Printable(std::string_view text) {
  std::string printable;
  for (const unsigned char c : text) {
    if (std::iscntrl(c) != 0) {
      printable += fmt::format("\\x{:02x}", c);
    } else {
      printable += static_cast<char>(c);
    }
  }
  return printable;
}

void Complain(std::string_view program, std::string_view message) {
  std::fputs(fmt::format("{}: {}\n", program, Printable(message)).c_str(), stderr);
}

}  // namespace epsfs::tools

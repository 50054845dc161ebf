#include "tools/cli/text.h"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <boost/algorithm/hex.hpp>
#include <boost/algorithm/string/case_conv.hpp>
#include <boost/locale/utf.hpp>
#include <cmath>
#include <cstdio>
#include <ctime>
#include <numeric>

#include "base/units.h"
#include "storage/superblock.h"
#include "tools/cli/command.h"

namespace epsfs::tools {
namespace {

constexpr std::string_view kUnitLetters = "KMGTPE";

// Removes an unsigned decimal number from the front of `text`, and returns the number.
std::optional<long double> TakeNumber(std::string_view& text) {
  const std::string_view digits = text.substr(0, text.find_first_not_of("0123456789."));
  const std::optional<long double> number = ParseNumber<long double>(digits);
  if (number) text.remove_prefix(digits.size());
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

// Removes and returns the first character of UTF-8. If that is invalid, removes one byte only.
std::optional<char32_t> TakeCharacter(std::string_view& text) {
  namespace utf = boost::locale::utf;
  const char* next = text.data();
  const utf::code_point code = utf::utf_traits<char>::decode(next, next + text.size());
  const bool valid = code != utf::illegal && code != utf::incomplete;
  text.remove_prefix(valid ? next - text.data() : 1);
  return valid ? std::optional<char32_t>(code) : std::nullopt;
}

// Control characters, Unicode's line separators, and the marks that change the direction of text.
bool IsControl(char32_t code) {
  return code < 0x20 || (code >= 0x7f && code < 0xa0) || (code >= 0x2028 && code <= 0x202e) ||
         (code >= 0x2066 && code <= 0x2069);
}

}  // namespace

uint64_t ParseSize(std::string_view what, std::string_view text) {
  std::string_view rest = text;
  const std::optional<long double> number = TakeNumber(rest);
  const std::string_view digits = text.substr(0, text.size() - rest.size());
  if (rest.starts_with(' ')) rest.remove_prefix(1);
  const std::string unit = boost::to_upper_copy(std::string(rest));

  const size_t letter = unit.empty() ? std::string_view::npos : kUnitLetters.find(unit[0]);
  const bool in_bytes = unit.empty() || unit == "B";
  const std::string tail = letter == std::string_view::npos ? "?" : unit.substr(1);
  if (number && tail == "B") {
    FailUsage("{0}: '{1}' is ambiguous; write {2}{3} or {2}{3}iB for powers of 1024, or give bytes",
              what, text, digits, unit[0]);
  }
  const bool is_binary_unit = tail.empty() || tail == "I" || tail == "IB";
  if (!number || !(in_bytes ? *number == std::floor(*number) : is_binary_unit)) {
    FailUsage("{}: '{}' is not a size such as 512K, 16G or 1.5T", what, text);
  }
  const long double bytes = std::ldexp(*number, in_bytes ? 0 : 10 * static_cast<int>(letter + 1));
  if (bytes >= std::ldexp(1.0L, 63)) FailUsage("{}: '{}' is too large", what, text);
  return static_cast<uint64_t>(bytes);
}

Uuid ParseUuid(std::string_view what, std::string_view text) {
  std::string digits(text);
  for (const size_t dash : {23, 18, 13, 8}) {
    if (text.size() == 36 && text[dash] == '-') digits.erase(dash, 1);
  }
  Uuid uuid{};
  if (digits.size() != 2 * uuid.size() ||
      digits.find_first_not_of("0123456789abcdefABCDEF") != std::string::npos) {
    FailUsage("{}: '{}' is not a UUID such as 6f1c0a52-9d3e-4b78-a1c4-02e5d7b8f390", what, text);
  }
  boost::algorithm::unhex(digits, uuid.begin());
  return uuid;
}

Duration ParseSeconds(std::string_view what, std::string_view text) {
  std::string_view rest = text;
  const std::chrono::duration<long double> seconds(TakeNumber(rest).value_or(-1));
  if (!rest.empty() || seconds.count() < 0 || seconds > std::chrono::hours(24)) {
    FailUsage("{}: '{}' is not a number of seconds from 0 to 86400", what, text);
  }
  return std::chrono::round<Duration>(seconds);
}

std::string SnapshotName(std::string_view word) {
  while (word.size() > 1 && word.ends_with('/')) word.remove_suffix(1);
  return std::string(word);
}

std::string FormatSize(uint64_t bytes) {
  if (bytes < kKiB) return fmt::format("{} bytes", bytes);
  size_t letter = 0;
  for (uint64_t rest = bytes; rest >= kMiB; rest /= kKiB) ++letter;
  const double amount = std::ldexp(bytes, -10 * static_cast<int>(letter + 1));
  return fmt::format("{:.{}f} {}iB", amount, amount == std::floor(amount) ? 0 : 1,
                     kUnitLetters[letter]);
}

std::string FormatTime(time_t seconds) {
  tm fields{};
  if (localtime_r(&seconds, &fields) == nullptr) return std::to_string(seconds);
  std::array<char, 32> text{};
  return {text.data(), std::strftime(text.data(), text.size(), "%F %R", &fields)};
}

std::string Suggestion(std::string_view word, const std::vector<std::string>& known) {
  const auto distance = [word](std::string_view name) { return EditDistance(word, name); };
  const auto nearest = std::ranges::min_element(known, {}, distance);
  if (nearest == known.end() || distance(*nearest) > (word.size() + 1) / 3) return "";
  return fmt::format("; did you mean '{}'?", *nearest);
}

void CheckLabel(std::string_view label) {
  if (label.size() > kMaxLabelBytes) FailUsage("a label has at most {} bytes", kMaxLabelBytes);
}

std::string Count(uint64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

bool IsUtf8(std::string_view text) {
  while (!text.empty()) {
    if (!TakeCharacter(text)) return false;
  }
  return true;
}

std::string Printable(std::string_view text) {
  std::string printable;
  while (!text.empty()) {
    const char* start = text.data();
    const std::optional<char32_t> code = TakeCharacter(text);
    const std::string_view bytes(start, text.data());
    if (code && !IsControl(*code)) {
      printable += bytes;
    } else {
      for (const unsigned char byte : bytes) printable += fmt::format("\\x{:02x}", byte);
    }
  }
  return printable;
}

std::string ForOutput(std::string_view name) {
  static const bool on_terminal = isatty(STDOUT_FILENO) != 0;
  return on_terminal ? Printable(name) : std::string(name);
}

void FlushOutput() {
  if (std::fflush(stdout) != 0 || std::ferror(stdout) != 0) {
    FailErrno("cannot write to standard output");
  }
}

void Complain(std::string_view program, std::string_view message) {
  std::fputs(fmt::format("{}: {}\n", program, Printable(message)).c_str(), stderr);
}

}  // namespace epsfs::tools

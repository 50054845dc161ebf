// Parses and formats values as people type and read them, and prints messages. Thread-safe.
#pragma once

#include <charconv>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/environment.h"
#include "storage/uuid.h"

namespace epsfs::tools {

// Returns none unless all of `text` is one number that fits the type. `base` is optional.
template <typename Number>
std::optional<Number> ParseNumber(std::string_view text, auto... base) {
  Number number = 0;
  const char* const last = text.data() + text.size();
  const auto [end, error] = std::from_chars(text.data(), last, number, base...);
  return error == std::errc() && end == last ? std::optional(number) : std::nullopt;
}
// Takes "4096", "512K", "16g", "64Mi", "16GiB" and "1.5T", in powers of 1024. Otherwise throws a
// UsageError that begins with `what`, also for "16GB", which some people mean as a power of 1000.
uint64_t ParseSize(std::string_view what, std::string_view text);
// Takes 32 hexadecimal digits, with the usual dashes or none. Throws as ParseSize does.
Uuid ParseUuid(std::string_view what, std::string_view text);
// Takes "5" and "0.25", up to a day. Throws as ParseSize does.
Duration ParseSeconds(std::string_view what, std::string_view text);
// Drops the slash that a shell adds when it completes a name in .snapshots. No name has a slash.
std::string SnapshotName(std::string_view word);

// Returns "1.5 GiB", say.
std::string FormatSize(uint64_t bytes);
// Returns "2026-03-01 14:05", say, in local time.
std::string FormatTime(time_t seconds);

// Returns "; did you mean 'NAME'?" if `word` is close to a known word, and otherwise "".
std::string Suggestion(std::string_view word, const std::vector<std::string>& known);

// Throws a UsageError if the label is too long for a superblock.
void CheckLabel(std::string_view label);

// Returns "1 file" or "2 files", say.
std::string Count(uint64_t count, std::string_view noun);

bool IsUtf8(std::string_view text);
// Writes control characters, and bytes that are not UTF-8, as \xNN. A file's name can then neither
// break a line nor drive a terminal.
std::string Printable(std::string_view text);
// Returns Printable(name) if standard output is a terminal, and otherwise the exact name.
std::string ForOutput(std::string_view name);

// Throws if anything written to standard output has been lost.
void FlushOutput();
// Writes "PROGRAM: MESSAGE" to standard error, with the message made printable.
void Complain(std::string_view program, std::string_view message);

}  // namespace epsfs::tools

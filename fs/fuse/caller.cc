#include "fs/fuse/caller.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <linux/capability.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <csignal>
#include <new>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "base/file_descriptor.h"

namespace epsfs::fuse {
namespace {

// Reads the start of one of a thread's files in /proc. The result is empty if there is no such
// file.
std::string_view ReadProcFile(uint32_t thread, const char* name, std::span<char> buffer) {
  std::array<char, 48> path{};
  fmt::format_to_n(path.data(), path.size() - 1, "/proc/{0}/task/{0}/{1}", thread, name);
  const FileDescriptor file(open(path.data(), O_RDONLY | O_CLOEXEC));
  const ssize_t size = read(file.get(), buffer.data(), buffer.size());
  return {buffer.data(), static_cast<size_t>(std::max<ssize_t>(0, size))};
}

// Reads a hexadecimal field of a thread's status. It allocates nothing.
std::optional<uint64_t> StatusBitsOf(uint32_t thread, std::string_view field) {
  std::array<char, 65536> buffer;  // The list of groups comes first, and may be long.
  const std::string_view text = ReadProcFile(thread, "status", buffer);
  const size_t start = text.find(field);
  if (start == std::string_view::npos) return std::nullopt;
  uint64_t bits = 0;
  std::from_chars(buffer.data() + start + field.size(), buffer.data() + text.size(), bits, 16);
  return bits;
}

// Fills `groups` as far as it has room, and returns how many groups the caller has in all.
int ReadGroups(fuse_req_t request, std::vector<gid_t>& groups) {
  const int count = fuse_req_getgroups(request, static_cast<int>(groups.size()), groups.data());
  if (count == -ENOMEM) throw std::bad_alloc();
  return std::max(0, count);
}

bool InSupplementaryGroup(fuse_req_t request, gid_t group) {
  std::vector<gid_t> groups;
  groups.resize(ReadGroups(request, groups));
  groups.resize(std::min<size_t>(ReadGroups(request, groups), groups.size()));
  return std::ranges::find(groups, group) != groups.end();
}

}  // namespace

Caller CallerOf(fuse_req_t request) {
  const fuse_ctx& context = *fuse_req_ctx(request);
  return {.uid = context.uid,
          .gid = context.gid,
          .umask = context.umask,
          .in_group_or_privileged = [request](uint32_t group) {
            return HasFsetid(request) || InSupplementaryGroup(request, group);
          }};
}

bool HasFsetid(fuse_req_t request) {
  const fuse_ctx& context = *fuse_req_ctx(request);
  // Anyone can have every capability in a user namespace of their own, so only root's count.
  if (context.uid != 0) return false;
  const std::optional<uint64_t> capabilities = StatusBitsOf(context.pid, "\nCapEff:\t");
  // If /proc does not show the caller, the caller is root in another PID namespace.
  return !capabilities || ((*capabilities >> CAP_FSETID) & 1U) != 0;
}

// The kernel turns a signal that will kill a process into a SIGKILL for each of its threads.
bool IsBeingKilled(uint32_t thread) {
  return ((StatusBitsOf(thread, "\nSigPnd:\t").value_or(0) >> (SIGKILL - 1)) & 1U) != 0;
}

std::optional<int> CpuOf(uint32_t thread) {
  constexpr int kFieldOfName = 2;
  constexpr int kFieldOfCpu = 39;
  std::array<char, 1024> buffer;
  const std::string_view text = ReadProcFile(thread, "stat", buffer);
  size_t at = text.rfind(')');  // The name ends here, and may itself hold spaces.
  for (int field = kFieldOfName; field < kFieldOfCpu && at != std::string_view::npos; ++field) {
    at = text.find(' ', at + 1);
  }
  if (at == std::string_view::npos) return std::nullopt;
  int cpu = 0;
  std::from_chars(buffer.data() + at + 1, buffer.data() + text.size(), cpu);
  return cpu;
}

}  // namespace epsfs::fuse

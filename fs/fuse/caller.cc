#include "fs/fuse/caller.h"

#include <fmt/format.h>
#include <linux/capability.h>

#include <algorithm>
#include <fstream>
#include <string>
#include <vector>

namespace epsfs::fuse {
namespace {

bool InSupplementaryGroup(fuse_req_t request, gid_t group) {
  std::vector<gid_t> groups(std::max(0, fuse_req_getgroups(request, 0, nullptr)));
  const int room = static_cast<int>(groups.size());
  groups.resize(std::clamp(fuse_req_getgroups(request, room, groups.data()), 0, room));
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
  constexpr std::string_view kField = "CapEff:";
  std::ifstream status(fmt::format("/proc/{}/status", context.pid));
  for (std::string line; std::getline(status, line);) {
    if (line.starts_with(kField)) {
      return ((std::stoull(line.substr(kField.size()), nullptr, 16) >> CAP_FSETID) & 1U) != 0;
    }
  }
  return true;  // Root in another PID namespace.
}

}  // namespace epsfs::fuse

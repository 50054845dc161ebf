#include "tools/mounting/remount.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <boost/algorithm/cxx11/any_of.hpp>
#include <optional>

#include "base/file_descriptor.h"
#include "lib/open_volume.h"
#include "tools/access/run_control.h"
#include "tools/access/volume_path.h"

namespace epsfs::tools {
namespace {

using boost::algorithm::any_of_equal;

// Settings that are not named stay as they are. As in the kernel, the atime options count as one.
control::Words RemountRequest(const MountOptions& options,
                              const std::vector<std::string>& in_force) {
  control::Words words = {"remount"};
  const auto set = [&words](const char* key, auto number) {
    words.insert(words.end(), {key, std::to_string(static_cast<uint64_t>(number))});
  };
  const auto named = [&options](const char* name) { return options.named.contains(name); };
  const VolumeOptions& volume = options.volume;
  if (named("cache=")) set("cache_bytes", volume.cache_bytes);
  if (named("commit=")) set("commit_nanoseconds", volume.commit_interval.count());
  if (named("discard") || named("nodiscard")) set("discard", volume.discard);
  if (named("atime")) {
    set("atime", volume.atime);
    set("directory_atime", volume.directory_atime);
  }
  set("sync_changes",
      any_of_equal(options.session.libfuse_options, "sync") || any_of_equal(in_force, "dirsync"));
  return words;
}

// mount(8) repeats the options of fstab and of the mount table, so only new options get a warning.
std::vector<std::string> RemountWarnings(const MountOptions& options,
                                         const std::vector<std::string>& in_force) {
  std::vector<std::string> warnings;
  for (const std::string& option : options.session.fixed_options) {
    if (any_of_equal(in_force, option)) continue;
    warnings.push_back(
        fmt::format("'{}' is not applied: it takes an unmount and a new mount", option));
  }
  if (options.volume.atime == AtimePolicy::kStrict && !any_of_equal(in_force, "strictatime")) {
    warnings.emplace_back(
        "until the next mount, 'strictatime' misses the reads that the kernel's cache answers");
  }
  return warnings;
}

}  // namespace

std::vector<std::string> Remount(const std::string& directory, const MountOptions& options) {
  const std::optional<control::MountEntry> mount = FindMount(directory);
  if (!mount) Fail(EINVAL, "{} is not an epsfs mount point", directory);
  const std::optional<Json> facts = DescribeMount(directory, {ENOTSUP, EACCES, ENOTCONN});
  const std::vector<std::string> in_force =
      SplitMountOptions({facts ? facts->at("options").get<std::string>() : ""});
  const auto is_snapshot = [](const std::string& option) {
    return option.starts_with("snapshot=");
  };
  if (!options.volume.read_only && std::ranges::any_of(in_force, is_snapshot)) {
    Fail(EROFS, "{} shows a snapshot, which cannot be written", directory);
  }
  if (!options.volume.read_only && lib::IsMountedForReading(mount->source)) {
    Fail(EROFS, "{} was mounted read-only; to write, unmount it and mount it again", directory);
  }
  // An ordinary user cannot change the kernel's flags, but can still change the daemon's settings.
  const std::vector<std::string>& flags = options.session.libfuse_options;
  if (geteuid() == 0 || control::WouldChange(*mount, flags)) control::Remount(directory, flags);
  // Whoever remounts read-only is usually about to cut the power.
  const FileDescriptor root(open(directory.c_str(), O_RDONLY | O_CLOEXEC));
  if (root && fsync(root.get()) != 0) FailErrno("cannot commit {}", directory);

  if (!facts) {
    return {"only the kernel's flags are applied: the daemon is older, another user's, or gone"};
  }
  AskMount(directory, RemountRequest(options, in_force));
  return RemountWarnings(options, in_force);
}

}  // namespace epsfs::tools

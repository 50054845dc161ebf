#include "tools/mounting/mount_options.h"

#include <algorithm>
#include <array>
#include <boost/algorithm/cxx11/any_of.hpp>

#include "lib/open_volume.h"
#include "tools/cli/command.h"
#include "tools/cli/text.h"

namespace epsfs::tools {
namespace {

using boost::algorithm::any_of_equal;

// In these tables, a name that ends in "=" takes a value.

// These are meant for mount(8) or systemd, come from the mount table, or have no meaning here.
// clang-format off
constexpr auto kIgnored = std::to_array<std::string_view>(
    {"defaults", "auto", "noauto", "nofail", "_netdev", "user", "user=", "nouser", "users", "owner",
     "group", "comment=", "loop", "loop=", "helper=", "uhelper=", "lazytime", "nolazytime",
     "iversion", "noiversion", "silent", "loud", "acl", "user_xattr", "user_id=", "group_id=",
     "blksize=", "seclabel", "norelatime", "nostrictatime", "default_permissions", "nomand"});
// clang-format on

// These tune libfuse's high-level interface, or are libfuse's defaults by now. With epsfs the
// kernel's caches never go stale, so these options have nothing to change.
constexpr auto kIgnoredOfFuse = std::to_array<std::string_view>(
    {"kernel_cache", "auto_cache", "noauto_cache", "entry_timeout=", "negative_timeout=",
     "attr_timeout=", "ac_attr_timeout=", "noforget", "remember=", "use_ino", "hard_remove", "intr",
     "big_writes", "nonempty", "blkdev", "rootmode="});

// A remount cannot change these.
constexpr auto kFixed = std::to_array<std::string_view>(
    {"allow_other", "auto_unmount", "debug", "context=", "fscontext=", "defcontext=",
     "rootcontext=", "dirsync", "fsname=", "subtype=", "nofuseblk", "norecovery", "nolatebinding",
     "norangecast", "snapshot=", "takeover"});

struct Unsupported {
  std::string_view name;
  std::string_view reason;
  bool harmless = false;  // Ignoring the option puts no files at risk, so it only gets a warning.
};

constexpr std::string_view kFilesHaveOwners = "each file keeps its own owner, mode and attributes";
constexpr std::string_view kDaemonKeepsItsUser = "mount as the user that the daemon should run as";
constexpr auto kUnsupported = std::to_array<Unsupported>({
    {"mand", "Linux has no mandatory locks since 5.15", true},
    {"max_read=", "reads are of up to 1 MiB", true},
    {"allow_root", "the kernel would answer other users from its caches; use allow_other"},
    {"uid=", kFilesHaveOwners},
    {"gid=", kFilesHaveOwners},
    {"umask=", kFilesHaveOwners},
    {"noacl", kFilesHaveOwners},
    {"nouser_xattr", kFilesHaveOwners},
    {"setuid=", kDaemonKeepsItsUser},
    {"drop_privileges", kDaemonKeepsItsUser},
    {"modules=", "libfuse's modules are for its high-level interface"},
});

// These are passed on. allow_root is not: it relies on OPEN and LOOKUP, which seldom reach us.
constexpr auto kForLibfuse =
    std::to_array<std::string_view>({"allow_other", "auto_unmount", "debug",
                                     "context=", "fscontext=", "defcontext=", "rootcontext="});

// Flags that the kernel enforces, each with its opposite.
constexpr auto kKernelFlags =
    std::to_array<std::array<std::string_view, 2>>({{"ro", "rw"},
                                                    {"nosuid", "suid"},
                                                    {"nodev", "dev"},
                                                    {"noexec", "exec"},
                                                    {"sync", "async"},
                                                    {"nosymfollow", "symfollow"}});

struct Setting {
  std::string_view name;
  void (*apply)(MountOptions& options, std::string_view value);
};

// Writing on after a failed write could lose what was synced, and a daemon must not halt the
// machine. "continue" and "panic" are still accepted, so that an fstab line made for ext4 mounts.
void SetErrors(MountOptions& options, std::string_view action) {
  if (action == "remount-ro") return;
  if (action != "continue" && action != "panic") {
    FailUsage("errors: '{}' is none of remount-ro, continue and panic", action);
  }
  options.warnings.push_back(fmt::format(
      "'errors={}' is ignored: after a failed write, a volume always becomes read-only", action));
}

constexpr auto kSettings = std::to_array<Setting>({
    {"cache=",
     [](MountOptions& options, std::string_view size) {
       options.volume.cache_bytes = ParseSize("cache", size);
       if (options.volume.cache_bytes < lib::kMinCacheBytes) {
         FailUsage("cache: '{}' is less than the least, {}", size, FormatSize(lib::kMinCacheBytes));
       }
     }},
    {"commit=",
     [](MountOptions& options, std::string_view seconds) {
       // As on ext4, 0 is the default.
       const Duration interval = ParseSeconds("commit", seconds);
       options.volume.commit_interval =
           interval == Duration::zero() ? VolumeOptions().commit_interval : interval;
     }},
    {"noatime", [](MountOptions& o, auto) { o.volume.atime = AtimePolicy::kNever; }},
    {"atime", [](MountOptions& o, auto) { o.volume.atime = AtimePolicy::kRelative; }},
    {"relatime", [](MountOptions& o, auto) { o.volume.atime = AtimePolicy::kRelative; }},
    {"strictatime", [](MountOptions& o, auto) { o.volume.atime = AtimePolicy::kStrict; }},
    {"diratime", [](MountOptions& o, auto) { o.volume.directory_atime = true; }},
    {"nodiratime", [](MountOptions& o, auto) { o.volume.directory_atime = false; }},
    {"dirsync", [](MountOptions& o, auto) { o.session.adapter.sync_changes = true; }},
    {"discard", [](MountOptions& o, auto) { o.volume.discard = true; }},
    {"nodiscard", [](MountOptions& o, auto) { o.volume.discard = false; }},
    {"norecovery", [](MountOptions& o, auto) { o.volume.replay = false; }},
    {"nolatebinding", [](MountOptions& o, auto) { o.volume.late_binding = false; }},
    {"norangecast", [](MountOptions& o, auto) { o.volume.rangecast = false; }},
    {"nofuseblk", [](MountOptions& o, auto) { o.session.use_fuseblk = false; }},
    {"errors=", SetErrors},
    {"fsname=", [](MountOptions& o, std::string_view name) { o.session.fsname = name; }},
    {"subtype=", [](MountOptions& o, std::string_view name) { o.session.subtype = name; }},
    {"snapshot=",
     [](MountOptions& options, std::string_view name) {
       if (name.empty()) FailUsage("snapshot: the name of a snapshot is missing");
       // Quotes let a name have commas.
       if (name.size() > 2 && name.starts_with('"') && name.ends_with('"')) {
         name = name.substr(1, name.size() - 2);
       }
       options.volume.snapshot = SnapshotName(name);
     }},
    {"takeover", [](MountOptions& o, auto) { o.take_over = true; }},
    {"remount", [](MountOptions& o, auto) { o.remount = true; }},
});

bool SetKernelFlag(std::vector<std::string>& flags, std::string_view flag) {
  const auto* pair = std::ranges::find_if(
      kKernelFlags, [&](const auto& both) { return any_of_equal(both, flag); });
  if (pair == kKernelFlags.end()) return false;
  std::erase_if(flags, [&](const std::string& earlier) { return any_of_equal(*pair, earlier); });
  flags.emplace_back(flag);
  return true;
}

bool IsIgnored(std::string_view name) {
  return any_of_equal(kIgnored, name) || any_of_equal(kIgnoredOfFuse, name) ||
         name.starts_with("x-") || name.starts_with("X-");
}

void NoteUnsupported(const Unsupported& option, bool sloppy, MountOptions& options) {
  if (!option.harmless && !sloppy) {
    FailUsage("the mount option '{}' is not supported: {}", option.name, option.reason);
  }
  options.warnings.push_back(fmt::format("'{}' is ignored: {}", option.name, option.reason));
}

// The daemon maintains access times itself. These flags only make the mount table show the policy.
void AddAtimeFlags(const VolumeOptions& volume, std::vector<std::string>& flags) {
  if (volume.atime == AtimePolicy::kNever) flags.emplace_back("noatime");
  if (volume.atime == AtimePolicy::kRelative) flags.emplace_back("relatime");
  if (volume.atime == AtimePolicy::kStrict) flags.emplace_back("strictatime");
  if (!volume.directory_atime) flags.emplace_back("nodiratime");
}

[[noreturn]] void Reject(const std::string& name) {
  std::vector<std::string> known(kForLibfuse.begin(), kForLibfuse.end());
  for (const Setting& setting : kSettings) known.emplace_back(setting.name);
  for (const auto& pair : kKernelFlags) known.insert(known.end(), pair.begin(), pair.end());
  known.insert(known.end(), kIgnored.begin(), kIgnored.end());
  if (any_of_equal(known, name + "=")) FailUsage("the mount option '{}' needs a value", name);
  const std::string bare = name.substr(0, name.find('='));
  if (any_of_equal(known, bare)) FailUsage("the mount option '{}' takes no value", bare);
  FailUsage("unknown mount option '{}'{}", bare, Suggestion(name, known));
}

}  // namespace

std::vector<std::string> SplitMountOptions(const std::vector<std::string>& lists) {
  std::vector<std::string> options;
  for (const std::string& list : lists) {
    options.emplace_back();
    bool quoted = false;
    for (const char c : list) {
      if (c == '"') quoted = !quoted;
      if (c == ',' && !quoted) {
        options.emplace_back();
      } else {
        options.back() += c;
      }
    }
  }
  std::erase(options, "");
  return options;
}

void MountOptions::MakeReadOnly() {
  volume.read_only = true;
  SetKernelFlag(session.libfuse_options, "ro");
}

MountOptions ParseMountOptions(const std::vector<std::string>& lists, bool sloppy) {
  MountOptions options;
  std::vector<std::string>& flags = options.session.libfuse_options;
  // Root gets what mount(8) gives any filesystem. Others get nosuid and nodev, whatever they ask.
  if (geteuid() == 0) flags = {"suid", "dev"};

  for (const std::string& option : SplitMountOptions(lists)) {
    const size_t equals = option.find('=');
    const std::string name = equals == std::string::npos ? option : option.substr(0, equals + 1);
    if (any_of_equal(kFixed, name) && !any_of_equal(options.session.fixed_options, option)) {
      options.session.fixed_options.push_back(option);
    }
    if (const auto* setting = std::ranges::find(kSettings, name, &Setting::name);
        setting != kSettings.end()) {
      setting->apply(options, std::string_view(option).substr(name.size()));
      options.named.insert(name.ends_with("atime") ? "atime" : name);
    } else if (any_of_equal(kForLibfuse, name)) {
      flags.push_back(option);
    } else if (const auto* unsupported = std::ranges::find(kUnsupported, name, &Unsupported::name);
               unsupported != kUnsupported.end()) {
      NoteUnsupported(*unsupported, sloppy, options);
    } else if (!SetKernelFlag(flags, name) && !IsIgnored(name) && !sloppy) {
      Reject(name);
    }
  }

  if (!options.volume.snapshot.empty()) {
    if (options.take_over) FailUsage("a snapshot is only read, so it cannot be taken over");
    // A snapshot is read-only, although mount(8) passes "rw" unless it is told "ro".
    if (!options.remount) SetKernelFlag(flags, "ro");
  }
  if (geteuid() != 0) {
    SetKernelFlag(flags, "nosuid");
    SetKernelFlag(flags, "nodev");
  }
  if (options.session.adapter.sync_changes) flags.emplace_back("dirsync");
  std::erase(flags, "symfollow");  // It is the default, and libfuse does not know the word.
  if (options.named.contains("atime")) AddAtimeFlags(options.volume, flags);
  options.volume.read_only = any_of_equal(flags, "ro");
  options.session.adapter.sync_changes |= any_of_equal(flags, "sync");
  options.session.adapter.reread_after_open = options.volume.atime == AtimePolicy::kStrict;
  return options;
}

}  // namespace epsfs::tools

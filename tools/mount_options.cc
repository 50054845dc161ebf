#include "tools/mount_options.h"

#include <algorithm>
#include <array>

#include "lib/devices.h"
#include "tools/command.h"
#include "tools/snapshot_name.h"
#include "tools/text.h"

namespace epsfs::tools {
namespace {

// In these tables, a name that ends in "=" takes a value.

// For mount(8), systemd or the kernel's mount table, or without meaning here.
constexpr auto kIgnored = std::to_array<std::string_view>({"defaults",
                                                           "auto",
                                                           "noauto",
                                                           "nofail",
                                                           "_netdev",
                                                           "user",
                                                           "user=",
                                                           "nouser",
                                                           "users",
                                                           "owner",
                                                           "group",
                                                           "comment=",
                                                           "loop",
                                                           "loop=",
                                                           "helper=",
                                                           "uhelper=",
                                                           "lazytime",
                                                           "nolazytime",
                                                           "iversion",
                                                           "noiversion",
                                                           "silent",
                                                           "loud",
                                                           "acl",
                                                           "user_xattr",
                                                           "user_id=",
                                                           "group_id=",
                                                           "blksize=",
                                                           "seclabel",
                                                           "norelatime",
                                                           "nostrictatime",
                                                           "default_permissions"});

// Not allow_root: libfuse enforces that by refusing OPEN and LOOKUP, which seldom reach us.
constexpr auto kForLibfuse =
    std::to_array<std::string_view>({"allow_other", "auto_unmount", "debug",
                                     "context=", "fscontext=", "defcontext=", "rootcontext="});

// Flags that the kernel enforces, each with its opposite.
constexpr auto kKernelFlags = std::to_array<std::array<std::string_view, 2>>(
    {{"ro", "rw"}, {"nosuid", "suid"}, {"nodev", "dev"}, {"noexec", "exec"}, {"sync", "async"}});

struct Setting {
  std::string_view name;
  void (*apply)(MountOptions& options, std::string_view value);
};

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
    {"noatime", [](MountOptions& o, std::string_view) { o.volume.atime = AtimePolicy::kNever; }},
    {"atime", [](MountOptions& o, std::string_view) { o.volume.atime = AtimePolicy::kRelative; }},
    {"relatime",
     [](MountOptions& o, std::string_view) { o.volume.atime = AtimePolicy::kRelative; }},
    {"strictatime",
     [](MountOptions& o, std::string_view) { o.volume.atime = AtimePolicy::kStrict; }},
    {"diratime", [](MountOptions& o, std::string_view) { o.volume.directory_atime = true; }},
    {"nodiratime", [](MountOptions& o, std::string_view) { o.volume.directory_atime = false; }},
    {"dirsync", [](MountOptions& o, std::string_view) { o.session.adapter.sync_changes = true; }},
    {"discard", [](MountOptions& o, std::string_view) { o.volume.discard = true; }},
    {"nodiscard", [](MountOptions& o, std::string_view) { o.volume.discard = false; }},
    {"norecovery", [](MountOptions& o, std::string_view) { o.volume.replay = false; }},
    {"nolatebinding", [](MountOptions& o, std::string_view) { o.volume.late_binding = false; }},
    {"norangecast", [](MountOptions& o, std::string_view) { o.volume.rangecast = false; }},
    {"nofuseblk", [](MountOptions& o, std::string_view) { o.session.use_fuseblk = false; }},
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
    {"takeover", [](MountOptions& o, std::string_view) { o.take_over = true; }},
    {"remount", [](MountOptions& o, std::string_view) { o.remount = true; }},
});

bool Contains(const auto& names, std::string_view name) {
  return std::ranges::find(names, name) != names.end();
}

// Commas between double quotes, as in an SELinux context, do not separate.
std::vector<std::string> Split(const std::vector<std::string>& lists) {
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

bool SetKernelFlag(std::vector<std::string>& flags, std::string_view flag) {
  const auto* pair =
      std::ranges::find_if(kKernelFlags, [&](const auto& both) { return Contains(both, flag); });
  if (pair == kKernelFlags.end()) return false;
  std::erase_if(flags, [&](const std::string& earlier) { return Contains(*pair, earlier); });
  flags.emplace_back(flag);
  return true;
}

[[noreturn]] void Reject(const std::string& name) {
  std::vector<std::string> known(kForLibfuse.begin(), kForLibfuse.end());
  for (const Setting& setting : kSettings) known.emplace_back(setting.name);
  for (const auto& pair : kKernelFlags) known.insert(known.end(), pair.begin(), pair.end());
  known.insert(known.end(), kIgnored.begin(), kIgnored.end());
  if (Contains(known, name + "=")) FailUsage("the mount option '{}' needs a value", name);
  const std::string bare = name.substr(0, name.find('='));
  if (Contains(known, bare)) FailUsage("the mount option '{}' takes no value", bare);
  FailUsage("unknown mount option '{}'{}", bare, Suggestion(name, known));
}

}  // namespace

void MountOptions::MakeReadOnly() {
  volume.read_only = true;
  SetKernelFlag(session.libfuse_options, "ro");
}

MountOptions ParseMountOptions(const std::vector<std::string>& lists, bool sloppy) {
  MountOptions options;
  std::vector<std::string>& flags = options.session.libfuse_options;
  // Root gets what mount(8) gives any filesystem. Others get nosuid and nodev, whatever they ask.
  if (geteuid() == 0) flags = {"suid", "dev"};

  for (const std::string& option : Split(lists)) {
    const size_t equals = option.find('=');
    const std::string name = equals == std::string::npos ? option : option.substr(0, equals + 1);
    if (const auto* setting = std::ranges::find(kSettings, name, &Setting::name);
        setting != kSettings.end()) {
      setting->apply(options, std::string_view(option).substr(name.size()));
    } else if (Contains(kForLibfuse, name)) {
      flags.push_back(option);
    } else if (!SetKernelFlag(flags, name) && !Contains(kIgnored, name) &&
               !name.starts_with("x-") && !name.starts_with("X-") && !sloppy) {
      Reject(name);
    }
  }

  if (!options.volume.snapshot.empty()) {
    if (options.take_over) FailUsage("a snapshot is only read, so it cannot be taken over");
    // mount(8) passes rw along unless it is told ro.
    if (!options.remount) SetKernelFlag(flags, "ro");
  }
  if (geteuid() != 0) {
    SetKernelFlag(flags, "nosuid");
    SetKernelFlag(flags, "nodev");
  }
  if (options.session.adapter.sync_changes) flags.emplace_back("dirsync");
  if (options.volume.atime == AtimePolicy::kNever) flags.emplace_back("noatime");
  options.volume.read_only = Contains(flags, "ro");
  options.session.adapter.sync_changes |= Contains(flags, "sync");
  options.session.adapter.reread_after_open = options.volume.atime == AtimePolicy::kStrict;
  return options;
}

}  // namespace epsfs::tools

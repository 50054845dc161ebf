#include <boost/algorithm/string/join.hpp>

#include "fs/volume.h"
#include "tools/access/run_control.h"
#include "tools/access/volume_path.h"
#include "tools/cli/text.h"
#include "tools/commands/command_table.h"
#include "tools/mounting/mount_options.h"

namespace epsfs::tools {
namespace {

void PrintInfo(const Json& info) {
  const auto row = [](std::string_view name, const std::string& value) {
    fmt::print("{:13}{}\n", name, Printable(value));
  };
  const auto size = [](const Json& bytes) { return FormatSize(bytes); };
  row("Volume", info.at("volume"));
  if (info.contains("mount_point")) row("Mounted on", info.at("mount_point"));
  if (info.contains("options")) {
    row("Options", boost::join(info.at("options").get<std::vector<std::string>>(), ","));
  }
  if (info.contains("transport")) row("Transport", info.at("transport"));
  const std::string label = info.at("label");
  row("Label", label.empty() ? "(none)" : label);
  row("UUID", info.at("uuid"));
  row("Format", fmt::format("version {}, with a log of {} and nodes of {}",
                            info.at("format_version").get<uint64_t>(), size(info.at("log_bytes")),
                            size(info.at("node_bytes"))));
  const std::vector<std::string> features = info.at("features");
  row("Features", features.empty() ? "(none)" : boost::join(features, ", "));
  row("Size", size(info.at("size_bytes")));
  row("Space", fmt::format("{} used and {} available, of {}", size(info.at("used_bytes")),
                           size(info.at("available_bytes")), size(info.at("total_bytes"))));
  row("Files", std::to_string(info.at("inodes").get<uint64_t>()));
  row("Compression", fmt::format("{}, {:.2f} to 1", info.at("compression").get<std::string>(),
                                 info.at("compression_ratio").get<double>()));
  row("Zones",
      fmt::format("{}, of {}", info.at("zones").get<uint64_t>(),
                  info.at("zone_bytes").is_null() ? "unlimited size"
                                                  : "up to " + size(info.at("zone_bytes"))));

  constexpr std::string_view kColumns = "{:10}{:>7}{:>8}{:>8}{:>10}{:>12}{:>12}{:>12}\n";
  fmt::print("\n");
  fmt::print(kColumns, "Tree", "Height", "Nodes", "Leaves", "Segments", "Raw", "Stored",
             "Buffered");
  for (const auto& [name, tree] : info.at("trees").items()) {
    const auto count = [&shape = tree](const char* key) { return shape.at(key).get<uint64_t>(); };
    fmt::print(kColumns, name, count("height"), count("nodes"), count("leaves"), count("segments"),
               size(tree.at("raw_bytes")), size(tree.at("stored_bytes")),
               size(tree.at("buffered_bytes")));
  }
}

void AddOptionsInForce(const control::MountEntry& mount, Json& info) {
  const std::optional<Json> facts = DescribeMount(mount.directory, {ENOTSUP});
  if (!facts) return;  // The daemon is of an earlier version.
  info["cache_bytes"] = facts->at("cache_bytes");
  info["transport"] = facts->value("transport", "/dev/fuse");
  info["options"] = mount.flags;
  for (const std::string& option : SplitMountOptions({facts->at("options")})) {
    info["options"].push_back(option);
  }
}

int RunInfo(const Arguments& arguments) {
  const std::optional<control::MountEntry> mount = MountMeantBy(arguments.operands[0]);
  Json info;
  SetName(info, "volume", mount ? mount->source : Resolve(arguments.operands[0]));
  if (mount) SetName(info, "mount_point", mount->directory);
  info.update(RunControl(arguments, {"info"}, FileDevice::Access::kRead));
  info["features"] = ListOfFeatures(info.value("features", ""));  // A daemon of 0.1 names none.
  if (mount) AddOptionsInForce(*mount, info);
  if (info.at("zone_bytes").get<uint64_t>() == kUnlimitedZoneBytes) info["zone_bytes"] = nullptr;
  double raw_bytes = 0;
  double stored_bytes = 0;
  for (const Json& tree : info.at("trees")) {
    raw_bytes += tree.at("raw_bytes").get<double>();
    stored_bytes += tree.at("stored_bytes").get<double>();
  }
  info["compression_ratio"] = stored_bytes > 0 ? raw_bytes / stored_bytes : 1;

  if (arguments.Has("json")) {
    fmt::print("{}\n", Dump(info));
  } else {
    PrintInfo(info);
  }
  return 0;
}

}  // namespace

Command InfoCommand() {
  return {.name = "info",
          .summary = "Describe a volume: label, UUID, space, compression and trees",
          .operands = {"VOLUME|DIR"},
          .options = {kJsonOption},
          .details =
              R"(Size is that of the whole volume. Space is what is left for files beside the log
and the reserve, as df shows it. Raw and Stored are bytes before and after
compression, and Buffered are those not yet flushed to a leaf. The trees, and so
the compression ratio, are as of the last checkpoint. For a mounted volume,
Options are the mount options in force, and Transport is how requests reach the
daemon: io_uring or /dev/fuse. Features are the additions to the format that the
volume uses: see 'epsfs upgrade --help'.

Examples:
  epsfs info volume.img
  epsfs info --json /mnt | jq .available_bytes
)",
          .run = RunInfo};
}

}  // namespace epsfs::tools

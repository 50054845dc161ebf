#include <fcntl.h>

#include "base/units.h"
#include "storage/devices/rbd/rbd_device.h"
#include "tools/access/run_control.h"
#include "tools/access/volume_path.h"
#include "tools/cli/text.h"
#include "tools/commands/command_table.h"

namespace epsfs::tools {
namespace {

uint64_t DeviceBytes(const std::string& path) {
  const std::optional<control::MountEntry> mount = MountMeantBy(path);
  const std::string volume = mount ? mount->source : path;
  if (rbd::IsName(volume)) return rbd::Open(volume, {.mode = rbd::Mode::kPeek})->size_bytes();
  const FileDescriptor file(open(volume.c_str(), O_RDONLY | O_CLOEXEC));
  const off_t end = file ? lseek(file.get(), 0, SEEK_END) : -1;
  if (end < 0) FailErrno("cannot find the size of {}", volume);
  return end;
}

int RunResize(const Arguments& arguments) {
  const std::string& path = arguments.operands[0];
  const std::string_view size = arguments.operands[1];
  const bool relative = size.starts_with('+');
  const uint64_t given_bytes = size == "max" ? 0 : ParseSize("SIZE", size.substr(relative ? 1 : 0));
  const uint64_t old_bytes =
      RunControl(arguments, {"info"}, FileDevice::Access::kRead).at("size_bytes");
  const uint64_t wanted_bytes =
      size == "max" ? DeviceBytes(path) : given_bytes + (relative ? old_bytes : 0);
  if (wanted_bytes < old_bytes) {
    Fail(EINVAL, "{} has {} and cannot shrink to {}{}", path, FormatSize(old_bytes),
         FormatSize(wanted_bytes),
         wanted_bytes < kMiB ? "; a size without a unit is in bytes"
                             : fmt::format("; to add that much, write +{}", size));
  }
  const bool grows = wanted_bytes - old_bytes >= kMiB;
  if (!grows && wanted_bytes != old_bytes && size != "max") {
    Fail(EINVAL, "{} has {}, and grows by at least 1 MiB", path, FormatSize(old_bytes));
  }
  const uint64_t new_bytes = grows ? RoundDown(wanted_bytes, kBlockBytes) : old_bytes;
  const std::string obstacle =
      RunControl(arguments, {"resize", std::to_string(new_bytes)}, FileDevice::Access::kWrite)
          .value("obstacle", "");
  if (!obstacle.empty()) {
    Complain(arguments.program,
             fmt::format("warning: {} keeps a log or nodes that suit a smaller volume: {}; a later "
                         "resize to the same size tries again",
                         path, obstacle));
  }

  if (arguments.Has("quiet") && !arguments.Has("json")) return 0;
  if (arguments.Has("json")) {
    fmt::print("{}\n", Dump({{"old_size_bytes", old_bytes}, {"size_bytes", new_bytes}}));
  } else if (new_bytes == old_bytes) {
    fmt::print("{}: has {} already\n", Printable(path), FormatSize(new_bytes));
  } else {
    fmt::print("{}: grew from {} to {}\n", Printable(path), FormatSize(old_bytes),
               FormatSize(new_bytes));
  }
  return 0;
}

}  // namespace

Command ResizeCommand() {
  return {.name = "resize",
          .summary = "Grow a volume, mounted or not",
          .operands = {"VOLUME|DIR", "SIZE"},
          .options = {kQuietOption, kJsonOption},
          .details =
              R"(SIZE is the new size, such as 32G; or what to add, such as +4G; or max, for all
of the device. An image grows with its volume. A block device must be enlarged
first. A volume grows by at least 1 MiB, and cannot shrink. On a mounted volume,
only root and whoever mounted it may do this.

The volume also gets the longer log and larger nodes that mkfs would give one of
its size, which means moving up to 252 MiB. A snapshot that is being sent or is
mounted by itself prevents that, with a warning. Run the command again later,
with the same size.

Examples:
  epsfs resize volume.img 32G
  epsfs resize /mnt +4G
  epsfs resize /dev/sdb1 max
)",
          .run = RunResize};
}

}  // namespace epsfs::tools

// From the paths that people give to the devices and mounts that they mean.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "fs/fuse/mount_table.h"
#include "storage/file_device.h"

namespace epsfs::tools {

// Absolute and without links, as far as the path exists. It works on a mount whose daemon is gone.
std::string Resolve(const std::string& path);

// The newest epsfs mount that has the path as its directory or as its volume.
std::optional<fuse::MountEntry> FindMount(const std::string& path);

// Opening a mounted volume would fail too, but only after a wait, and without saying where.
void RefuseIfMounted(const std::string& path, FileDevice::Access access);

// Refuses at once if the volume is mounted, and waits for a daemon that is finishing.
std::unique_ptr<FileDevice> OpenVolumeDevice(const std::string& path, FileDevice::Access access);

// Like mount(8), it settles for reading a volume that cannot be written, and then sets `read_only`.
std::unique_ptr<FileDevice> OpenVolumeDeviceAsAllowed(const std::string& path, bool& read_only);

}  // namespace epsfs::tools

// Runs a command of the control channel on a VOLUME|DIR: in the daemon if the volume is mounted,
// and here if it is not.
#pragma once

#include "fs/control/protocol.h"
#include "storage/devices/file_device.h"
#include "tools/cli/json.h"

namespace epsfs::tools {

// The volume is the first operand. Returns the facts that the command emits, as an object.
Json RunControl(const Arguments& arguments, const control::Words& words, FileDevice::Access access);
// The same for a command with records of its own. `take` may print.
void RunControl(const Arguments& arguments, const control::Words& words, FileDevice::Access access,
                const std::function<void(const control::Words& record)>& take);

// The same for a mount alone.
Json AskMount(const std::string& directory, const control::Words& words);

// As a record has one.
std::string FormatUuidBytes(std::string_view bytes);

}  // namespace epsfs::tools

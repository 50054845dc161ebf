// Runs a request of the control channel (fs/control/) on a VOLUME|DIR operand: in the daemon if the
// volume is mounted, and in this process if not. So a command needs one path for both cases:
//
//   uint64_t bytes = RunControl(arguments, {"trim"}, Access::kWrite).at("trimmed_bytes");
//
// A request is a list of words, and is answered with records, which are lists of words too. A
// record that is one key and its value is a *fact*.
#pragma once

#include <functional>
#include <optional>
#include <set>

#include "fs/control/protocol.h"
#include "storage/devices/file_device.h"
#include "tools/cli/json.h"

namespace epsfs::tools {

// The volume is the first operand. Returns the facts of the answer as one JSON object.
Json RunControl(const Arguments& arguments, const control::Words& words, FileDevice::Access access);
// For a request that is answered with other records. `take` gets each record, and may print.
void RunControl(const Arguments& arguments, const control::Words& words, FileDevice::Access access,
                const std::function<void(const control::Words& record)>& take);

// Sends a request to the daemon of the mount on `directory`, and returns the facts.
Json AskMount(const std::string& directory, const control::Words& words);
// Returns the daemon's facts about its mount, or none if asking fails, as it does if the daemon is
// gone, older, or another user's. If `expected` lists error codes, any other failure is thrown.
std::optional<Json> DescribeMount(const std::string& directory, const std::set<int>& expected = {});

// Records carry a UUID as 16 raw bytes. This returns the usual text.
std::string FormatUuidBytes(std::string_view bytes);
// Turns a fact that names features, with commas between them, into an array.
Json ListOfFeatures(std::string_view fact);

}  // namespace epsfs::tools

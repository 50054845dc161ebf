#include "tools/access/run_control.h"

#include <sys/statvfs.h>

#include <boost/algorithm/string/split.hpp>

#include "fs/control/client.h"
#include "fs/control/daemon_commands.h"
#include "lib/open_volume.h"
#include "tools/access/volume_path.h"
#include "tools/cli/interruption.h"
#include "tools/cli/progress.h"
#include "tools/cli/text.h"

namespace epsfs::tools {
namespace {

using Take = std::function<void(const control::Words&)>;

class Listener final : public control::Output {
 public:
  Listener(const Arguments& arguments, Take take) : take_(std::move(take)), progress_(arguments) {}

  void Emit(const control::Words& record) override {
    progress_.Clear();
    take_(record);
  }
  void Progress(std::string_view phase, uint64_t done, uint64_t total) override {
    progress_.Show(phase, done, total);
  }

 private:
  const Take take_;
  tools::Progress progress_;
};

Take FactsInto(Json& facts) {
  return [&facts](const control::Words& record) {
    const Json::json_pointer key("/" + record.at(1));
    if (record[0] == "number") facts[key] = std::stoull(record.at(2));
    if (record[0] == "uuid") facts[key] = FormatUuidBytes(record.at(2));
    if (record[0] == "text") SetName(facts[key.parent_pointer()], key.back(), record.at(2));
  };
}

void RunUnmounted(const Arguments& arguments, const control::Words& words,
                  FileDevice::Access access, Listener& listener) {
  const std::unique_ptr<Device> device = OpenVolumeDevice(arguments.operands[0], access);
  LocalEnvironment local(arguments);
  Volume volume = lib::OpenVolume(
      *device, local.environment,
      {.cache_bytes = kCommandCacheBytes, .read_only = access == FileDevice::Access::kRead});
  const std::vector<control::Command> commands = control::VolumeCommands(volume);
  ThenClose(volume, [&] {
    std::ranges::find(commands, words[0], &control::Command::name)
        ->run(std::span(words).subspan(1), listener);
  });
}

}  // namespace

void RunControl(const Arguments& arguments, const control::Words& words, FileDevice::Access access,
                const Take& take) {
  const bool writes = access == FileDevice::Access::kWrite;
  if (writes) CatchInterruptions();
  Listener listener(arguments, take);
  const std::optional<control::MountEntry> mount = MountMeantBy(arguments.operands[0]);
  if (!mount) return RunUnmounted(arguments, words, access, listener);
  // A remount can make a mount read-only without the daemon's knowledge, so ask the kernel.
  if (struct statvfs status{}; writes && statvfs(mount->directory.c_str(), &status) == 0 &&
                               (status.f_flag & ST_RDONLY) != 0) {
    Fail(EROFS, "{} is mounted read-only", mount->directory);
  }
  control::RunOnMount(mount->directory, words, listener);
}

Json RunControl(const Arguments& arguments, const control::Words& words,
                FileDevice::Access access) {
  Json facts = Json::object();
  RunControl(arguments, words, access, FactsInto(facts));
  return facts;
}

Json AskMount(const std::string& directory, const control::Words& words) {
  Json facts = Json::object();
  Listener listener({}, FactsInto(facts));
  control::RunOnMount(directory, words, listener);
  return facts;
}

std::optional<Json> DescribeMount(const std::string& directory, const std::set<int>& expected) {
  try {
    return AskMount(directory, {"mount"});
  } catch (const Error& error) {
    if (!expected.empty() && !expected.contains(error.code())) throw;
    return std::nullopt;
  }
}

Json ListOfFeatures(std::string_view fact) {
  std::vector<std::string> names;
  if (!fact.empty()) boost::split(names, fact, [](char c) { return c == ','; });
  return names;
}

std::string FormatUuidBytes(std::string_view bytes) {
  Uuid uuid{};
  std::ranges::copy(bytes.substr(0, uuid.size()), uuid.begin());
  return lib::FormatUuid(uuid);
}

}  // namespace epsfs::tools

#include "tools/control.h"

#include <sys/statvfs.h>

#include "base/thread_pool.h"
#include "fs/fuse/control.h"
#include "lib/devices.h"
#include "tools/interruption.h"
#include "tools/progress.h"
#include "tools/text.h"
#include "tools/volume_path.h"

namespace epsfs::tools {
namespace {

class FactCollector final : public fuse::ControlOutput {
 public:
  void Emit(const fuse::Words& record) override {
    const Json::json_pointer key("/" + record.at(1));
    if (record[0] == "number") facts_[key] = std::stoull(record.at(2));
    if (Uuid uuid{}; record[0] == "uuid" && record.at(2).size() == uuid.size()) {
      std::ranges::copy(record[2], uuid.begin());
      facts_[key] = lib::FormatUuid(uuid);
    }
    if (record[0] == "text") SetName(facts_[key.parent_pointer()], key.back(), record.at(2));
  }
  void Progress(std::string_view phase, uint64_t done, uint64_t total) override {
    RequireUninterrupted();
    progress_.Show(phase, done, total, tools::Progress::UnitOf(phase));
  }

  const Json& facts() const { return facts_; }

 private:
  SystemClock clock_;
  tools::Progress progress_{clock_};
  Json facts_ = Json::object();
};

Json RunUnmounted(const Arguments& arguments, const fuse::Words& words, FileDevice::Access access) {
  const std::unique_ptr<FileDevice> device = OpenVolumeDevice(arguments.operands[0], access);
  SystemClock clock;
  ThreadPool pool;
  Volume volume = lib::OpenVolume(
      *device, {clock, pool, [&](std::string_view line) { Complain(arguments.program, line); }},
      {.cache_bytes = 256 * kMiB, .read_only = access == FileDevice::Access::kRead});
  const std::vector<fuse::ControlCommand> commands = fuse::ControlCommands(volume);
  FactCollector collector;
  ThenClose(volume, [&] {
    std::ranges::find(commands, words[0], &fuse::ControlCommand::name)
        ->run(std::span(words).subspan(1), collector);
  });
  return collector.facts();
}

}  // namespace

Json RunControl(const Arguments& arguments, const fuse::Words& words, FileDevice::Access access) {
  const bool writes = access == FileDevice::Access::kWrite;
  if (writes) CatchInterruptions();
  const std::optional<fuse::MountEntry> mount = MountMeantBy(arguments.operands[0]);
  if (!mount) return RunUnmounted(arguments, words, access);
  // After a remount, only the kernel knows.
  if (struct statvfs status{}; writes && statvfs(mount->directory.c_str(), &status) == 0 &&
                               (status.f_flag & ST_RDONLY) != 0) {
    Fail(EROFS, "{} is mounted read-only", mount->directory);
  }
  return AskMount(mount->directory, words);
}

Json AskMount(const std::string& directory, const fuse::Words& words) {
  FactCollector collector;
  fuse::RunOnMount(directory, words, collector);
  return collector.facts();
}

}  // namespace epsfs::tools

#include "fs/control/daemon_commands.h"

#include <boost/algorithm/string/join.hpp>
#include <charconv>

#include "base/error.h"
#include "base/findings.h"

namespace epsfs::control {
namespace {

// Sends findings to the caller as records. FindingsReceiver in client.cc turns them back.
class FindingsSender final : public Findings {
 public:
  explicit FindingsSender(Output& output) : output_(output) {}

  void Problem(std::string_view text) override { output_.Emit({"problem", std::string(text)}); }
  void Corrected(std::string_view text) override { output_.Emit({"corrected", std::string(text)}); }
  void Damaged(std::string_view path, std::string_view how) override {
    output_.Emit({"damaged", std::string(path), std::string(how)});
  }
  void Progress(std::string_view phase, uint64_t done, uint64_t total) override {
    output_.Progress(phase, done, total);
  }

 private:
  Output& output_;
};

void EmitNumbers(Output& output, const std::string& prefix,
                 std::initializer_list<std::pair<const char*, uint64_t>> facts) {
  for (const auto& [key, value] : facts)
    output.Emit({"number", prefix + key, std::to_string(value)});
}

const char* CodecName(Codec codec) {
  if (codec == Codec::kNone) return "none";
  return codec == Codec::kZstd ? "zstd" : "lz4";
}

void EmitInfo(const Volume& volume, Output& output) {
  const VolumeDescription description = volume.Describe();
  const StoreDescription& store = description.store;
  const VolumeSpace& space = description.space;
  output.Emit({"text", "label", store.label});
  output.Emit({"uuid", "uuid", std::string(store.uuid.begin(), store.uuid.end())});
  output.Emit({"text", "compression", CodecName(store.codec)});
  output.Emit({"text", "features", boost::join(store.features, ",")});
  EmitNumbers(output, "",
              {{"format_version", store.format_version},
               {"size_bytes", store.geometry.volume_bytes},
               {"log_bytes", store.geometry.log_bytes},
               {"node_bytes", store.geometry.node_bytes},
               {"total_bytes", space.total_bytes},
               {"used_bytes", SaturatingSub(space.total_bytes, space.available_bytes)},
               {"available_bytes", space.available_bytes},
               {"inodes", space.used_inodes},
               {"zones", description.zones},
               {"zone_bytes", description.zone_bytes}});
  for (const Index index : kIndexes) {
    const TreeShape& tree = store.trees[index];
    EmitNumbers(output, index == Index::kMetadata ? "trees/metadata/" : "trees/data/",
                {{"height", tree.height},
                 {"nodes", tree.nodes},
                 {"leaves", tree.leaves},
                 {"segments", tree.segments},
                 {"raw_bytes", tree.raw_bytes},
                 {"stored_bytes", tree.stored_bytes},
                 {"buffered_bytes", tree.buffered_bytes}});
  }
}

void EmitStats(const Volume& volume, Output& output) {
  const VolumeStats calls = volume.stats();
  const StoreStats store = volume.store().stats();
  EmitNumbers(output, "",
              {{"lookups", calls.lookups},
               {"listings", calls.listings},
               {"creates", calls.creates},
               {"removes", calls.removes},
               {"renames", calls.renames},
               {"reads", calls.reads},
               {"writes", calls.writes},
               {"syncs", calls.syncs},
               {"read_bytes", calls.read_bytes},
               {"written_bytes", calls.written_bytes},
               {"device_read_bytes", store.device_read_bytes},
               {"device_written_bytes", store.device_written_bytes},
               {"device_flushes", store.device_flushes},
               {"checkpoints", store.checkpoints},
               {"cache_hits", store.cache_hits},
               {"cache_misses", store.cache_misses},
               {"stalls", store.stalls},
               {"stalled_microseconds", store.stalled_time / std::chrono::microseconds(1)}});
}

// A snapshot's daemon holds only that snapshot. The rest of the volume may have changed under it.
void RequireWholeVolume(const Volume& volume) {
  if (volume.options().snapshot.empty()) return;
  Fail(EINVAL, "only the snapshot '{}' is mounted there; run this on the volume itself",
       volume.options().snapshot);
}

const std::string& OnlyArgument(Arguments arguments) {
  if (arguments.size() != 1) Fail(EINVAL, "the command takes one argument");
  return arguments[0];
}

}  // namespace

std::optional<uint64_t> ParseNumber(std::string_view word) {
  uint64_t number = 0;
  const auto [end, error] = std::from_chars(word.begin(), word.end(), number);
  return error == std::errc() && end == word.end() ? std::optional(number) : std::nullopt;
}

std::vector<Command> VolumeCommands(Volume& volume, const Hooks& hooks) {
  using enum Command::Access;
  const auto emit_label = [&volume](Arguments, Output& output) {
    output.Emit({"text", "label", volume.store().label()});
  };
  std::vector<Command> commands = {
      {"info", kAnyone, [&volume](Arguments, Output& output) { EmitInfo(volume, output); }},
      {"stats", kAnyone, [&volume](Arguments, Output& output) { EmitStats(volume, output); }},
      {"label", kAnyone, emit_label},
      {"set-label", kOwner,
       [&volume, emit_label](Arguments arguments, Output& output) {
         volume.store().maintenance().SetLabel(OnlyArgument(arguments));
         emit_label({}, output);
       }},
      {"resize", kOwner,
       [&volume](Arguments arguments, Output& output) {
         const std::optional<uint64_t> bytes = ParseNumber(OnlyArgument(arguments));
         if (!bytes) Fail(EINVAL, "the command takes a number");
         output.Emit({"text", "obstacle", volume.store().maintenance().Grow(*bytes)});
       }},
      {"upgrade", kOwner,
       [&volume](Arguments, Output& output) {
         output.Emit(
             {"text", "added_features", boost::join(volume.store().maintenance().Upgrade(), ",")});
       }},
      {"trim", kOwner,
       [&volume](Arguments, Output& output) {
         FindingsSender progress(output);
         EmitNumbers(output, "", {{"trimmed_bytes", volume.store().maintenance().Trim(progress)}});
       }},
      {"scrub", kOwner, [&volume](Arguments, Output& output) {
         RequireWholeVolume(volume);
         FindingsSender findings(output);
         volume.integrity().Scrub(findings);
       }}};
  for (Command& command : SnapshotCommands(volume, hooks)) {
    command.run = [&volume, run = command.run](Arguments arguments, Output& output) {
      RequireWholeVolume(volume);
      run(arguments, output);
    };
    commands.push_back(std::move(command));
  }
  return commands;
}

}  // namespace epsfs::control

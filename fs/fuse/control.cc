#include "fs/fuse/control.h"

#include <fcntl.h>

#include <charconv>
#include <condition_variable>
#include <thread>

#include "base/error.h"
#include "base/file_descriptor.h"
#include "fs/fuse/snapshot_commands.h"
#include "fs/volume.h"

namespace epsfs::fuse {
namespace {

constexpr auto kRenewalInterval = std::chrono::seconds(2);

// Findings go over the channel as records: in the daemon through this,
class FindingsSender final : public Findings {
 public:
  explicit FindingsSender(ControlOutput& output) : output_(output) {}

  void Problem(std::string_view text) override { output_.Emit({"problem", std::string(text)}); }
  void Corrected(std::string_view text) override { output_.Emit({"corrected", std::string(text)}); }
  void Damaged(std::string_view path, std::string_view how) override {
    output_.Emit({"damaged", std::string(path), std::string(how)});
  }
  void Progress(std::string_view phase, uint64_t done, uint64_t total) override {
    output_.Progress(phase, done, total);
  }

 private:
  ControlOutput& output_;
};

// and in its caller through this.
class FindingsReceiver final : public ControlOutput {
 public:
  explicit FindingsReceiver(Findings& findings) : findings_(findings) {}

  void Emit(const Words& record) override {
    if (record[0] == "problem") findings_.Problem(record.at(1));
    if (record[0] == "corrected") findings_.Corrected(record.at(1));
    if (record[0] == "damaged") findings_.Damaged(record.at(1), record.at(2));
  }
  void Progress(std::string_view phase, uint64_t done, uint64_t total) override {
    findings_.Progress(phase, done, total);
  }

 private:
  Findings& findings_;
};

void EmitNumbers(ControlOutput& output, const std::string& prefix,
                 std::initializer_list<std::pair<const char*, uint64_t>> facts) {
  for (const auto& [key, value] : facts)
    output.Emit({"number", prefix + key, std::to_string(value)});
}

const char* CodecName(Codec codec) {
  if (codec == Codec::kNone) return "none";
  return codec == Codec::kZstd ? "zstd" : "lz4";
}

void EmitInfo(const Volume& volume, ControlOutput& output) {
  const VolumeDescription description = volume.Describe();
  const StoreDescription& store = description.store;
  const VolumeSpace& space = description.space;
  output.Emit({"text", "label", store.label});
  output.Emit({"uuid", "uuid", std::string(store.uuid.begin(), store.uuid.end())});
  output.Emit({"text", "compression", CodecName(store.codec)});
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

void EmitStats(const Volume& volume, ControlOutput& output) {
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

const std::string& OnlyArgument(std::span<const std::string> arguments) {
  if (arguments.size() != 1) Fail(EINVAL, "the command takes one argument");
  return arguments[0];
}

uint64_t NumberIn(const std::string& word) {
  uint64_t number = 0;
  const char* end = word.data() + word.size();
  const auto parsed = std::from_chars(word.data(), end, number);
  if (parsed.ec != std::errc() || parsed.ptr != end) Fail(EINVAL, "the command takes a number");
  return number;
}

}  // namespace

std::vector<ControlCommand> ControlCommands(Volume& volume, const SnapshotHooks& hooks) {
  using enum ControlCommand::Access;
  using Arguments = std::span<const std::string>;
  const auto emit_label = [&volume](Arguments, ControlOutput& output) {
    output.Emit({"text", "label", volume.store().label()});
  };
  std::vector<ControlCommand> commands = {
      {"info", kAnyone, [&volume](Arguments, ControlOutput& output) { EmitInfo(volume, output); }},
      {"stats", kAnyone,
       [&volume](Arguments, ControlOutput& output) { EmitStats(volume, output); }},
      {"label", kAnyone, emit_label},
      {"set-label", kOwner,
       [&volume, emit_label](Arguments arguments, ControlOutput& output) {
         volume.store().SetLabel(OnlyArgument(arguments));
         emit_label({}, output);
       }},
      {"resize", kOwner,
       [&volume](Arguments arguments, ControlOutput&) {
         volume.store().Grow(NumberIn(OnlyArgument(arguments)));
       }},
      {"trim", kOwner,
       [&volume](Arguments, ControlOutput& output) {
         FindingsSender progress(output);
         EmitNumbers(output, "", {{"trimmed_bytes", volume.store().Trim(progress)}});
       }},
      {"scrub", kOwner, [&volume](Arguments, ControlOutput& output) {
         FindingsSender findings(output);
         volume.Scrub(findings);
       }}};
  std::ranges::move(SnapshotCommands(volume, hooks), std::back_inserter(commands));
  return commands;
}

void RunOnMount(const std::string& directory, const Words& words, ControlOutput& output) {
  const FileDescriptor root(open(directory.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!root) FailErrno("cannot open {}", directory);
  const auto ask = [&](const ControlRequest& request) {
    ControlPacket packet = request.Encode();
    if (ioctl(root.get(), kControlIoctl, packet.data()) != 0) {
      FailErrno("the daemon of {} does not answer", directory);
    }
    return ControlReply::Decode({packet.data(), packet.size()});
  };

  std::string unread;
  ControlReply reply = ask({.words = words});
  // `output` may wait long for a pipe or a pager.
  const std::jthread renewer([&, job = reply.job](const std::stop_token& stop) {
    std::mutex mutex;
    std::unique_lock lock(mutex);
    for (std::condition_variable_any never;
         !never.wait_for(lock, stop, kRenewalInterval, [&] { return stop.stop_requested(); });) {
      ControlPacket packet = ControlRequest{.verb = ControlVerb::kRenew, .job = job}.Encode();
      ioctl(root.get(), kControlIoctl, packet.data());
    }
  });
  for (;; reply = ask({.verb = ControlVerb::kPoll, .job = reply.job})) {
    try {
      for (const Words& record : TakeRecords(unread += reply.output)) output.Emit(record);
      if (reply.ended) break;
      output.Progress(reply.phase, reply.done, reply.total);
    } catch (...) {
      ask({.verb = ControlVerb::kCancel, .job = reply.job});
      throw;
    }
  }
  if (reply.error != 0) throw Error(reply.error, reply.message);
}

void ScrubMount(const std::string& directory, Findings& findings) {
  FindingsReceiver receiver(findings);
  RunOnMount(directory, {"scrub"}, receiver);
}

}  // namespace epsfs::fuse

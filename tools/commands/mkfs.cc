#include <epsfs/filesystem.h>
#include <unistd.h>

#include <boost/tokenizer.hpp>
#include <cstdlib>

#include "lib/create_volume.h"
#include "lib/open_volume.h"
#include "lib/session.h"
#include "storage/superblock.h"
#include "tools/access/volume_path.h"
#include "tools/cli/text.h"
#include "tools/commands/command_table.h"
#include "tools/transfer/copy.h"
#include "tools/transfer/ends.h"

namespace epsfs::tools {
namespace {

Compression ParseCompression(std::string_view name) {
  if (name == "lz4") return Compression::kLz4;
  if (name == "zstd") return Compression::kZstd;
  if (name == "none") return Compression::kNone;
  FailUsage("--compress: '{}' is not lz4, zstd or none", name);
}

std::optional<uint64_t> SizeFrom(const Arguments& arguments) {
  const std::optional<std::string> option = arguments.Last("size");
  if (arguments.operands.size() == 1) {
    return option ? std::optional(ParseSize("--size", *option)) : std::nullopt;
  }
  const std::string& operand = arguments.operands[1];
  if (option) FailUsage("the size is given twice, as '{}' and as '{}'", *option, operand);
  // A bare number means kibibytes to one mkfs, blocks to another, and bytes to --size.
  if (operand.find_first_not_of("0123456789") == std::string::npos) {
    FailUsage("the size '{0}' needs a unit, as in {0}K", operand);
  }
  return ParseSize("the size", operand);
}

// These options of mke2fs are accepted only with the value that is true of every epsfs volume.
void CheckFixedChoices(const Arguments& arguments) {
  if (const auto size = arguments.Last("block-size");
      size && ParseSize("--block-size", *size) != kBlockBytes) {
    FailUsage("--block-size: the blocks of epsfs always have {} bytes", kBlockBytes);
  }
  if (arguments.Last("reserved").value_or("0") != "0") {
    FailUsage("--reserved: epsfs keeps no space for root, so only 0 is possible");
  }
}

bool WantsDiscard(const Arguments& arguments) {
  bool discard = true;
  for (const std::string& list : arguments.All("extended")) {
    using Commas = boost::char_separator<char>;
    for (const std::string& word : boost::tokenizer<Commas>(list, Commas(","))) {
      const std::string name = word.substr(0, word.find('='));
      if (word == "discard" || word == "nodiscard") {
        discard = word == "discard";
      } else if (name != "lazy_itable_init" && name != "lazy_journal_init") {
        FailUsage("--extended: '{}' is not discard or nodiscard", word);
      }
    }
  }
  return discard && !arguments.Has("nodiscard");
}

std::optional<Timestamp> SourceDateEpoch() {
  const char* text = std::getenv("SOURCE_DATE_EPOCH");
  if (text == nullptr || *text == '\0') return std::nullopt;
  const int64_t seconds = ParseNumber<int64_t>(text).value_or(-1);
  if (seconds < 0) FailUsage("SOURCE_DATE_EPOCH: '{}' is not a number of seconds since 1970", text);
  return Timestamp{.seconds = seconds};
}

lib::MkfsOptions MkfsOptionsFrom(const Arguments& arguments) {
  lib::MkfsOptions options{.fixed_time = SourceDateEpoch(), .discard = WantsDiscard(arguments)};
  if (const auto uuid = arguments.Last("uuid"); uuid && *uuid != "random") {
    options.uuid = ParseUuid("--uuid", *uuid);
  }
  return options;
}

CreateOptions CreateOptionsFrom(const Arguments& arguments) {
  const std::string& path = arguments.operands[0];
  CreateOptions options{.label = arguments.Last("label").value_or(""),
                        .overwrite = arguments.Has("force"),
                        .data_pool = arguments.Last("data-pool").value_or("")};
  CheckLabel(options.label);
  if (const auto codec = arguments.Last("compress")) options.compression = ParseCompression(*codec);
  if (const auto size = arguments.Last("zone-size")) {
    options.zone_bytes =
        *size == "unlimited" ? kUnlimitedZoneBytes : ParseSize("--zone-size", *size);
  }
  options.size_bytes = SizeFrom(arguments);
  if (options.size_bytes) {
    if (*options.size_bytes < kMinVolumeBytes) {
      FailUsage("{}: {} is too small for a volume, which needs at least {}", path,
                FormatSize(*options.size_bytes), FormatSize(kMinVolumeBytes));
    }
  } else if (!rbd::IsName(path) && access(path.c_str(), F_OK) != 0 && errno == ENOENT) {
    Fail(ENOENT, "{} does not exist; to create an image there, give --size", path);
  }
  return options;
}

void Announce(const Arguments& arguments, const Superblock& made) {
  fmt::print("{}: made an epsfs volume of {}, UUID {}\n", Printable(arguments.operands[0]),
             FormatSize(made.geometry.volume_bytes), lib::FormatUuid(made.uuid));
  if (arguments.Has("verbose")) {
    fmt::print("It has a log of {}, nodes of {} and compression {}.\n",
               FormatSize(made.geometry.log_bytes), FormatSize(made.geometry.node_bytes),
               arguments.Last("compress").value_or("lz4"));
  }
  FlushOutput();
}

void ImportReproducibly(const Arguments& arguments, Source& source, Timestamp epoch, Copy& copy) {
  const Filesystem volume = lib::Session::OpenAtFixedTime(
      arguments.operands[0], {.bulk = true, .log = LogFor(arguments)}, epoch);
  ThenClose(volume, [&] {
    copy.Run(source, *ReproducibleSink(VolumeSink(volume.Root(), copy.shortfall()), epoch));
  });
}

int RunMkfs(const Arguments& arguments) {
  const std::string& path = arguments.operands[0];
  CheckFixedChoices(arguments);
  const lib::MkfsOptions mkfs = MkfsOptionsFrom(arguments);
  const CreateOptions options = CreateOptionsFrom(arguments);
  RefuseIfMounted(path, FileDevice::Access::kWrite);
  // Open the source first, so that a mistake in --from does not cost the volume's old contents.
  const std::optional<std::string> from = arguments.Last("from");
  const std::unique_ptr<Source> source = from ? OpenSource(arguments, *from) : nullptr;
  Copy copy(arguments, "import");
  try {
    lib::CreateVolume(path, options, mkfs);
  } catch (const Error& error) {
    if (error.code() != EEXIST) throw;
    Fail(EEXIST, "{}; -f overwrites it", error.what());
  }
  const Superblock made = ReadSuperblock(*OpenVolumeDevice(path, FileDevice::Access::kRead));
  if (!arguments.Has("quiet") && !arguments.Has("json")) Announce(arguments, made);
  const Json facts = {{"uuid", lib::FormatUuid(made.uuid)},
                      {"size_bytes", made.geometry.volume_bytes}};
  if (source) {
    if (mkfs.fixed_time) {
      ImportReproducibly(arguments, *source, *mkfs.fixed_time, copy);
    } else {
      Import(arguments, *source, "/", copy);
    }
    return copy.Conclude(path, facts);
  }
  if (arguments.Has("json")) fmt::print("{}\n", Dump(facts));
  return 0;
}

}  // namespace

Command MkfsCommand() {
  return {
      .name = "mkfs",
      .summary = "Make a volume in an image file, on a block device or on Ceph",
      .operands = {"VOLUME"},
      .options = {{'f', "force", "", "overwrite a filesystem or partition table"},
                  {'s', "size", "SIZE", "create or resize the image, or use part of the device"},
                  {'L', "label", "LABEL", "name the volume"},
                  {'U', "uuid", "UUID", "give it that UUID, and not a random one"},
                  {'\0', "zone-size", "SIZE", "the most that a rename moves: 512K, or 'unlimited'"},
                  {'\0', "compress", "CODEC", "lz4 (the default), zstd or none"},
                  {'\0', "from", "SOURCE", "fill it from a directory, an archive, or - for a pipe"},
                  {'\0', "data-pool", "POOL",
                   "on Ceph, keep the data there: an erasure-coded pool"},
                  {'K', "nodiscard", "", "do not discard what the device holds"},
                  {'v', "verbose", "", "also print the sizes of the log and the nodes"},
                  kQuietOption,
                  kJsonOption,
                  {'F', "overwrite", "", "the same as -f", "force"},
                  {'d', "rootdir", "SOURCE", "the same as --from", "from"},
                  {'E', "extended", "LIST", "discard (the default) or nodiscard"},
                  {'b', "block-size", "SIZE", "only 4096"},
                  {'m', "reserved", "PERCENT", "only 0"}},
      .details = R"(Sizes are in powers of 1024: 512K, 16G, 16GiB, 1.5T. An image is sparse.
The root directory belongs to whoever runs this, unless SOURCE says otherwise.
'epsfs import --help' tells what SOURCE can be, and what is kept of it.
For every command, a VOLUME of the form rbd:POOL/IMAGE is an image on Ceph.

As for mkfs.ext4, a size with a unit may follow VOLUME in place of --size.
The spare superblocks of an earlier filesystem are erased, so that its repair
tool cannot rebuild it over the volume.

If SOURCE_DATE_EPOCH is set, no time in the volume is later than that. With -U
as well, the same SOURCE gives the same image, byte for byte.

Examples:
  mkfs.epsfs --size 16G volume.img
  mkfs.epsfs -L backup --compress zstd /dev/sdb1
  mkfs.epsfs --size 4G --from rootfs.tar.gz root.img
  mkfs.epsfs --size 10T --data-pool erasure rbd:replicated/home
)",
      .run = RunMkfs,
      .takes_trailing_size = true};
}

}  // namespace epsfs::tools

#include "lib/signatures.h"

#include <blkid.h>
#include <fcntl.h>
#include <sys/mman.h>

#include <memory>

#include "base/error.h"
#include "base/file_descriptor.h"
#include "base/units.h"
#include "storage/devices/rbd/rbd_device.h"

namespace epsfs::lib {
namespace {

// Steps through the signatures on a volume.
class Probe {
 public:
  // libblkid gives up at the first sector that it cannot read.
  enum class Unreadable : uint8_t { kFail, kStop };

  Probe(const std::string& path, int access, Unreadable unreadable)
      : path_(path), unreadable_(unreadable), file_(open(path.c_str(), access | O_CLOEXEC)) {
    if (!file_ || !probe_ || blkid_probe_set_device(probe_.get(), file_.get(), 0, 0) != 0) {
      FailErrno("cannot examine {}", path);
    }
    blkid_probe_enable_superblocks(probe_.get(), 1);
    blkid_probe_set_superblocks_flags(probe_.get(), BLKID_SUBLKS_TYPE | BLKID_SUBLKS_USAGE |
                                                        BLKID_SUBLKS_LABEL | BLKID_SUBLKS_MAGIC |
                                                        BLKID_SUBLKS_BADCSUM);
    blkid_probe_enable_partitions(probe_.get(), 1);
    blkid_probe_set_partitions_flags(probe_.get(), BLKID_PARTS_MAGIC | BLKID_PARTS_FORCE_GPT);
  }

  bool Next() {
    const int result = blkid_do_probe(probe_.get());
    if (result < 0 && unreadable_ == Unreadable::kFail)
      Fail(EIO, "cannot examine {}: it is unreadable", path_);
    return result == 0;
  }

  std::string Value(const char* name) const {
    const char* value = "";
    blkid_probe_lookup_value(probe_.get(), name, &value, nullptr);
    return value;
  }

  uint64_t MagicOffset() const {
    const std::string offset = Value(Value("TYPE").empty() ? "PTMAGIC_OFFSET" : "SBMAGIC_OFFSET");
    return offset.empty() ? 0 : std::stoull(offset);
  }

  void Wipe() {
    if (blkid_do_wipe(probe_.get(), 0) != 0) FailErrno("cannot erase a signature on {}", path_);
  }

 private:
  const std::string path_;
  const Unreadable unreadable_;
  const FileDescriptor file_;
  const std::unique_ptr<blkid_struct_probe, void (*)(blkid_probe)> probe_{blkid_new_probe(),
                                                                          blkid_free_probe};
};

// libblkid reads only files, so this copies the device's ends, where signatures lie, to a sparse
// file.
FileDescriptor CopyEnds(Device& device) {
  FileDescriptor copy(memfd_create("ends", MFD_CLOEXEC));
  const IoBuffer bytes(std::min(kMiB, device.size_bytes()));
  for (const uint64_t offset : {uint64_t{0}, device.size_bytes() - bytes.size()}) {
    device.Read(offset, bytes.span());
    if (pwrite(copy.get(), bytes.data(), bytes.size(), static_cast<off_t>(offset)) < 0) {
      FailErrno("cannot examine {}", device.name());
    }
  }
  return copy;
}

}  // namespace

std::optional<std::string> DescribeForeignContents(Device& device, uint64_t end_offset) {
  const FileDescriptor copy = rbd::IsName(device.name()) ? CopyEnds(device) : FileDescriptor();
  const std::string path = copy ? fmt::format("/proc/self/fd/{}", copy.get()) : device.name();
  const auto unreadable =
      end_offset == UINT64_MAX ? Probe::Unreadable::kFail : Probe::Unreadable::kStop;
  for (Probe probe(path, O_RDONLY, unreadable); probe.Next();) {
    if (probe.MagicOffset() >= end_offset) continue;
    if (const std::string type = probe.Value("TYPE"); !type.empty()) {
      const std::string label = probe.Value("LABEL");
      return fmt::format("{} of type {}{}",
                         probe.Value("USAGE") == "filesystem" ? "a filesystem" : "data", type,
                         label.empty() ? "" : fmt::format(", labelled '{}'", label));
    }
    if (const std::string type = probe.Value("PTTYPE"); !type.empty()) {
      return "a partition table of type " + type;
    }
  }
  return std::nullopt;
}

void WipeForeignSignatures(const std::string& path) {
  for (Probe probe(path, O_RDWR, Probe::Unreadable::kFail); probe.Next();) probe.Wipe();
}

}  // namespace epsfs::lib

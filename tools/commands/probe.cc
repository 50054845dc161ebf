#include <blkid.h>
#include <fcntl.h>
#include <sys/stat.h>

#include "base/file_descriptor.h"
#include "lib/open_volume.h"
#include "storage/superblock.h"
#include "tools/commands/command_table.h"

namespace epsfs::tools {
namespace {

// Unlike FileDevice, this takes no lock, so a probe neither waits for a mount nor blocks one.
class UnlockedDevice final : public Device {
 public:
  explicit UnlockedDevice(const std::string& path)
      : path_(path), file_(open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK)) {
    if (!file_) FailErrno("cannot open {}", path);
    if (struct stat status{}; fstat(file_.get(), &status) == 0 && S_ISDIR(status.st_mode)) {
      Fail(EISDIR, "{} is a directory, and no volume", path);
    }
    const off_t end = lseek(file_.get(), 0, SEEK_END);
    if (end < 0) FailErrno("cannot find the size of {}", path);
    size_bytes_ = end;
  }

  std::string name() const override { return path_; }
  uint64_t size_bytes() const override { return size_bytes_; }
  void Read(uint64_t offset, std::span<char> out) override {
    const ssize_t size = pread(file_.get(), out.data(), out.size(), static_cast<off_t>(offset));
    if (size < 0) FailErrno("cannot read {}", path_);
    if (size != std::ssize(out)) Fail(EIO, "cannot read {}: it ends early", path_);
  }
  void Write(uint64_t /*offset*/, std::span<const char> /*bytes*/) override {
    Fail(EROFS, "{} is open for reading", path_);
  }
  void Flush() override {}

 private:
  const std::string path_;
  const FileDescriptor file_;
  uint64_t size_bytes_ = 0;
};

int RunProbe(const Arguments& arguments) {
  const std::string& path = arguments.operands[0];
  std::unique_ptr<Device> device;
  if (rbd::IsName(path)) {
    device = rbd::Open(path, {.mode = rbd::Mode::kPeek});
  } else {
    device = std::make_unique<UnlockedDevice>(path);
  }
  const Superblock superblock = ReadSuperblock(*device);
  fmt::print("ID_FS_TYPE=epsfs\nID_FS_USAGE=filesystem\nID_FS_UUID={0}\nID_FS_UUID_ENC={0}\n",
             lib::FormatUuid(superblock.uuid));
  if (superblock.label.empty()) return 0;
  for (const auto& [key, encode] :
       {std::pair{"LABEL", &blkid_safe_string}, {"LABEL_ENC", &blkid_encode_string}}) {
    std::string text(8 * kMaxLabelBytes, '\0');
    if (encode(superblock.label.c_str(), text.data(), text.size()) != 0) continue;
    fmt::print("ID_FS_{}={}\n", key, text.c_str());
  }
  return 0;
}

}  // namespace

Command ProbeCommand() {
  return {.name = "probe",
          .summary = "Print a volume's type, UUID and label for udev",
          .operands = {"VOLUME"},
          .details =
              R"(blkid does not know epsfs, so a udev rule runs this to make the links in
/dev/disk/by-uuid and by-label, by which a line of fstab can name the volume.
It reads only the superblocks, and works while the volume is in use.

Example:
  epsfs probe /dev/sdb1
)",
          .run = RunProbe};
}

}  // namespace epsfs::tools

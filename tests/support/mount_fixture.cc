#include "tests/support/mount_fixture.h"

#include <fcntl.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/utsname.h>
#include <sys/wait.h>

#include <algorithm>
#include <csignal>
#include <cstdlib>
#include <cstring>
#include <thread>

#include "fs/control/mount_table.h"

namespace epsfs {
namespace {

bool EnterPrivateMountNamespace() {
  if (unshare(CLONE_NEWNS) != 0 || mount("", "/", "", MS_REC | MS_PRIVATE, nullptr) != 0) {
    return false;
  }
  // This namespace's copies of other epsfs mounts would keep their daemons from finishing.
  for (const control::MountEntry& entry : control::ListMounts()) {
    if (entry.subtype == control::kSubtype &&
        !std::string_view(EPSFS_BIN_DIR).starts_with(entry.directory)) {
      umount2(entry.directory.c_str(), MNT_DETACH);
    }
  }
  return true;
}

bool IsMounted(const std::string& directory) {
  return std::ranges::count(control::ListMounts(), directory, &control::MountEntry::directory) > 0;
}

}  // namespace

void MountableVolume::SetUp() {
  Workspace::SetUp();
  if (!FileDescriptor(open("/dev/fuse", O_RDWR))) {
    GTEST_SKIP() << "mounting is impossible here: /dev/fuse: " << std::strerror(errno);
  }
  if (geteuid() == 0 && !EnterPrivateMountNamespace()) {
    GTEST_SKIP() << "mounting is impossible here: " << std::strerror(errno);
  }
  Shell("mkdir mnt; mkfs.epsfs --size 1G v.img");
  formatted_ = true;
}

void MountableVolume::TearDown() {
  if (daemon_ != 0) {
    EXPECT_EQ(SignalDaemon(SIGTERM), 0);
  }
  for (const control::MountEntry& entry : control::ListMounts()) {
    if (entry.directory.starts_with(Path(""))) {
      control::Unmount(entry.directory, control::Unmounting::kLazily);
    }
  }
  if (formatted_) Shell("fsck.epsfs -n v.img");
  Workspace::TearDown();
}

void MountableVolume::Mount(const std::string& options) {
  const std::string image = Path("v.img");
  const std::string directory = Path("mnt");
  daemon_ = fork();
  if (daemon_ == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    execl(EPSFS_BIN_DIR "/mount.epsfs", "mount.epsfs", "-f", image.c_str(), directory.c_str(), "-o",
          options.c_str(), nullptr);
    _exit(127);
  }
  while (!IsMounted(directory)) {
    if (waitpid(daemon_, nullptr, WNOHANG) != 0) {
      daemon_ = 0;
      throw std::runtime_error("the daemon ended without mounting");
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  std::ignore = access(directory.c_str(), X_OK);  // It returns once the daemon answers.
  if (const char* const transport = std::getenv("EPSFS_TEST_TRANSPORT")) {
    const char* const preloaded = std::getenv("LD_PRELOAD");
    const bool lacks_custom_io =
        preloaded != nullptr && std::strstr(preloaded, "no_custom_io") != nullptr;
    EXPECT_EQ(TransportOf("mnt"), lacks_custom_io ? "/dev/fuse" : transport);
  }
}

std::string MountableVolume::TransportOf(const std::string& directory) const {
  return Shell("epsfs info " + directory + " | sed -n 's/^Transport *//p'");
}

void MountableVolume::Unmount() {
  control::Unmount(Path("mnt"), control::Unmounting::kIfIdle);
  EXPECT_EQ(WaitForDaemon(), 0);
}

int MountableVolume::SignalDaemon(int signal) {
  if (daemon_ == 0) throw std::logic_error("there is no daemon");
  kill(daemon_, signal);
  return WaitForDaemon();
}

void MountableVolume::Crash() {
  EXPECT_EQ(SignalDaemon(SIGKILL), SIGKILL);
  control::Unmount(Path("mnt"), control::Unmounting::kLazily);
}

int MountableVolume::WaitForDaemon() {
  int status = -1;
  waitpid(std::exchange(daemon_, 0), &status, 0);
  return status;
}

void MountedVolume::SetUp() {
  MountableVolume::SetUp();
  if (!IsSkipped()) Remount();
}

void MountedVolume::Remount(const std::string& options) {
  if (daemon() != 0) Unmount();
  Mount(options + (geteuid() == 0 ? ",allow_other" : ""));
}

void MountedVolume::CheckWarmAndCold(const std::function<void()>& check) {
  for (const bool cold : {false, true}) {
    SCOPED_TRACE(cold ? "cold" : "warm");
    if (cold) Remount();
    check();
  }
}

void MountedVolume::ExpectWarmAndCold(const std::string& script, const std::string& output) {
  CheckWarmAndCold([&] { EXPECT_EQ(Shell(script), output) << script; });
}

FileDescriptor MountedVolume::Open(std::string_view name, int flags, mode_t mode) const {
  FileDescriptor file(open(In(name).c_str(), flags | O_CLOEXEC, mode));
  EXPECT_EQ(ErrnoOf(file.get()), 0) << name;
  return file;
}

struct stat MountedVolume::Stat(std::string_view name) const {
  struct stat status{};
  EXPECT_EQ(ErrnoOf(lstat(In(name).c_str(), &status)), 0) << name;
  return status;
}

bool KernelIsAtLeast(const char* version) {
  utsname system{};
  return uname(&system) == 0 && strverscmp(system.release, version) >= 0;
}

bool WriteAt(const FileDescriptor& file, uint64_t offset, std::string_view bytes) {
  return pwrite(file.get(), bytes.data(), bytes.size(), static_cast<off_t>(offset)) ==
         std::ssize(bytes);
}

std::string ReadAll(const FileDescriptor& file) {
  std::string bytes(std::max<off_t>(0, lseek(file.get(), 0, SEEK_END)), '\0');
  bytes.resize(std::max<ssize_t>(0, pread(file.get(), bytes.data(), bytes.size(), 0)));
  return bytes;
}

}  // namespace epsfs

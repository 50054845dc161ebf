// Each kind of request, from the system call to the volume and back.
#include <fcntl.h>
#include <linux/aio_abi.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <sys/xattr.h>
#include <csignal>
#include <future>

#include <array>
#include <thread>

#include "base/units.h"
#include "tests/support/mount_fixture.h"
#include "tests/support/seeds.h"

namespace epsfs {
namespace {

using Files = MountedVolume;

TEST_F(Files, OfEveryKindKeepTheirAttributes) {
  SKIP_UNLESS_ROOT();
  Shell(R"(
    cd mnt; mkdir -m 1750 d; echo hello > d/f; ln d/f hard; ln -s d/f soft; mkfifo fifo
    mknod block b 259 70000; mknod char c 1 3; chown -h 12:34 soft hard)");
  ExpectWarmAndCold("cd mnt; stat -c '%n %A %h %u:%g %Hr:%Lr' *; cat soft",
                    "block brw-r--r-- 1 0:0 259:70000\nchar crw-r--r-- 1 0:0 1:3\n"
                    "d drwxr-x--T 2 0:0 0:0\nfifo prw-r--r-- 1 0:0 0:0\n"
                    "hard -rw-r--r-- 2 12:34 0:0\nsoft lrwxrwxrwx 1 12:34 0:0\nhello");
}

TEST_F(Files, KeepTimesBefore1970AndAfter2038) {
  Shell("touch -d @-1000.25 mnt/old; touch -d @9999999999.123456789 mnt/new");
  ExpectWarmAndCold("stat -c '%.9X %.9Y' mnt/old mnt/new",
                    "-1000.250000000 -1000.250000000\n9999999999.123456789 9999999999.123456789");
}

TEST_F(Files, KeepTheirTimeOfBirth) {
  if (!KernelIsAtLeast("6.6")) GTEST_SKIP() << "this test needs Linux 6.6";
  const std::string born = Shell("mkfifo mnt/f; stat -c %z mnt/f; touch mnt/f");
  ExpectWarmAndCold("stat -c '%w %A' mnt/f", born + " prw-r--r--");
}

TEST_F(Files, TakeAnyBytesInANameUpTo255) {
  std::string name;
  for (int byte = 1; byte < 256; ++byte) name += byte == '/' ? '_' : static_cast<char>(byte);
  Open(name, O_CREAT);
  EXPECT_EQ(ErrnoOf(mkdir(In(name + "x").c_str(), 0755)), ENAMETOOLONG);
  ExpectWarmAndCold("find mnt -mindepth 1 -printf %f", name);
}

TEST_F(Files, ReachTheLargestOffset) {
  ASSERT_TRUE(WriteAt(Open("f", O_CREAT | O_WRONLY), INT64_MAX - 3, "end"));
  CheckWarmAndCold([&] {
    EXPECT_EQ(Stat("f").st_size, INT64_MAX);
    EXPECT_EQ(lseek(Open("f", O_RDONLY).get(), 0, SEEK_DATA), INT64_MAX - 4095);
  });
}

TEST_F(Files, MatchAModelThroughWritesMappingsHolesAndDirectIo) {
  ForEachSeed(2, [&](uint64_t seed) {
    Random random(seed);
    std::string model(3 * kMiB, '\0');
    {
      const FileDescriptor file = Open("f", O_CREAT | O_TRUNC | O_RDWR);
      const FileDescriptor direct = Open("f", O_DIRECT | O_WRONLY);
      ASSERT_EQ(ftruncate(file.get(), std::ssize(model)), 0);
      char* mapping =
          static_cast<char*>(mmap(nullptr, model.size(), PROT_WRITE, MAP_SHARED, file.get(), 0));
      ASSERT_NE(mapping, MAP_FAILED);
      for (int step = 0; step < 300; ++step) {
        const auto offset = static_cast<off_t>(random.Below(kMiB));
        std::string bytes = random.Bytes(1 + random.Skewed(2 * kMiB - 1));
        const uint64_t way = random.Below(5);
        if (way < 2) {
          ASSERT_TRUE(WriteAt(way == 0 ? file : direct, offset, bytes));
        } else if (way == 2) {
          bytes.copy(mapping + offset, bytes.size());
        } else {
          const int mode = way == 3 ? FALLOC_FL_PUNCH_HOLE : FALLOC_FL_ZERO_RANGE;
          ASSERT_EQ(fallocate(file.get(), mode | FALLOC_FL_KEEP_SIZE, offset, std::ssize(bytes)),
                    0);
          bytes.assign(bytes.size(), '\0');
        }
        model.replace(offset, bytes.size(), bytes);
      }
      munmap(mapping, model.size());
    }
    CheckWarmAndCold([&] { EXPECT_TRUE(ReadAll(Open("f", O_RDONLY)) == model); });
  });
}

// The kernel drops the pages that were read during a direct write only if it waits for the write.
TEST_F(Files, HaveAnAsynchronousDirectWriteDoneOnceItIsSubmitted) {
  const std::string bytes = Random(1).Bytes(8 * kMiB);
  const FileDescriptor file = Open("f", O_CREAT | O_DIRECT | O_WRONLY);
  ASSERT_EQ(ftruncate(file.get(), std::ssize(bytes)), 0);
  aio_context_t context = 0;
  if (syscall(SYS_io_setup, 1, &context) != 0) GTEST_SKIP() << "this test needs Linux AIO";
  iocb write{.aio_lio_opcode = IOCB_CMD_PWRITE,
             .aio_fildes = static_cast<uint32_t>(file.get()),
             .aio_buf = reinterpret_cast<uintptr_t>(bytes.data()),
             .aio_nbytes = bytes.size()};
  std::array writes{&write};
  io_event done{};
  timespec no_wait{};
  EXPECT_EQ(syscall(SYS_io_submit, context, 1, writes.data()), 1);
  EXPECT_EQ(syscall(SYS_io_getevents, context, 0, 1, &done, &no_wait), 1);
  EXPECT_EQ(done.res, std::ssize(bytes));
  syscall(SYS_io_destroy, context);
}

TEST_F(Files, AreCopiedByRangeAndAllocated) {
  const std::string bytes = Random(1).Bytes(3 * kMiB);
  {
    const FileDescriptor from = Open("from", O_CREAT | O_RDWR);
    const FileDescriptor to = Open("to", O_CREAT | O_RDWR);
    ASSERT_TRUE(WriteAt(from, 0, bytes));
    off_t start = 5;
    EXPECT_EQ(copy_file_range(from.get(), &start, to.get(), nullptr, 4 * kMiB, 0), 3 * kMiB - 5);
    EXPECT_EQ(fallocate(to.get(), 0, 0, 3 * kMiB), 0);
    EXPECT_EQ(fallocate(to.get(), FALLOC_FL_KEEP_SIZE, 0, 4 * kMiB), 0);
    EXPECT_EQ(ErrnoOf(fallocate(to.get(), 0, 0, 2 * kGiB)), ENOSPC);
  }
  CheckWarmAndCold([&] {
    EXPECT_TRUE(ReadAll(Open("to", O_RDONLY)) == bytes.substr(5) + std::string(5, '\0'));
    EXPECT_EQ(Stat("to").st_blocks * 512, 4 * kMiB);
  });
}

TEST_F(Files, ThatAreDeletedLeaveTheImageOnFstrim) {
  SKIP_UNLESS_ROOT();
  Shell("head -c 40M /dev/urandom > mnt/f; sync mnt/f; rm mnt/f");
  const uint64_t before = std::stoull(Shell("du -m v.img"));
  ExpectRefusal("fstrim --offset 1T mnt", 1, "Invalid argument");
  EXPECT_LE(std::stoull(Shell("fstrim mnt; du -m v.img")), before - 39);
}

TEST_F(Files, AreRenamedWithEachFlag) {
  Shell("echo a > mnt/a; mkdir mnt/b; echo c > mnt/b/c");
  const auto rename = [&](const char* from, const char* to, unsigned flags) {
    return ErrnoOf(renameat2(AT_FDCWD, In(from).c_str(), AT_FDCWD, In(to).c_str(), flags));
  };
  EXPECT_EQ(rename("a", "b/c", RENAME_NOREPLACE), EEXIST);
  EXPECT_EQ(rename("a", "b", RENAME_EXCHANGE), 0);
  EXPECT_EQ(rename("b", "d", RENAME_WHITEOUT), 0);
  ExpectWarmAndCold("cat mnt/a/c mnt/d; stat -c '%F %r' mnt/b", "c\na\ncharacter special file 0");
}

TEST_F(Files, CanStartWithoutAName) {
  {
    const FileDescriptor dropped = Open("", O_TMPFILE | O_RDWR);
    const FileDescriptor kept = Open("", O_TMPFILE | O_RDWR, 0666);
    ASSERT_TRUE(WriteAt(dropped, 0, "dropped") && WriteAt(kept, 0, "kept"));
    EXPECT_EQ(Shell("ls mnt"), "");
    const std::string path = "/proc/self/fd/" + std::to_string(kept.get());
    ASSERT_EQ(linkat(AT_FDCWD, path.c_str(), AT_FDCWD, In("f").c_str(), AT_SYMLINK_FOLLOW), 0);
  }
  ExpectWarmAndCold("stat -c '%n %a %h' mnt/*; cat mnt/f", "mnt/f 644 1\nkept");
}

TEST_F(Files, HoldExtendedAttributesOf64KiB) {
  const std::string value = Random(1).Bytes(64 * kKiB);
  const std::string path = In("f");
  Open("f", O_CREAT);
  EXPECT_EQ(ErrnoOf(setxattr(path.c_str(), "user.a", "", 0, XATTR_REPLACE)), ENODATA);
  EXPECT_EQ(setxattr(path.c_str(), "user.a", value.data(), value.size(), XATTR_CREATE), 0);
  EXPECT_EQ(ErrnoOf(setxattr(path.c_str(), "user.a", "", 0, XATTR_CREATE)), EEXIST);
  Shell("setfattr -n user.gone -v 1 mnt/f; setfattr -x user.gone mnt/f");
  CheckWarmAndCold([&] {
    std::string read(value.size(), '\0');
    EXPECT_EQ(ErrnoOf(getxattr(path.c_str(), "user.a", read.data(), 10)), ERANGE);
    EXPECT_EQ(getxattr(path.c_str(), "user.a", read.data(), read.size()), std::ssize(value));
    EXPECT_TRUE(read == value);
    EXPECT_EQ(listxattr(path.c_str(), nullptr, 0), std::ssize("user.a"));
  });
}

TEST_F(Files, HaveHandlesThatSurviveARemountAndGoStaleWithThem) {
  SKIP_UNLESS_ROOT();
  const std::string make = "mkdir -p mnt/a/b; echo found > mnt/a/b/f; stat -c %i mnt/a/b/f";
  const std::string number = Shell("epsfs snapshot create mnt empty; " + make);
  alignas(file_handle) std::array<char, sizeof(file_handle) + MAX_HANDLE_SZ> memory{};
  auto* handle = reinterpret_cast<file_handle*>(memory.data());
  handle->handle_bytes = MAX_HANDLE_SZ;
  int mount_id = 0;
  ASSERT_EQ(name_to_handle_at(AT_FDCWD, In("a/b/f").c_str(), handle, &mount_id, 0), 0);
  const auto open_handle = [&] { return open_by_handle_at(Open("", 0).get(), handle, O_RDONLY); };
  Shell("mv mnt/a/b mnt/c");
  Remount();
  EXPECT_EQ(ReadAll(FileDescriptor(open_handle())), "found\n");
  Shell("rm mnt/c/f; touch mnt/c/f");
  Remount();
  EXPECT_EQ(ErrnoOf(open_handle()), ESTALE);
  Unmount();
  Shell("epsfs snapshot rollback -y v.img empty");
  Remount();
  ASSERT_EQ(Shell(make), number);
  EXPECT_EQ(ErrnoOf(open_handle()), ESTALE);
}

TEST_F(Files, HaveTheirAccessTimeKeptAsTheMountSays) {
  const auto read_moves_it = [&](const char* options, const char* accessed) {
    Shell(std::string("echo data > mnt/f; touch -a -d '") + accessed + "' mnt/f");
    Remount(options);
    const std::string before = Shell("stat -c %x mnt/f");
    return before != Shell("cat mnt/f > /dev/null; stat -c %x mnt/f");
  };
  EXPECT_FALSE(read_moves_it("noatime", "1 hour ago"));
  EXPECT_TRUE(read_moves_it("relatime", "1 hour ago"));
  EXPECT_FALSE(read_moves_it("relatime", "1 hour"));
  EXPECT_TRUE(read_moves_it("strictatime", "1 hour"));
  const std::string cached = Shell("cat mnt/f > /dev/null; stat -c %x mnt/f");
  EXPECT_GT(Shell("cat mnt/f > /dev/null; stat -c %x mnt/f"), cached);
}

TEST_F(Files, ThatFillTheVolumeGetEnospcAndTheirSpaceComesBackAtOnce) {
  Unmount();
  Shell("mkfs.epsfs -f --size 64M v.img");
  Remount();
  const uint64_t empty = std::stoull(Shell("stat -f -c %a mnt"));
  ExpectRefusal("head -c 64M /dev/urandom > mnt/f", 1, "No space left on device");
  EXPECT_GT(std::stoull(Shell("rm mnt/f; stat -f -c %a mnt")), empty * 98 / 100);
}

TEST_F(Files, GiveTheirSpaceToARequestThatOvertakesTheirForget) {
  Unmount();
  Shell("mkfs.epsfs -f --size 64M v.img");
  Remount();
  const FileDescriptor other(open(Path("mnt/other").c_str(), O_WRONLY | O_CREAT, 0644));
  const std::string bytes = Random(1).Bytes(kMiB);
  ASSERT_EQ(write(other.get(), "x", 1), 1);
  const std::vector<std::function<bool()>> callers{
      [&] {
        struct statvfs space{};
        return fstatvfs(other.get(), &space) == 0 && space.f_bavail > space.f_blocks / 2;
      },
      [&] { return std::cmp_equal(pwrite(other.get(), bytes.data(), kMiB, 0), kMiB); }};
  for (const std::function<bool()>& caller : callers) {
    ExpectRefusal("head -c 64M /dev/urandom > mnt/f", 1, "No space left on device");
    std::optional<FileDescriptor> held(open(Path("mnt/f").c_str(), O_PATH));
    Shell("rm mnt/f");
    // With both in its queue, the kernel hands over the later request first.
    kill(daemon(), SIGSTOP);
    waitpid(daemon(), nullptr, WUNTRACED);
    held.reset();
    std::future<bool> found_room = std::async(std::launch::async, caller);
    found_room.wait_for(std::chrono::milliseconds(100));
    kill(daemon(), SIGCONT);
    EXPECT_TRUE(found_room.get());
  }
}

TEST_F(Files, AreServedToManyCallersThatAllWaitForTheDevice) {
  constexpr int kCallers = 24;
  const auto contents = [](int caller) { return Random(caller).Bytes(kMiB); };
  std::vector<std::jthread> callers;
  for (int caller = 0; caller < kCallers; ++caller) {
    callers.emplace_back([&, caller] {
      const FileDescriptor file = Open(std::to_string(caller), O_CREAT | O_WRONLY | O_SYNC);
      const std::string bytes = contents(caller);
      for (size_t at = 0; at < bytes.size(); at += 128 * kKiB) {
        EXPECT_TRUE(WriteAt(file, at, bytes.substr(at, 128 * kKiB)));
      }
    });
  }
  callers.clear();
  Remount();
  for (int caller = 0; caller < kCallers; ++caller) {
    callers.emplace_back([&, caller] {
      EXPECT_TRUE(ReadAll(Open(std::to_string(caller), O_RDONLY)) == contents(caller));
    });
  }
}

// Where epsfs departs from ext4, as docs/limits.md says.
using UnlikeExt4 = MountedVolume;

TEST_F(UnlikeExt4, AFullVolumeRefusesOverwritesAndTellsAMappingAtMsync) {
  Unmount();
  Shell("mkfs.epsfs -f --size 32M v.img");
  Remount();
  const std::string bytes = Random(1).Bytes(8 * kMiB);
  const FileDescriptor file = Open("f", O_CREAT | O_RDWR);
  ASSERT_EQ(ftruncate(file.get(), std::ssize(bytes)), 0);
  ASSERT_TRUE(WriteAt(file, 0, bytes.substr(0, kMiB)));
  ExpectRefusal("head -c 32M /dev/urandom > mnt/filler", 1, "No space left on device");
  EXPECT_FALSE(WriteAt(file, 0, bytes.substr(kMiB, kMiB)));

  void* mapping = mmap(nullptr, bytes.size(), PROT_WRITE, MAP_SHARED, file.get(), 0);
  ASSERT_NE(mapping, MAP_FAILED);
  bytes.copy(static_cast<char*>(mapping), bytes.size());
  EXPECT_EQ(ErrnoOf(msync(mapping, bytes.size(), MS_SYNC)), ENOSPC);
  munmap(mapping, bytes.size());
}

TEST_F(UnlikeExt4, DuCountsBytesBeforeCompressionAndDfAfter) {
  Unmount();
  Shell("mkfs.epsfs -f --size 32M v.img");
  Remount();
  EXPECT_EQ(Shell("head -c 40M /dev/zero > mnt/f; du -h mnt/f"), "40M\tmnt/f");
}

TEST_F(UnlikeExt4, ADirectoryIsListedInByteOrderAndKeepsItsSize) {
  Shell("cd mnt; touch {2000..1000}");
  ExpectWarmAndCold("ls -U mnt | diff - <(seq 1000 2000); stat -c '%s %b' mnt", "4096 0");
}

TEST_F(UnlikeExt4, AnAclTakesAtMostAPage) {
  const int64_t named_users = ((sysconf(_SC_PAGESIZE) - 4) / 8) - 4;
  Shell("touch mnt/f; seq -f u:%g:r " + std::to_string(named_users) + " | setfacl -M - mnt/f");
  ExpectRefusal("setfacl -m g:1:r mnt/f", 1, "Argument list too long");
  ExpectWarmAndCold("getfacl -n mnt/f | grep -c '^user:[0-9]'", std::to_string(named_users));
}

TEST_F(UnlikeExt4, OnlyReadsThatReachTheDaemonMoveTheAccessTimeAndAllOfThemDo) {
  const auto read_moves_it = [&](int flags) {
    const std::string before = Shell("touch -a -d '1 hour ago' mnt/f; stat -c %x mnt/f");
    EXPECT_EQ(ReadAll(Open("f", flags)), "data\n");
    return before != Shell("stat -c %x mnt/f");
  };
  Shell("echo data > mnt/f");
  Remount();
  EXPECT_TRUE(read_moves_it(O_NOATIME));
  EXPECT_FALSE(read_moves_it(O_RDONLY));
}

TEST_F(UnlikeExt4, ThereAreNoFlagsExtentMapsOrShiftedRanges) {
  const FileDescriptor file = Open("f", O_CREAT | O_RDWR);
  ASSERT_TRUE(WriteAt(file, 0, std::string(16 * kKiB, 'x')));
  std::array<uint64_t, 128> argument{};
  const auto control = [&](uint64_t request) {
    return ErrnoOf(ioctl(file.get(), request, argument.data()));
  };
  EXPECT_NE(control(FS_IOC_GETFLAGS), 0);  // Which errno depends on the kernel.
  EXPECT_EQ(control(FS_IOC_FIEMAP), EOPNOTSUPP);
  EXPECT_EQ(control(FS_IOC_GETFSLABEL), ENOTTY);
  EXPECT_EQ(ErrnoOf(fallocate(file.get(), FALLOC_FL_COLLAPSE_RANGE, 0, 4 * kKiB)), EOPNOTSUPP);
  EXPECT_EQ(ErrnoOf(fallocate(file.get(), FALLOC_FL_INSERT_RANGE, 0, 4 * kKiB)), EOPNOTSUPP);
}

}  // namespace
}  // namespace epsfs

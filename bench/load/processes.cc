#include "bench/load/processes.h"

#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <vector>

#include "bench/load/mounted.h"

namespace epsfs::bench {
namespace {

// The whole life of a child. Its samples go back to the parent through `report`, a file in memory.
[[noreturn]] void WorkAndExit(const std::function<void(Stopwatch&)>& work, Stopwatch watch,
                              const FileDescriptor& report) {
  try {
    work(watch);
    const std::span<const Sample> samples = watch.samples();
    WriteAll(report, {reinterpret_cast<const char*>(samples.data()), samples.size_bytes()});
    _exit(0);
  } catch (const std::exception& failure) {
    fmt::print(stderr, "bench-load: {}\n", failure.what());
    _exit(1);
  }
}

std::vector<Sample> SamplesIn(const FileDescriptor& report) {
  const std::string bytes = ReadWholeFile(fmt::format("/proc/self/fd/{}", report.get()));
  std::vector<Sample> samples(bytes.size() / sizeof(Sample));
  bytes.copy(reinterpret_cast<char*>(samples.data()), samples.size() * sizeof(Sample));
  return samples;
}

}  // namespace

void TimeProcesses(uint64_t count,
                   const std::function<void(uint64_t process, Stopwatch& watch)>& work) {
  Stopwatch watch;
  std::vector<FileDescriptor> reports;
  for (uint64_t process = 0; process < count; ++process) {
    const FileDescriptor& report = reports.emplace_back(memfd_create("samples", MFD_CLOEXEC));
    const pid_t child = report ? fork() : -1;
    if (child < 0) FailErrno("cannot start a process");
    if (child == 0) WorkAndExit([&](Stopwatch& own) { work(process, own); }, watch, report);
  }
  bool failed = false;
  for (int status = 0; wait(&status) > 0;) failed |= status != 0;
  const double seconds = watch.Elapsed();
  if (failed) Fail(EIO, "a process failed");
  for (const FileDescriptor& report : reports) watch.Add(SamplesIn(report));
  watch.Print(seconds);
}

}  // namespace epsfs::bench

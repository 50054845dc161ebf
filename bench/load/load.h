// What the programs that make loads share. Each takes its settings as NAME=NUMBER, and prints as
// JSON the seconds until its changes were durable, and the latencies of its operations.
#pragma once

#include <algorithm>
#include <chrono>
#include <future>
#include <map>
#include <optional>
#include <random>
#include <string>

#include "base/error.h"
#include "base/units.h"
#include "bench/load/latencies.h"

namespace epsfs::bench {

class Settings {
 public:
  explicit Settings(std::span<char*> words) {
    for (const std::string word : words) {
      const size_t equals = word.find('=');
      if (equals == std::string::npos) Fail(EINVAL, "{} is not NAME=NUMBER", word);
      numbers_[word.substr(0, equals)] = std::stoull(word.substr(equals + 1));
    }
  }

  uint64_t operator[](const std::string& name) const {
    const auto found = numbers_.find(name);
    if (found == numbers_.end()) Fail(EINVAL, "{}= is missing", name);
    return found->second;
  }

 private:
  std::map<std::string, uint64_t> numbers_;
};

// Times a load from its construction. Each thread or process has a copy.
class Stopwatch {
 public:
  double Elapsed() const {
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count();
  }

  void Time(const auto& operation) {
    const double begin = Elapsed();
    operation();
    const double end = Elapsed();
    samples_.push_back({.end = end, .latency = end - begin});
  }

  std::span<const Sample> samples() const { return samples_; }
  void Add(std::span<const Sample> more) {
    samples_.insert(samples_.end(), more.begin(), more.end());
  }

  void Print(double seconds) {
    constexpr size_t kWindows = 150;
    if (samples_.empty()) Fail(EINVAL, "there was nothing to do");
    std::string timeline;
    for (const Window& window : Timeline(samples_, kWindows)) {
      timeline += fmt::format("{}[{},{},{}]", timeline.empty() ? "" : ",", window.end,
                              window.finished, window.worst);
    }
    fmt::print(R"({{"seconds":{},"operations":{},"median":{},"p99":{},"p999":{},"worst":{},)"
               R"("timeline":[{}]}})"
               "\n",
               seconds, samples_.size(), Percentile(samples_, 500), Percentile(samples_, 990),
               Percentile(samples_, 999), Percentile(samples_, 1000), timeline);
  }

 private:
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
  std::vector<Sample> samples_;
};

// Files are numbered, and lie `width` to a leaf: a directory two levels down.
inline constexpr uint64_t kFanOut = 128;
inline std::string NameOf(uint64_t number) { return fmt::format("{:03}", number); }
inline std::string BranchOf(uint64_t leaf) { return NameOf(leaf / kFanOut); }
inline std::string PathOf(uint64_t leaf) { return BranchOf(leaf) + "/" + NameOf(leaf % kFanOut); }

// One thread's share of CreateFiles: every `threads`-th leaf.
Stopwatch CreateShare(const auto& target, const Settings& settings, uint64_t thread,
                      Stopwatch watch) {
  const uint64_t files = settings["files"];
  const uint64_t width = settings["width"];
  const uint64_t first = settings["first"];
  std::mt19937_64 random(thread);
  std::vector<uint64_t> noise(DivideUp(settings["bytes"], sizeof(uint64_t)));
  const std::string_view bytes(reinterpret_cast<const char*>(noise.data()), settings["bytes"]);
  for (uint64_t leaf = thread; leaf * width < files; leaf += settings["threads"]) {
    std::optional<decltype(target.EnsureDirectory(""))> directory;
    for (uint64_t i = 0; i < std::min(width, files - (leaf * width)); ++i) {
      std::ranges::generate(noise, std::ref(random));
      watch.Time([&] {
        if (!directory) {
          target.EnsureDirectory(BranchOf(leaf));
          directory = target.EnsureDirectory(PathOf(leaf));
        }
        target.WriteFile(*directory, NameOf(first + i), bytes);
      });
    }
  }
  return watch;
}

// Makes `files` files of `bytes` random bytes. Names within a leaf count from `first`.
void CreateFiles(const auto& target, const Settings& settings) {
  Stopwatch watch;
  std::vector<std::future<Stopwatch>> shares;
  for (uint64_t thread = 0; thread < settings["threads"]; ++thread) {
    shares.push_back(std::async(
        std::launch::async, [&, thread] { return CreateShare(target, settings, thread, watch); }));
  }
  for (const std::future<Stopwatch>& share : shares) share.wait();
  target.Sync();
  const double seconds = watch.Elapsed();
  for (std::future<Stopwatch>& share : shares) watch.Add(share.get().samples());
  watch.Print(seconds);
}

}  // namespace epsfs::bench

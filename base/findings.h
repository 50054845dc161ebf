// The interface through which a check, a scrub or a repair reports its findings and progress.
#pragma once

#include <cstdint>
#include <string_view>

namespace epsfs {

// Need not be thread-safe: only one thread reports at a time.
class Findings {
 public:
  virtual ~Findings() = default;

  // Reports a broken invariant, in one line that says which and where.
  virtual void Problem(std::string_view description) = 0;
  // Reports a problem that has been put right.
  virtual void Corrected(std::string_view description) { Problem(description); }
  // Reports a file that a scrub cannot read in full, or that a repair could not fully restore.
  virtual void Damaged(std::string_view /*path*/, std::string_view /*how*/) {}
  // Reports how far `phase` has come. Each phase chooses its own unit.
  virtual void Progress(std::string_view /*phase*/, uint64_t /*done*/, uint64_t /*total*/) {}
};

// Ignores everything. It suits work that finds no problems, and whose progress nobody watches.
class Unheard final : public Findings {
 public:
  void Problem(std::string_view /*description*/) override {}
};

// Remembers whether there was a problem. Passes progress on, and problems too if `aloud`.
class Verdict final : public Findings {
 public:
  Verdict(Findings& findings, bool aloud) : findings_(findings), aloud_(aloud) {}

  void Problem(std::string_view description) override {
    clean_ = false;
    if (aloud_) findings_.Problem(description);
  }
  void Progress(std::string_view phase, uint64_t done, uint64_t total) override {
    findings_.Progress(phase, done, total);
  }
  bool clean() const { return clean_; }

 private:
  Findings& findings_;
  const bool aloud_;
  bool clean_ = true;
};

}  // namespace epsfs

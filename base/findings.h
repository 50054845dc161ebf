// Where each layer's check sends what it finds.
#pragma once

#include <cstdint>
#include <string_view>

namespace epsfs {

// Called from one thread at a time.
class Findings {
 public:
  virtual ~Findings() = default;

  // One line that names a broken invariant and where it is.
  virtual void Problem(std::string_view description) = 0;
  // The same for a problem that has been put right.
  virtual void Corrected(std::string_view description) { Problem(description); }
  // A file that a scrub cannot read in full, or that a repair has left other than it should be.
  virtual void Damaged(std::string_view /*path*/, std::string_view /*how*/) {}
  // How far `phase` has come, in units of its own choosing.
  virtual void Progress(std::string_view /*phase*/, uint64_t /*done*/, uint64_t /*total*/) {}
};

// For work that finds no problems, and whose progress nobody watches.
class Unheard final : public Findings {
 public:
  void Problem(std::string_view /*description*/) override {}
};

// For a check whose verdict is wanted. It passes progress on, and problems only if `aloud`.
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

// Makes `operator new` fail on demand, for the thread that asks.
#pragma once

#include <cstdint>

namespace epsfs {

// While one exists, the allocation after `successes` more throws std::bad_alloc.
class AllocationFault {
 public:
  enum class Span : uint8_t {
    kOnce,     // Only that allocation fails.
    kLasting,  // So does every later one.
  };
  // While one exists, allocations succeed and are not counted. It is for the test's own code.
  class Exemption {
   public:
    Exemption();
    Exemption(const Exemption&) = delete;
    Exemption& operator=(const Exemption&) = delete;
    ~Exemption();

   private:
    AllocationFault* const suspended_;
  };

  AllocationFault(uint64_t successes, Span span);
  AllocationFault(const AllocationFault&) = delete;
  AllocationFault& operator=(const AllocationFault&) = delete;
  ~AllocationFault();

  bool struck() const { return struck_; }
  // Called for each allocation.
  bool Fails();

 private:
  uint64_t successes_;
  const Span span_;
  bool struck_ = false;
};

}  // namespace epsfs

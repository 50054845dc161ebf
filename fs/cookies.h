// A readdir cookie is the 63-bit number from which the kernel resumes a listing. Entries are listed
// in name order, so resuming needs a name, and a name does not fit. A cookie therefore holds the
// name's first two bytes and 47 bits of its hash, and a table remembers recent names.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <unordered_map>

#include "zones/attributes.h"

namespace epsfs {

inline constexpr uint64_t kDotCookie = 1;
inline constexpr uint64_t kDotDotCookie = 2;

// A name has the same cookie on every mount.
uint64_t CookieOf(std::string_view name);
// What every name with this cookie starts with.
std::string NamePrefixOf(uint64_t cookie);

// Maps cookies to the names that were lately listed or removed. Removed names have a budget of
// their own, since they cannot be found again in the directory. Not thread-safe.
class CookieTable {
 public:
  explicit CookieTable(uint64_t memory_bytes) { SetBudget(memory_bytes); }

  void SetBudget(uint64_t memory_bytes) {
    listed_.SetBudget(memory_bytes / 2);
    removed_.SetBudget(memory_bytes / 2);
  }
  void NoteListed(InodeNumber directory, uint64_t cookie, std::string_view name) {
    listed_.Add(directory, cookie, name);
  }
  void NoteRemoved(InodeNumber directory, std::string_view name) {
    removed_.Add(directory, CookieOf(name), name);
  }
  std::optional<std::string> Find(InodeNumber directory, uint64_t cookie) const;

 private:
  // Remembers names in two halves. When the young half is full, the old half is dropped whole.
  // Every listed name is added, and a listing nearly always resumes after the last of them. So the
  // names have no index, and Find searches those of one directory, the newest first.
  class Recent {
   public:
    void SetBudget(uint64_t memory_bytes);
    // If there is no memory for the name, the name is not remembered.
    void Add(InodeNumber directory, uint64_t cookie, std::string_view name) noexcept;
    std::optional<std::string> Find(InodeNumber directory, uint64_t cookie) const;

   private:
    struct Half {
      // For each directory, a list of: the name, its cookie, and a byte with the name's length.
      std::unordered_map<InodeNumber, std::string> lists;
      uint64_t bytes = 0;
    };

    uint64_t half_bytes_ = 0;
    Half young_;
    Half old_;
  };

  Recent listed_;
  Recent removed_;
};

}  // namespace epsfs

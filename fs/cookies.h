// A readdir cookie is the 63-bit number from which the kernel resumes a listing. Entries are listed
// in name order, so resuming needs a name, and a name does not fit. A cookie therefore holds the
// name's first two bytes and 47 bits of its hash, and a table remembers recent names.
#pragma once

#include <boost/container_hash/hash.hpp>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_map>
#include <utility>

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
    listed_.Add({directory, cookie}, name);
  }
  void NoteRemoved(InodeNumber directory, std::string_view name) {
    removed_.Add({directory, CookieOf(name)}, name);
  }
  std::optional<std::string> Find(InodeNumber directory, uint64_t cookie) const;

 private:
  using Key = std::pair<InodeNumber, uint64_t>;

  // Remembers names in two halves. When the young half is full, the old half is dropped whole.
  class Recent {
   public:
    void SetBudget(uint64_t memory_bytes);
    // If there is no memory for the name, the name is not remembered.
    void Add(Key key, std::string_view name) noexcept;
    std::optional<std::string> Find(Key key) const;

   private:
    struct Half {
      std::unordered_map<Key, size_t, boost::hash<Key>> offsets;
      std::string names;  // Each followed by a NUL.
    };

    uint64_t half_bytes_ = 0;
    Half young_;
    Half old_;
  };

  Recent listed_;
  Recent removed_;
};

}  // namespace epsfs

// Readdir cookies. Entries are listed in name order, and a name does not fit in a cookie: so a
// cookie is the name's first two bytes and 47 bits of its hash, and a table remembers the rest.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <unordered_map>
#include <utility>

#include "zones/attributes.h"

namespace epsfs {

inline constexpr uint64_t kDotCookie = 1;
inline constexpr uint64_t kDotDotCookie = 2;

// The same on every mount.
uint64_t CookieOf(std::string_view name);
// What every name with this cookie starts with.
std::string NamePrefixOf(uint64_t cookie);

// The names that were lately listed or removed. They are kept apart because a name that is only
// forgotten can be found again in its directory, and a removed one cannot. Not thread-safe.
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
  struct KeyHash {  // A cookie is a hash already.
    size_t operator()(const Key& key) const noexcept { return Raw(key.first) ^ key.second; }
  };

  // Two generations: when the young one is full, the old one is dropped whole.
  class Recent {
   public:
    void SetBudget(uint64_t memory_bytes);
    // Without memory for the name, it is forgotten at once.
    void Add(Key key, std::string_view name) noexcept;
    std::optional<std::string> Find(Key key) const;

   private:
    struct Half {
      std::unordered_map<Key, size_t, KeyHash> offsets;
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

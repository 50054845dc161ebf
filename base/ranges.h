// Loops over a range that the standard library has no short form of.
#pragma once

#include <cstdint>
#include <functional>
#include <vector>

namespace epsfs {

// For example, Sum(extents, &Extent::bytes).
uint64_t Sum(const auto& items, const auto& amount_of) {
  uint64_t sum = 0;
  for (const auto& item : items) sum += std::invoke(amount_of, item);
  return sum;
}

template <typename Range>
auto AddressesOf(const Range& items) {
  std::vector<const typename Range::value_type*> addresses;
  for (const auto& item : items) addresses.push_back(&item);
  return addresses;
}

}  // namespace epsfs

// An array that starts on a cache line, so that no vector of its lanes lies across two.
#pragma once

#include <cstddef>
#include <new>
#include <vector>

namespace epiuq {

template <class Item>
struct CacheLineAllocator {
  using value_type = Item;  // NOLINT(readability-identifier-naming)
  static constexpr std::align_val_t kAlignment{64};

  CacheLineAllocator() = default;
  template <class Other>
  explicit CacheLineAllocator(const CacheLineAllocator<Other>&) {}

  Item* allocate(std::size_t count) {
    return static_cast<Item*>(::operator new(count * sizeof(Item), kAlignment));
  }
  void deallocate(Item* items, std::size_t) { ::operator delete(items, kAlignment); }
  bool operator==(const CacheLineAllocator&) const = default;
};

using AlignedNumbers = std::vector<double, CacheLineAllocator<double>>;

}  // namespace epiuq

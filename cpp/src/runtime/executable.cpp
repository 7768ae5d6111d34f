#include "runtime/executable.hpp"

#include <algorithm>

#ifndef _WIN32
#include <sys/mman.h>
#endif

namespace epiuq {

std::shared_ptr<std::uint8_t> executable_copy(
    [[maybe_unused]] std::span<const std::uint8_t> bytes) {
#ifndef _WIN32
  const std::size_t size = bytes.size();
  void* const pages = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
  if (pages == MAP_FAILED) return nullptr;
  std::shared_ptr<std::uint8_t> copy(static_cast<std::uint8_t*>(pages),
                                     [size](void* own) { munmap(own, size); });
  std::ranges::copy(bytes, copy.get());
  if (mprotect(pages, size, PROT_READ | PROT_EXEC) == 0) return copy;
#endif
  return nullptr;
}

}  // namespace epiuq

#pragma once

#include <cstddef>
#include <memory>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace handoff::detail {

/// A hint only, and only for the huge pages that lie wholly inside the block.
inline void ask_for_huge_pages([[maybe_unused]] void* block, [[maybe_unused]] std::size_t bytes) {
#ifdef MADV_HUGEPAGE
  constexpr std::size_t page = std::size_t{2} << 20U;
  if (bytes >= 2 * page && std::align(page, page, block, bytes) != nullptr) {
    ::madvise(block, bytes - (bytes % page), MADV_HUGEPAGE);
  }
#endif
}

/// The standard allocator, with huge pages for large blocks. A table touches its pages at random,
/// so with small ones it spends much of its time on page faults and address translation.
template <class T>
struct HugePageAllocator : std::allocator<T> {
  using std::allocator<T>::allocator;

  [[nodiscard]] T* allocate(std::size_t count) {
    T* block = std::allocator<T>::allocate(count);
    ask_for_huge_pages(block, count * sizeof(T));
    return block;
  }
};

}  // namespace handoff::detail

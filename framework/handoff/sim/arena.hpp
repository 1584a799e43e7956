#pragma once

#include <algorithm>
#include <cstddef>
#include <handoff/core/huge_pages.hpp>
#include <memory>
#include <memory_resource>
#include <new>
#include <utility>
#include <vector>

namespace handoff::detail {

inline constexpr std::size_t cache_line_bytes = 64;

/// Has the processor start to fetch the members of an object, from `first` to `last`.
[[gnu::always_inline]] inline void prefetch(const auto& first, const auto& last) {
  const auto* begin = reinterpret_cast<const char*>(std::addressof(first));
  const auto* end = reinterpret_cast<const char*>(std::addressof(last) + 1);
#pragma GCC unroll 16
  for (std::ptrdiff_t at = 0; at < end - begin; at += cache_line_bytes)
    __builtin_prefetch(begin + at);
  __builtin_prefetch(end - 1);
}

/// Memory for a run's processes. They take turns at random, so a large run needs huge pages, or it
/// spends a third of its time on address translation.
class Arena {
 public:
  /// Ends an object's life, and leaves its block to the arena.
  struct Destroy {
    void operator()(auto* object) const { std::destroy_at(object); }
  };

  /// For what lasts as long as the arena.
  std::pmr::memory_resource* lasting() { return &memory_; }

  /// A block of `bytes`, which must be the same at each call, holds the object.
  template <class T>
  std::unique_ptr<T, Destroy> make(std::size_t bytes, auto&&... arguments) {
    if (free_.empty())
      free_.push_back(memory_.allocate(bytes, std::max(cache_line_bytes, alignof(T))));
    T* made = new (free_.back()) T(std::forward<decltype(arguments)>(arguments)...);
    free_.pop_back();
    return std::unique_ptr<T, Destroy>(made);
  }

  template <class Base>
  void recycle(std::unique_ptr<Base, Destroy>& object) {
    free_.push_back(dynamic_cast<void*>(object.get()));
    object.reset();
  }

 private:
  class HugePages final : public std::pmr::memory_resource {
    void* do_allocate(std::size_t bytes, std::size_t alignment) override {
      void* block = std::pmr::new_delete_resource()->allocate(bytes, alignment);
      ask_for_huge_pages(block, bytes);
      return block;
    }

    void do_deallocate(void* block, std::size_t bytes, std::size_t alignment) override {
      std::pmr::new_delete_resource()->deallocate(block, bytes, alignment);
    }

    [[nodiscard]] bool do_is_equal(const memory_resource& other) const noexcept override {
      return this == &other;
    }
  };

  HugePages pages_;
  std::pmr::monotonic_buffer_resource memory_{&pages_};
  std::vector<void*> free_;
};

}  // namespace handoff::detail

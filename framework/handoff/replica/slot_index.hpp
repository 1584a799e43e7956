#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <handoff/replica/token.hpp>
#include <memory>
#include <utility>

namespace handoff::detail {

using Slot = std::pair<const Id, Clocks>;

/// Finds a slot by its dck, which no other slot has. It is a cache in front of the table of slots:
/// a ring of pointers, in which a later slot may take an earlier one's place.
///
/// Tokens come back in about the order in which their slots were opened, so the ring is read in
/// about that order too, where the table costs a hash and two cache misses. An outsider chooses no
/// dck, and can at worst cause a miss.
class SlotIndex {
 public:
  SlotIndex() = default;

  // A copy belongs to another table, so it starts empty.
  SlotIndex(const SlotIndex& /*other*/) noexcept {}
  SlotIndex(SlotIndex&& other) noexcept { other.clear(); }
  SlotIndex& operator=(const SlotIndex& other) noexcept {
    if (this != &other) clear();
    return *this;
  }
  SlotIndex& operator=(SlotIndex&& other) noexcept {
    clear();
    other.clear();
    return *this;
  }
  ~SlotIndex() = default;

  /// The slot for `src`, if it is in the place of this number.
  [[nodiscard]] Slot* find(const Id& src, std::uint64_t dck) const {
    Slot* slot = ring_ ? ring_[dck & mask_] : nullptr;
    if (slot == nullptr || slot->first != src) [[unlikely]] {
      return nullptr;
    }
    return slot;
  }

  /// Follows a slot, one of `count`, that is about to take the number `dck`.
  void renumber(Slot& slot, std::uint64_t dck, std::size_t count) {
    if (mask_ < count) [[unlikely]] {
      grow(count);
    }
    remove(slot);
    ring_[dck & mask_] = &slot;
  }

  /// Call this before the table drops the slot.
  void remove(const Slot& slot) {
    if (!ring_) return;
    Slot*& held = ring_[slot.second.dck & mask_];
    if (held == &slot) [[likely]] {
      held = nullptr;
    }
  }

 private:
  using Ring = Slot*[];  // NOLINT(*-avoid-c-arrays): a vector would make every client larger

  [[gnu::cold, gnu::noinline]] void grow(std::size_t count) {
    const std::size_t size = std::bit_ceil(count + 1);
    ring_ = std::make_unique<Ring>(size);
    mask_ = size - 1;
  }

  void clear() noexcept {
    ring_.reset();
    mask_ = 0;
  }

  std::unique_ptr<Ring> ring_;
  std::size_t mask_ = 0;  // one less than the size, which is a power of two
};

}  // namespace handoff::detail

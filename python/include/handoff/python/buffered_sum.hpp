#pragma once

#include <algorithm>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <handoff/algebra/erased_monoid.hpp>
#include <handoff/node/leaves.hpp>
#include <string_view>

namespace handoff::python {

/// Upper bounds of what an update takes under a node's two limits.
struct Footprint {
  std::size_t bytes = 0;  ///< as encoded
  std::size_t path = 0;   ///< of its longest leaf

  /// A value of fixed size is not measured. As varints its numbers may take more than in memory.
  template <HandoffMonoid M>
  static std::size_t bytes_of(const M& monoid, const Value<M>& x) {
    const std::size_t fixed = handoff::fixed_size(monoid);
    return fixed != 0 ? 2 * fixed : handoff::detail::encoded_bytes(monoid, x);
  }

  /// Of a value that may lie within another. Zero takes nothing.
  template <HandoffMonoid M>
  static Footprint of_part(const M& monoid, const Value<M>& x) {
    if (handoff::is_zero(monoid, x)) return {};
    Footprint result{.bytes = 1 + bytes_of(monoid, x), .path = 0};
    if constexpr (KeyedMonoid<M>) {
      LeafWalk walk(
          [&](std::string_view leaf) { result.path = std::max(result.path, leaf.size()); });
      monoid.leaves(x, walk);
    }
    return result;
  }
};

/// The sum of the updates that a client has taken, and its node has yet to get.
///
/// It takes only what the node is sure to take. Its monoid is infallible and runs no Python code,
/// so the GIL is its lock. This passes between modules: to change it, raise `abi_revision`.
struct BufferedSum {
  /// A larger update is not worth adding twice.
  static constexpr std::size_t max_update_bytes = std::size_t{1} << 16U;

  AnyValue value;
  bool used = false;
  std::size_t room = 0;  ///< 0 when it takes nothing
  std::size_t max_key_bytes = 0;
  const std::uint64_t* forks = nullptr;  ///< rises in a forked child
  std::uint64_t own_forks = 0;

  /// Whether it is a copy of a parent process's.
  [[nodiscard]] bool is_inherited() const { return *forks != own_forks; }

  // A forked child must not add to its parent's updates, even if Python's fork hooks did not run.
  [[nodiscard]] bool is_open() const { return room > 0 && !is_inherited(); }

  /// If this is true, add the update to `value` before any Python code runs.
  [[nodiscard]] bool admit(Footprint update) {
    if (update.bytes >= std::min(room, max_update_bytes) || is_inherited() ||
        (max_key_bytes != 0 && update.path > max_key_bytes)) {
      return false;
    }
    room -= update.bytes;
    used = true;
    return true;
  }

  /// Adds a valid update, or declines. `monoid` is the client's, erased or not.
  template <HandoffMonoid M>
  [[nodiscard]] bool offer(const M& monoid, const Value<M>& delta) {
    if (room == 0 || handoff::detail::has_long_key(monoid, delta, max_key_bytes) ||
        !admit({.bytes = Footprint::bytes_of(monoid, delta), .path = 0})) {
      return false;
    }
    if constexpr (std::same_as<Value<M>, AnyValue>) {
      monoid.plus(value, delta);
    } else {
      monoid.plus(value.as<Value<M>>(), delta);
    }
    return true;
  }
};

}  // namespace handoff::python

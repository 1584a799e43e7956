#pragma once

#include <algorithm>
#include <cstddef>
#include <handoff/algebra/scope.hpp>
#include <handoff/codec/value.hpp>
#include <optional>
#include <string>
#include <string_view>

// A value as the leaves that a node stores and sends. If the monoid is not keyed, the whole value
// is one leaf at the empty path, so the rest of the node treats both kinds alike.

namespace handoff::detail {

/// Copies the leaf at `path`. False if `from` has none there.
template <HandoffMonoid M>
bool take_leaf(const M& monoid, Value<M>& into, const Value<M>& from, std::string_view path) {
  if (handoff::is_keyed(monoid)) return handoff::copy_leaf(monoid, into, from, path);
  into = from;
  return !handoff::is_zero(monoid, from);
}

template <HandoffMonoid M>
std::optional<Value<M>> leaf_at(const M& monoid, const Value<M>& x, std::string_view path) {
  std::optional<Value<M>> leaf(monoid.zero());
  if (!take_leaf(monoid, *leaf, x, path)) leaf.reset();
  return leaf;
}

/// Visits the paths in scope at which `part` may differ from `whole`.
template <HandoffMonoid M, class Visit>
void changed_leaves(const M& monoid, const Value<M>& whole, const Value<M>& part,
                    const Scope<M>& scope, const Visit& visit) {
  if (scope.keyed()) {
    for (const std::string& path : scope.paths()) visit(std::string_view(path));
  } else if (!handoff::equal(monoid, whole, part)) {
    visit(std::string_view());
  }
}

template <HandoffMonoid M>
std::size_t count_leaves(const M& monoid, const Value<M>& x) {
  if (!handoff::is_keyed(monoid)) return handoff::is_zero(monoid, x) ? 0 : 1;
  std::size_t count = 0;
  LeafWalk walk([&](std::string_view /*path*/) { ++count; });
  handoff::leaves(monoid, x, walk);
  return count;
}

template <HandoffMonoid M>
bool has_long_key(const M& monoid, const Value<M>& x, std::size_t max_key_bytes) {
  if (max_key_bytes == 0 || !handoff::is_keyed(monoid)) return false;
  bool found = false;
  LeafWalk walk([&](std::string_view path) { found = found || path.size() > max_key_bytes; });
  handoff::leaves(monoid, x, walk);
  return found;
}

inline std::string long_key_error(std::size_t max_key_bytes) {
  return "a key is too long: with those around it, it must take under " +
         std::to_string(max_key_bytes) + " bytes";
}

template <HandoffMonoid M>
std::size_t encoded_bytes(const M& monoid, const Value<M>& x) {
  if (handoff::is_fixed_size(monoid)) return handoff::fixed_size(monoid);
  std::string bytes;
  OutputArchive archive(bytes, /*only_measured=*/true);
  handoff::save_value(monoid, archive, x);
  return bytes.size();
}

/// What is left of a page. The first item always fits, however large.
class PageRoom {
 public:
  explicit PageRoom(std::size_t bytes) : left_(bytes), skips_left_((bytes / 16) + 1) {}

  /// Passes over an item. False after many, so that one page cannot cost a walk of a whole log.
  bool skip() { return skips_left_-- > 0; }

  bool take(std::size_t bytes) {
    if (bytes > left_ && used_) return false;
    left_ -= std::min(bytes, left_);
    used_ = true;
    return true;
  }

 private:
  std::size_t left_;
  std::size_t skips_left_;
  bool used_ = false;
};

}  // namespace handoff::detail

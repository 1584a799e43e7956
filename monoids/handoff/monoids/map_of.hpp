#pragma once

#include <algorithm>
#include <boost/container/small_vector.hpp>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <handoff/algebra/expiring.hpp>
#include <handoff/algebra/keyed.hpp>
#include <handoff/algebra/minus.hpp>
#include <handoff/algebra/show.hpp>
#include <handoff/algebra/timed.hpp>
#include <handoff/algebra/whole.hpp>
#include <handoff/codec/value.hpp>
#include <handoff/core/table.hpp>
#include <handoff/core/text.hpp>
#include <handoff/monoids/detail/keys.hpp>
#include <handoff/monoids/detail/parts.hpp>
#include <handoff/monoids/detail/rewrite.hpp>
#include <map>
#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

namespace handoff {

/// Maps from keys to values of another monoid, combined key by key.
///
/// `Key` is a std::string of UTF-8, a KeyBytes, an integer, or a std::tuple of those. A value holds
/// each key as a string: see key_type.hpp. With KeyType for `Key`, the constructor is told the
/// type, and the other members take and give those strings.
///
/// An absent key stands for zero, and no result holds a zero entry. Each operation costs in
/// proportion to its second argument. Monotone if `Inner` is.
template <HandoffMonoid Inner, class Key = std::string>
class MapOf {
  using Keys = detail::Keys<Key>;
  using KeyArgument = typename Keys::Argument;

 public:
  using value_type = Table<std::string, Value<Inner>>;
  using validated_by_load = MapOf;
  using absorbing = MapOf;

  MapOf() = default;
  explicit MapOf(Inner inner) : inner_(std::move(inner)) {}
  MapOf(Inner inner, KeyType type)
    requires std::same_as<Key, KeyType>
      : inner_(std::move(inner)), keys_{{}, std::move(type)} {}

  [[nodiscard]] const Inner& inner() const { return inner_; }
  [[nodiscard]] const KeyType& key_type() const { return keys_.type(); }

  /// The string that a value holds for a key, and the reverse. An integer that `Key` cannot hold
  /// throws, as it does for a Whole.
  static std::string encode_key(const KeyArgument& key) { return std::string(Keys::encode(key)); }
  static auto decode_key(std::string_view held) { return Keys::decode(held); }

  /// These keys, for a read.
  static Selection select(const std::vector<KeyArgument>& keys) {
    Selection selection;
    for (const KeyArgument& key : keys) selection.keys.push_back(encode_key(key));
    return selection;
  }

  /// The tuple keys whose first parts are these, for a read.
  template <class... First>
  static Selection select_prefix(const First&... first) {
    return {.keys = {}, .prefixes = {Keys::first_parts(first...)}};
  }

  static constexpr std::string_view name() { return "map"; }
  [[nodiscard]] std::string params() const {
    return handoff::signature(inner_) + (key_type().is_plain() ? "" : ";key=" + key_type().name());
  }
  [[nodiscard]] bool monotone() const { return handoff::is_monotone(inner_); }
  [[nodiscard]] bool infallible() const { return handoff::is_infallible(inner_); }
  [[nodiscard]] bool timed() const { return handoff::is_timed(inner_); }
  [[nodiscard]] bool subtracts() const { return handoff::subtracts(inner_); }

  static value_type zero() { return {}; }
  static bool is_zero(const value_type& x) { return x.empty(); }

  void plus(value_type& x, const value_type& y) const {
    combine(x, y, [this](Value<Inner>& a, const Value<Inner>& b) { inner_.plus(a, b); });
  }

  /// plus, which keeps the larger of the two tables and adds the other to it.
  void absorb(value_type& x, value_type& y) const {
    if (y.size() > x.size()) {
      drop_zeros(y);
      x.swap(y);
    }
    plus(x, y);
  }

  void join(value_type& x, const value_type& y) const {
    combine(x, y, [this](Value<Inner>& a, const Value<Inner>& b) { inner_.join(a, b); });
  }

  void minus(value_type& x, const value_type& y) const
    requires Subtractable<Inner>
  {
    for (const auto& [key, value] : y) {
      const auto entry = find(x, key);
      if (entry == x.end()) continue;
      inner_.minus(entry->second, value);
      if (handoff::is_zero(inner_, entry->second)) x.erase(entry);
    }
  }

  void pool(value_type& x, const value_type& y) const
    requires detail::HasPool<Inner>
  {
    combine(x, y, [this](Value<Inner>& a, const Value<Inner>& b) { inner_.pool(a, b); });
  }

  void retime(value_type& x, Retiming& how) const
    requires TimedMonoid<Inner>
  {
    detail::retime_entries(inner_, x, how);
  }

  [[nodiscard]] bool equal(const value_type& x, const value_type& y) const {
    return x.size() == y.size() && std::ranges::all_of(x, [&](const auto& entry) {
             const auto other = y.find(entry.first);
             return other != y.end() && handoff::equal(inner_, entry.second, other->second);
           });
  }

  void validate(const value_type& x) const {
    for (const auto& [key, value] : x) {
      validate_key(key);
      handoff::validate(inner_, value);
    }
  }

  /// The map with one entry.
  [[nodiscard]] value_type single(const KeyArgument& key, Checked<Inner> given) const {
    return entry_of(encode_key(key), std::move(given));
  }

  /// One observation, in the terms of the inner monoid's `of`, under one key.
  template <class... Observation>
  [[nodiscard]] value_type of(const KeyArgument& key, Observation&&... observation) const {
    return single(key, detail::part_of(inner_, std::forward<Observation>(observation)...));
  }

  /// The value under `key`, or zero.
  [[nodiscard]] Value<Inner> at(const value_type& x, const KeyArgument& key) const {
    const auto entry = x.find(Keys::encode(key));
    return entry == x.end() ? inner_.zero() : entry->second;
  }

  /// The inner monoid's read of each entry, by ascending key. One that holds only the heads of
  /// windows with a step is left out.
  [[nodiscard]] auto read(const value_type& x) const {
    using Result = decltype(detail::read_part(inner_, inner_.zero()));
    std::map<typename Keys::Decoded, Result, std::less<>> result;
    for (const auto& [key, value] : x) {
      if (handoff::is_spent(inner_, value)) continue;
      result.emplace(decode_key(key), detail::read_part(inner_, value));
    }
    return result;
  }

  /// Few keys, so that samples meet.
  [[nodiscard]] value_type sample(Random& random) const
    requires detail::SampledPart<Inner>
  {
    const KeyType& type = key_type();
    std::string key;
    for (std::size_t index = 0; index < type.parts().size(); ++index) {
      const std::uint64_t number = random.below(1 + random.below(type.is_tuple() ? 3 : 8));
      if (type.parts()[index] == KeyPart::integer) {
        KeyType::append(key, number);
      } else {
        type.append(key, index, "key" + std::to_string(number));
      }
    }
    return entry_of(std::move(key), inner_.sample(random));
  }

  [[nodiscard]] std::string show(const value_type& x) const {
    const auto show_entry = [this](const auto* entry) {
      return key_type().show(entry->first) + ": " + handoff::show(inner_, entry->second);
    };
    return '{' + detail::list_text(sorted(x), show_entry) + '}';
  }

  void lay_out(Layout& layout) const { layout.as_container(*this, &detail::rewrite_map); }

  void save(OutputArchive& archive, const value_type& x) const {
    const auto save_entry = [&](const auto& entry) {
      archive(entry.first);
      handoff::save_value(inner_, archive, entry.second);
    };
    archive.varint(x.size());
    if (x.size() < 2 || archive.only_measured()) {
      for (const auto& entry : x) save_entry(entry);
    } else {
      for (const auto* entry : sorted(x)) save_entry(*entry);
    }
  }

  void load(InputArchive& archive, value_type& x) const {
    // The count may be forged, so reserve only what the remaining bytes could plausibly hold.
    constexpr std::size_t usual_entry_bytes = 8;
    const std::size_t count = archive.length();
    if (count > 1) x.reserve(std::min(count, archive.remaining() / usual_entry_bytes));
    std::string_view previous;
    for (std::size_t n = count; n > 0; --n) {
      const std::string_view key = archive.raw(archive.length());
      if (!x.empty() && key <= previous) InputArchive::fail("keys are repeated or out of order");
      validate_key(key);
      Value<Inner> value = handoff::load_value(inner_, archive);
      if (handoff::is_zero(inner_, value)) InputArchive::fail("a map has a zero entry");
      x.emplace(key, std::move(value));
      previous = key;
    }
  }

  void leaves(const value_type& x, LeafWalk& walk) const {
    const auto visit = [&](const auto& entry) { entry_leaves(entry, walk); };
    const auto visit_selected = [&](const Selection* selection) {
      if (selection == nullptr || !selection->prefixes.empty()) {
        for (const auto& entry : x) {
          if (selection == nullptr || selection->has_prefix_of(entry.first)) visit(entry);
        }
      }
      if (selection == nullptr) return;
      for (const std::string& key : selection->keys) {
        const auto entry = x.find(key);
        if (entry != x.end() && !selection->has_prefix_of(key)) visit(*entry);
      }
    };
    walk.select(visit_selected, /*by_text=*/true);
  }

  /// The leaves under one entry of a value.
  void entry_leaves(const typename value_type::value_type& entry, LeafWalk& walk) const {
    walk.descend(entry.first, [&] {
      walk.descend({&key_end, 1}, [&] { handoff::leaves(inner_, entry.second, walk); });
    });
  }

  [[nodiscard]] bool expires() const { return handoff::expires(inner_); }

  void expiring(const value_type& x, const value_type& y, LeafWalk& walk) const {
    for (const auto& entry : y) {
      const auto held = find(x, entry.first);
      if (held == x.end()) continue;
      walk.descend(entry.first, [&] {
        walk.descend({&key_end, 1},
                     [&] { handoff::expiring(inner_, held->second, entry.second, walk); });
      });
    }
  }

  void drop_expired(value_type& x, const value_type& y) const {
    detail::drop_expired_in_entries(inner_, x, y);
  }

  bool copy_leaf(value_type& into, const value_type& from, std::string_view path) const {
    const auto [key, rest] = split(path);
    const auto source = find(from, key);
    if (source == from.end()) return false;
    const auto target = find(into, key);
    if (target != into.end()) {
      return handoff::copy_leaf(inner_, target->second, source->second, rest);
    }
    Value<Inner> value = inner_.zero();
    const bool found = handoff::copy_leaf(inner_, value, source->second, rest);
    if (found || !handoff::is_zero(inner_, value)) into.emplace(key, std::move(value));
    return found;
  }

  void move_leaf(value_type& into, value_type& from, std::string_view path) const {
    const auto [key, rest] = split(path);
    const auto source = find(from, key);
    if (source == from.end()) return;
    const auto target = find(into, key);
    if (target != into.end()) {
      handoff::move_leaf(inner_, target->second, source->second, rest);
    } else {
      // A new entry moves whole, which needs no call to the inner monoid.
      into.emplace(key, std::move(source->second));
      from.erase(source);
    }
  }

 private:
  // Ends a key in a path. No key holds this byte.
  static constexpr char key_end = '\xff';

  void validate_key(std::string_view key) const {
    if constexpr (std::same_as<Key, std::string>) {
      KeyType::validate_plain(key);
    } else {
      key_type().validate(key);
    }
  }

  [[nodiscard]] value_type entry_of(std::string held, Value<Inner> value) const {
    value_type x;
    if (!handoff::is_zero(inner_, value)) x.insert(std::pair(std::move(held), std::move(value)));
    return x;
  }

  static std::pair<std::string_view, std::string_view> split(std::string_view path) {
    const std::size_t end = path.find(key_end);
    return {path.substr(0, end), path.substr(end + 1)};
  }

  /// The engine looks into many empty maps, for which a key need not be hashed.
  template <class Map>
  static auto find(Map& x, std::string_view key) {
    return x.empty() ? x.end() : x.find(key);
  }

  /// x = 0 ⊕ x, in place. A caller's value may hold zero entries, at any depth.
  void drop_zeros(value_type& x) const {
    for (auto next = x.begin(); next != x.end();) {
      const auto entry = next++;
      if constexpr (!std::is_trivially_copyable_v<Value<Inner>>) {
        Value<Inner> given = std::exchange(entry->second, inner_.zero());
        handoff::absorb(inner_, entry->second, given);
      }
      if (handoff::is_zero(inner_, entry->second)) x.erase(entry);
    }
  }

  template <class Operation>
  void combine(value_type& x, const value_type& y, const Operation& operation) const {
    if constexpr (std::is_trivially_copyable_v<Value<Inner>>) {
      // 0 ⊕ y and 0 ⊔ y are y, and to copy a table hashes no key.
      const auto is_zero_entry = [this](const auto& entry) {
        return handoff::is_zero(inner_, entry.second);
      };
      if (x.empty() && std::ranges::none_of(y, is_zero_entry)) {
        x = y;
        return;
      }
    }
    boost::container::small_vector<const typename value_type::value_type*, 8> absent;
    for (const auto& source : y) {
      const auto entry = find(x, source.first);
      if (entry != x.end()) {
        operation(entry->second, source.second);
      } else {
        absent.push_back(&source);
      }
    }
    make_room(x, absent.size());
    for (const auto* source : absent) {
      // Not a copy: a caller's value may hold zero entries, at any depth.
      Value<Inner> fresh = inner_.zero();
      operation(fresh, source->second);
      if (!handoff::is_zero(inner_, fresh)) x.emplace(source->first, std::move(fresh));
    }
  }

  [[no_unique_address]] Inner inner_;
  [[no_unique_address]] Keys keys_;
};

/// A MapOf `inner`. Unlike the constructor it never copies: map_of(map_of(m)) is a map of maps.
template <HandoffMonoid Inner>
MapOf<Inner> map_of(Inner inner) {
  return MapOf<Inner>(std::move(inner));
}

/// The same with another type of key: map_by<std::int64_t>(Count()).
template <class Key, HandoffMonoid Inner>
MapOf<Inner, Key> map_by(Inner inner) {
  return MapOf<Inner, Key>(std::move(inner));
}

}  // namespace handoff

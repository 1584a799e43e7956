#pragma once

#include <cstddef>
#include <cstdint>
#include <handoff/codec/value.hpp>
#include <handoff/replica/state.hpp>
#include <optional>
#include <tuple>
#include <utility>
#include <vector>

namespace handoff::detail {

/// Starts the section that ends a state or a message if its node has parked slots.
inline constexpr char parking_mark = 'p';

inline bool has_parking_section(InputArchive& archive) {
  if (archive.remaining() == 0) return false;
  if (archive.read<char>() != parking_mark) InputArchive::fail("some are left over in the body");
  return true;
}

/// Call this once all slots are back. Throws unless each parked one was opened, and has no name.
template <HandoffMonoid M>
void check_parked(const State<M>& state) {
  if (state.parked.empty()) return;
  bool fits = state.parked.back() < state.dck;
  for (const auto& [src, clocks] : state.slots) fits = fits && !state.parked.contains(clocks.dck);
  if (!fits) InputArchive::fail("a parked slot contradicts the rest of the state");
}

// These put one stored entry back, and throw if no replica in this state can have held it.

template <HandoffMonoid M>
void restore_slot(State<M>& state, const Id& src, Clocks clocks) {
  if (src == state.id || clocks.dck >= state.dck ||
      !state.slots.try_emplace(src, Clocks(clocks)).second) {
    InputArchive::fail("the slot for " + src.quoted() + " contradicts the rest of the state");
  }
}

template <HandoffMonoid M>
void restore_token(State<M>& state, Token<Value<M>> token) {
  const bool own = token.src == state.id;
  if (token.dst == state.id || token.dst == token.src ||
      state.token_for(token.src, token.dst) != nullptr ||
      (own && (state.tier == 0 || token.clocks.sck >= state.sck))) {
    InputArchive::fail("a token from " + token.src.quoted() + " contradicts the rest of the state");
  }
  if (own) {
    state.tokens.put_own(std::move(token));
  } else {
    state.tokens.put_cached(std::move(token));
  }
}

template <HandoffMonoid M>
void save_state(OutputArchive& archive, const State<M>& state) {
  archive(state.id, state.tier, state.sck, state.dck);
  handoff::save_value(state.monoid, archive, state.val);
  handoff::save_value(state.monoid, archive, state.below);
  handoff::save_value(state.monoid, archive, state.own);
  archive.varint(state.roots.size());
  for (const auto& [root, value] : state.roots) {
    archive(root);
    handoff::save_value(state.monoid, archive, value);
  }
  archive.varint(state.slots.size());
  for (const auto* slot : sorted(state.slots)) archive(slot->first, slot->second);
  archive.varint(state.tokens.size());
  state.tokens.for_each([&](const auto& token) {
    archive(token.src, token.dst, token.clocks);
    handoff::save_value(state.monoid, archive, token.value);
  });
  if (state.parked.empty()) return;
  archive(parking_mark, state.parked.size());
  std::uint64_t next = 0;
  for (const std::uint64_t dck : state.parked.numbers())
    archive(dck - std::exchange(next, dck + 1));
}

/// Demands that a list's keys ascend, so that a state has one encoding.
template <class Key>
void require_ascending(std::optional<Key>& last, Key key) {
  if (last && !(*last < key)) InputArchive::fail("entries are repeated or out of order");
  last = std::move(key);
}

inline NumberSet load_parked(InputArchive& archive) {
  std::vector<std::uint64_t> numbers(archive.length());
  if (numbers.empty()) InputArchive::fail("an announced list is empty");
  std::optional<std::uint64_t> last;
  for (std::uint64_t& dck : numbers) {
    dck = archive.varint() + (last ? *last + 1 : 0);
    require_ascending(last, dck);
  }
  NumberSet parked;
  parked.insert(numbers, [](std::uint64_t /*block*/) {});
  return parked;
}

template <HandoffMonoid M>
State<M> load_state(InputArchive& archive, const M& monoid) {
  Id id = archive.read<Id>();
  State<M> state(monoid, std::move(id), archive.read<Tier>());
  archive(state.sck, state.dck);
  state.val = handoff::load_value(monoid, archive);
  state.below = handoff::load_value(monoid, archive);
  state.own = handoff::load_value(monoid, archive);
  std::optional<Id> last_root;
  for (std::size_t n = archive.length(); n > 0; --n) {
    const Id root = archive.read<Id>();
    require_ascending(last_root, root);
    Value<M> value = handoff::load_value(monoid, archive);
    if (state.tier != 0 || root == state.id || handoff::is_zero(monoid, value)) {
      InputArchive::fail("the entry for root " + root.quoted() + " contradicts the state");
    }
    state.roots.try_emplace(root, std::move(value));
  }
  std::optional<Id> last_slot;
  for (std::size_t n = archive.length(); n > 0; --n) {
    const Id src = archive.read<Id>();
    require_ascending(last_slot, src);
    restore_slot(state, src, archive.read<Clocks>());
  }
  std::optional<std::tuple<bool, Id, Id>> last_token;
  for (std::size_t n = archive.length(); n > 0; --n) {
    Token<Value<M>> token{archive.read<Id>(), archive.read<Id>(), archive.read<Clocks>(),
                          handoff::load_value(monoid, archive)};
    require_ascending(last_token, {token.src != state.id, token.dst, token.src});
    restore_token(state, std::move(token));
  }
  if (has_parking_section(archive)) state.parked = load_parked(archive);
  check_parked(state);
  return state;
}

}  // namespace handoff::detail

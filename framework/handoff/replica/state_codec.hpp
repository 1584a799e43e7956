#pragma once

#include <cstddef>
#include <handoff/codec/archive.hpp>
#include <handoff/codec/value.hpp>
#include <handoff/replica/state.hpp>
#include <optional>
#include <tuple>
#include <utility>

namespace handoff::detail {

template <HandoffMonoid M>
void save_token(const M& monoid, OutputArchive& archive, const Token<Value<M>>& token) {
  archive(token.src, token.dst, token.clocks);
  handoff::save_value(monoid, archive, token.value);
}

template <HandoffMonoid M>
Token<Value<M>> load_token(const M& monoid, InputArchive& archive) {
  return {archive.read<Id>(), archive.read<Id>(), archive.read<Clocks>(),
          handoff::load_value(monoid, archive)};
}

// These put one stored entry back, if the state can have held it.

template <HandoffMonoid M>
void restore_slot(State<M>& state, const Id& src, Clocks clocks) {
  if (src == state.id || clocks.dck >= state.dck || !state.slots.emplace(src, clocks).second) {
    InputArchive::fail("the slot for " + src.quoted() + " contradicts the rest of the state");
  }
}

template <HandoffMonoid M>
void restore_token(State<M>& state, Token<Value<M>> token) {
  const bool own = token.src == state.id;
  const bool sound =
      own ? state.tier > 0 && token.clocks.sck < state.sck &&
                state.tokens.own_for(token.dst) == nullptr
          : token.src != token.dst && state.tokens.cached_for(token.src, token.dst) == nullptr;
  if (!sound || token.dst == state.id) {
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
  state.tokens.for_each([&](const auto& token) { save_token(state.monoid, archive, token); });
}

/// Demands that a list's keys ascend, so that a state has one encoding.
template <class Key>
class Ascending {
 public:
  void next(Key key) {
    if (last_ && !(*last_ < key)) InputArchive::fail("entries are repeated or out of order");
    last_ = std::move(key);
  }

 private:
  std::optional<Key> last_;
};

template <HandoffMonoid M>
State<M> load_state(InputArchive& archive, const M& monoid) {
  Id id = archive.read<Id>();
  State<M> state(monoid, std::move(id), archive.read<Tier>());
  archive(state.sck, state.dck);
  state.val = handoff::load_value(monoid, archive);
  state.below = handoff::load_value(monoid, archive);
  state.own = handoff::load_value(monoid, archive);
  Ascending<Id> roots;
  for (std::size_t n = archive.length(); n > 0; --n) {
    const Id root = archive.read<Id>();
    roots.next(root);
    Value<M> value = handoff::load_value(monoid, archive);
    if (state.tier != 0 || root == state.id || handoff::is_zero(monoid, value)) {
      InputArchive::fail("the entry for root " + root.quoted() + " contradicts the state");
    }
    state.roots.emplace(root, std::move(value));
  }
  Ascending<Id> slots;
  for (std::size_t n = archive.length(); n > 0; --n) {
    const Id src = archive.read<Id>();
    slots.next(src);
    restore_slot(state, src, archive.read<Clocks>());
  }
  Ascending<std::tuple<bool, Id, Id>> tokens;
  for (std::size_t n = archive.length(); n > 0; --n) {
    Token<Value<M>> token = load_token(monoid, archive);
    tokens.next({token.src != state.id, token.dst, token.src});
    restore_token(state, std::move(token));
  }
  return state;
}

}  // namespace handoff::detail

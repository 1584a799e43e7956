#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/algebra/operations.hpp>
#include <handoff/core/table.hpp>
#include <handoff/replica/number_set.hpp>
#include <handoff/replica/token.hpp>
#include <map>
#include <stdexcept>
#include <tuple>
#include <utility>
#include <vector>

namespace handoff {

/// The tokens at one node. Its own are few and change on every round trip; those that it caches
/// for others may be many, and are looked up by destination.
template <class V>
struct Tokens {
  using BySource = std::map<Id, Token<V>>;

  std::vector<Token<V>> own;      // sorted by destination
  std::map<Id, BySource> cached;  // by destination; no entry is empty

  [[nodiscard]] bool empty() const { return own.empty() && cached.empty(); }

  [[nodiscard]] std::size_t size() const {
    std::size_t count = own.size();
    for (const auto& [dst, tokens] : cached) count += tokens.size();
    return count;
  }

  [[nodiscard]] const Token<V>* own_for(const Id& dst) const {
    const auto at = place_of(own, dst);
    return at != own.end() && at->dst == dst ? &*at : nullptr;
  }

  [[nodiscard]] const Token<V>* cached_for(const Id& src, const Id& dst) const {
    const BySource* tokens = detail::lookup(cached, dst);
    return tokens == nullptr ? nullptr : detail::lookup(*tokens, src);
  }

  [[nodiscard]] bool any_for(const Id& dst) const {
    return own_for(dst) != nullptr || cached.contains(dst);
  }

  void put_own(Token<V> token) {
    const auto at = static_cast<std::size_t>(place_of(own, token.dst) - own.begin());
    if (at < own.size() && own[at].dst == token.dst) {
      own[at] = std::move(token);
      return;
    }
    own.push_back(std::move(token));
    for (std::size_t n = own.size() - 1; n > at; --n) std::swap(own[n - 1], own[n]);
  }

  void put_cached(Token<V> token) {
    BySource& tokens = cached[token.dst];
    const Id src = token.src;
    tokens.insert_or_assign(src, std::move(token));
  }

  /// Visits own tokens, then cached ones by destination and source.
  template <class Visit>
  void for_each(const Visit& visit) const {
    for (const Token<V>& token : own) visit(token);
    for (const auto& [dst, tokens] : cached) {
      for (const auto& [src, token] : tokens) visit(token);
    }
  }

 private:
  static auto place_of(auto& tokens, const Id& dst) {
    return std::partition_point(tokens.begin(), tokens.end(),
                                [&](const Token<V>& held) { return held.dst < dst; });
  }
};

/// The paper's state. Its `vals` is split into `own`, this node's entry, and `roots`.
template <HandoffMonoid M>
struct State {
  State(M of, Id name, Tier level)
      : monoid(std::move(of)),
        fingerprint(handoff::fingerprint(monoid)),
        id(std::move(name)),
        tier(level),
        val(monoid.zero()),
        below(monoid.zero()),
        own(monoid.zero()) {
    if (id.empty()) throw std::invalid_argument("a node needs an id");
  }

  [[no_unique_address]] M monoid;
  std::uint64_t fingerprint;
  Id id;
  Tier tier;
  Value<M> val;                   // the most that is safe to report
  Value<M> below;                 // a lower bound of what lower tiers account for
  Value<M> own;                   // accounted for here, and not handed off yet
  std::map<Id, Value<M>> roots;   // in tier 0, the other roots' `own`; no entry is zero
  std::uint64_t sck = 0;          // tokens created
  StableTable<Id, Clocks> slots;  // by source
  // Apart from sck, since a view that loaded both at once would wait for a merge's store to one.
  std::uint64_t dck = 0;  // slots created
  Tokens<Value<M>> tokens;
  NumberSet parked;  // the dck of each slot whose source is no longer kept

  [[nodiscard]] const Clocks* slot_for(const Id& src) const {
    if (slots.empty()) return nullptr;
    const auto slot = slots.find(src);
    return slot == slots.end() ? nullptr : &slot->second;
  }

  /// The token held here from `src` for `dst`, whether own or cached.
  [[nodiscard]] const Token<Value<M>>* token_for(const Id& src, const Id& dst) const {
    return src == id ? tokens.own_for(dst) : tokens.cached_for(src, dst);
  }

  /// Whether the slot that is kept under the name `src` has these clocks.
  [[nodiscard]] bool names(const Id& src, Clocks clocks) const {
    const Clocks* slot = slot_for(src);
    return slot != nullptr && *slot == clocks;
  }

  /// Whether a token for this node would fill a slot, named or parked.
  [[nodiscard]] bool awaits(const Id& src, Clocks clocks) const {
    return names(src, clocks) || parked.contains(clocks.dck);
  }

  [[nodiscard]] bool awaits(const Token<Value<M>>& token) const {
    return token.dst == id && awaits(token.src, token.clocks);
  }

  friend bool operator==(const State& a, const State& b) {
    const auto header = [](const State& s) {
      return std::tie(s.fingerprint, s.id, s.tier, s.sck, s.dck, s.slots, s.parked);
    };
    if (header(a) != header(b) || a.tokens.size() != b.tokens.size()) return false;
    const auto same = [&](const Value<M>& x, const Value<M>& y) {
      return handoff::equal(a.monoid, x, y);
    };
    bool same_tokens = true;
    a.tokens.for_each([&](const Token<Value<M>>& token) {
      const auto* other = b.token_for(token.src, token.dst);
      same_tokens = same_tokens && other != nullptr && other->clocks == token.clocks &&
                    same(other->value, token.value);
    });
    return same_tokens && same(a.val, b.val) && same(a.below, b.below) && same(a.own, b.own) &&
           std::equal(a.roots.begin(), a.roots.end(), b.roots.begin(), b.roots.end(),
                      [&](const auto& x, const auto& y) {
                        return x.first == y.first && same(x.second, y.second);
                      });
  }
};

}  // namespace handoff

#pragma once

#include <cstdint>
#include <handoff/node/wire/links.hpp>
#include <handoff/replica/state.hpp>
#include <tuple>
#include <vector>

namespace handoff::detail {

/// The tokens that an erasure may have changed here. Copies that still have the keys may be at a
/// client, in the network or in a backup, so the erasure's text is kept until the slots are filled.
class FilteredTokens {
 public:
  template <class V>
  void add(const Token<V>& token) {
    tokens_.emplace_back(token.src, token.dst, token.clocks.sck);
  }

  /// One for a server that has left is not waited for. Amortised O(log n) for each token.
  template <HandoffMonoid M>
  bool all_arrived(const State<M>& state, const Links& links) {
    for (; !tokens_.empty(); tokens_.pop_back()) {
      const auto& [src, dst, sck] = tokens_.back();
      const auto* held = state.token_for(src, dst);
      if (held != nullptr && held->clocks.sck == sck && links.find(dst) != nullptr) return false;
    }
    return true;
  }

  void save(auto& archive) const { archive(tokens_); }

 private:
  std::vector<std::tuple<Id, Id, std::uint64_t>> tokens_;  // source, destination, source clock
};

}  // namespace handoff::detail

#pragma once

#include <array>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <handoff/core/id.hpp>
#include <handoff/core/siphash.hpp>
#include <random>
#include <string_view>
#include <type_traits>

namespace handoff::detail {

struct HashSecret {
  SipKey sip;
  std::array<__uint128_t, 4> factors;
};

inline const HashSecret& process_secret() {
  static const HashSecret secret = [] {
    std::random_device source;
    const auto word = [&] { return (std::uint64_t{source()} << 32U) | source(); };
    HashSecret drawn{.sip = {.k0 = word(), .k1 = word()}, .factors = {}};
    for (__uint128_t& factor : drawn.factors) factor = (__uint128_t{word()} << 64U) | word();
    return drawn;
  }();
  return secret;
}

/// Ids and keys come from outside. Without the secret, nobody can pick a set that collides.
/// Each table holds on to its secret, because two shared libraries may each have their own.
template <class Key>
class SecretHash {
 public:
  using is_transparent = void;
  using is_avalanching = std::true_type;

  std::size_t operator()(std::string_view key) const noexcept {
    return static_cast<std::size_t>(siphash13(secret_->sip, key));
  }

 private:
  const HashSecret* secret_ = &process_secret();
};

/// An id is hashed for each message, so it takes Dietzfelbinger's vector multiply-shift. That is
/// strongly universal: two ids chosen without the factors have independent, uniform hashes. It is
/// also linear, so it does not claim to avalanche, and Boost's tables mix it once more.
template <class Key>
  requires std::same_as<Key, Id> || std::same_as<Key, std::uint64_t>
class SecretHash<Key> {
 public:
  std::size_t operator()(const Id& id) const noexcept {
    if (id.on_heap()) return of_text(id);
    const auto& a = secret_->factors;
    const Id::Words& x = id.words();
    return static_cast<std::size_t>(((a[0] * x[0]) + (a[1] * x[1]) + (a[2] * x[2]) + a[3]) >> 64U);
  }

  /// The same for one word, such as a hash that an outsider could have computed.
  std::size_t operator()(std::uint64_t word) const noexcept {
    return static_cast<std::size_t>(((secret_->factors[0] * word) + secret_->factors[1]) >> 64U);
  }

 private:
  [[gnu::cold, gnu::noinline]] std::size_t of_text(const Id& id) const noexcept {
    return static_cast<std::size_t>(siphash13(secret_->sip, id.bytes()));
  }

  const HashSecret* secret_ = &process_secret();
};

}  // namespace handoff::detail

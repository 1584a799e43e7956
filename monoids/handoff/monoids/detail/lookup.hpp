#pragma once

#include <concepts>
#include <handoff/codec/value.hpp>
#include <handoff/monoids/item.hpp>
#include <string>
#include <string_view>
#include <utility>

namespace handoff::detail {

/// The result of a sketch that cannot list its items, but can be asked about one.
template <class M>
class Lookup {
 public:
  Lookup(M monoid, Value<M> value) : monoid_(std::move(monoid)), value_(std::move(value)) {
    monoid_.validate(value_);
  }

  friend bool operator==(const Lookup&, const Lookup&) = default;

 protected:
  [[nodiscard]] auto look_up(std::string_view item) const { return monoid_.look_up(value_, item); }
  [[nodiscard]] auto look_up(std::integral auto item) const {
    return look_up(std::to_string(item));
  }
  [[nodiscard]] TypedItem bytes() const { return TypedItem::bytes(encode_value(monoid_, value_)); }

  M monoid_;
  Value<M> value_;
};

}  // namespace handoff::detail

#pragma once

#include <concepts>
#include <handoff/algebra/operations.hpp>
#include <handoff/codec/archive.hpp>
#include <stdexcept>
#include <string>
#include <string_view>

namespace handoff {
namespace detail {

template <class M>
concept HasBytes = requires(const M& monoid, OutputArchive& archive, const Value<M>& x) {
  monoid.save(archive, x);
} || cereal::traits::is_output_serializable<Value<M>, OutputArchive>::value;

/// Whether `load` refuses all that `validate` would. A combinator's does, so that a part is
/// validated once and not at every level. A class names itself to say so, since a subclass may have
/// a stricter `validate` and must not inherit the promise.
template <class M>
concept LoadValidates = std::same_as<typename M::validated_by_load, M>;

HANDOFF_DETAIL_OPERATION(LoadOperation, load);

template <HandoffMonoid M>
void load_into(const M& monoid, InputArchive& archive, Value<M>& zero) {
  if constexpr (requires { monoid.load(archive, zero); }) {
    static_assert(!LeavesTargetAlone<LoadOperation, M, InputArchive&, Target>,
                  "load must change its value, so take it by reference: void load(archive, T& x)");
    monoid.load(archive, zero);
  } else {
    archive(zero);
  }
}

}  // namespace detail

template <HandoffMonoid M>
void save_value(const M& monoid, OutputArchive& archive, const Value<M>& x) {
  if constexpr (requires { monoid.save(archive, x); }) {
    monoid.save(archive, x);
  } else {
    archive(x);
  }
}

/// Reads and validates a value. A monoid's own `load` is given a zero to fill.
template <HandoffMonoid M>
Value<M> load_value(const M& monoid, InputArchive& archive) {
  Value<M> x = monoid.zero();
  try {
    detail::load_into(monoid, archive, x);
    if constexpr (!detail::LoadValidates<M>) handoff::validate(monoid, x);
  } catch (const std::invalid_argument& fault) {
    InputArchive::fail(fault.what());
  } catch (const cereal::Exception& fault) {
    InputArchive::fail(fault.what());
  }
  return x;
}

/// A value's bytes, without an envelope. Equal values give equal bytes.
template <HandoffMonoid M>
std::string encode_value(const M& monoid, const Value<M>& x) {
  std::string bytes;
  OutputArchive archive(bytes);
  handoff::save_value(monoid, archive, x);
  return bytes;
}

template <HandoffMonoid M>
Value<M> decode_value(const M& monoid, std::string_view bytes) {
  InputArchive archive(bytes);
  Value<M> x = handoff::load_value(monoid, archive);
  if (archive.remaining() != 0) InputArchive::fail("some are left over after the value");
  return x;
}

}  // namespace handoff

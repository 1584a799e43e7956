#pragma once

#include <cstdint>
#include <exception>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/map_of.hpp>
#include <handoff/monoids/record.hpp>
#include <handoff/monoids/window.hpp>
#include <handoff/python/any_monoid.hpp>
#include <handoff/python/arguments.hpp>
#include <handoff/python/buckets.hpp>
#include <handoff/python/keys.hpp>
#include <handoff/python/observation.hpp>
#include <handoff/python/place.hpp>
#include <handoff/python/results.hpp>
#include <stdexcept>
#include <string>
#include <string_view>
#include <tuple>
#include <type_traits>
#include <utility>

namespace handoff::python {

/// How the values of M look in Python. Specialise it, deriving from DefaultConvert<M>, to change
/// some of that. All members are static and take the monoid first.
///
///   from_python(m, object), to_python(m, x)   a value, by copy
///   of(m, observation), read(m, x)            an observation as a value; a value as a result
///   has_sample(m), sample(m, random)          a random update
template <class M>
struct Convert;

namespace detail {

/// Whether T is a class that pybind11 has no conversion for, and that no module has bound.
template <class T>
bool is_unbound() {
  return std::is_base_of_v<py::detail::type_caster_generic, py::detail::make_caster<T>> &&
         py::detail::get_type_info(typeid(T)) == nullptr;
}

/// The windows with a bucket that are being read, one within another. A result has each bucket and
/// their total, so it doubles with each of them.
inline thread_local int window_depth = 0;
inline constexpr int max_window_depth = 22;

}  // namespace detail

/// Uses pybind11's conversions, and the monoid's `of`, `read` and `sample` where it has them.
/// A value that pybind11 cannot convert appears as its bytes.
template <class M>
struct DefaultConvert {
  static Value<M> from_python(const M& monoid, py::handle value) {
    if (!detail::is_unbound<Value<M>>()) return argument<Value<M>>(value, "a value");
    return handoff::decode_value(monoid, bytes_argument(value, "a value"));
  }

  static py::object to_python(const M& monoid, const Value<M>& x) {
    if (!detail::is_unbound<Value<M>>()) return py::cast(x, py::return_value_policy::copy);
    return py::bytes(handoff::encode_value(monoid, x));
  }

  static Value<M> of(const M& monoid, py::handle observation) {
    if constexpr (detail::Observes<M>) {
      return detail::with_observation(
          monoid, observation, [&](const auto& each) -> Value<M> { return monoid.of(each); });
    } else {
      if constexpr (detail::ObservesSeveral<M>) {
        // A tuple that is a value, or may be one by the user's own conversion, stands for itself.
        if (detail::is_sequence(observation) && &Convert<M>::from_python == &from_python &&
            !py::detail::make_caster<Value<M>>().load(observation, /*convert=*/true)) {
          return detail::with_observation<M>(
              observation, [&](const auto&... parts) -> Value<M> { return monoid.of(parts...); });
        }
      }
      return Convert<M>::from_python(monoid, observation);
    }
  }

  static py::object read(const M& monoid, const Value<M>& x) {
    if constexpr (requires { monoid.read(x); }) {
      return py::cast(monoid.read(x), py::return_value_policy::copy);
    } else {
      return Convert<M>::to_python(monoid, x);
    }
  }

  static bool has_sample(const M& monoid) {
    return requires(Random& random) { monoid.sample(random); };
  }

  static Value<M> sample(const M& monoid, Random& random) {
    if constexpr (requires { monoid.sample(random); }) {
      return monoid.sample(random);
    } else {
      throw std::invalid_argument(quote(handoff::signature(monoid)) + " makes no samples");
    }
  }
};

template <class M>
struct Convert : DefaultConvert<M> {};

template <class M>
using ConvertFor = Convert<std::remove_cvref_t<M>>;

template <>
struct Convert<AnyMonoid> {
  static AnyValue from_python(const AnyMonoid& m, py::handle value) { return m.from_python(value); }
  static py::object to_python(const AnyMonoid& m, const AnyValue& x) { return m.to_python(x); }
  static AnyValue of(const AnyMonoid& m, py::handle observation) { return m.of(observation); }
  static py::object read(const AnyMonoid& m, const AnyValue& x) { return m.read(x); }
  static bool has_sample(const AnyMonoid& m) { return m.has_sample(); }
  static AnyValue sample(const AnyMonoid& m, Random& random) { return m.sample(random); }
};

/// An int. A saturated count is no number, so it raises CountOverflow.
template <>
struct Convert<Count> : DefaultConvert<Count> {
  static std::uint64_t from_python(Count /*monoid*/, py::handle value) {
    return argument<Amount>(value).value();
  }
  static py::object to_python(Count /*monoid*/, std::uint64_t x) {
    return py::int_(Count::read(x));
  }
};

/// A dict, in the order of its keys.
template <class Inner, class Key>
struct Convert<MapOf<Inner, Key>> : DefaultConvert<MapOf<Inner, Key>> {
  using Map = MapOf<Inner, Key>;

  static Value<Map> from_python(const Map& map, py::handle value) {
    return from_mapping(map, value, &Convert<Inner>::from_python);
  }
  static Value<Map> of(const Map& map, py::handle observation) {
    return from_mapping(map, observation, &Convert<Inner>::of);
  }
  static py::object to_python(const Map& map, const Value<Map>& x) {
    return to_dict(map, x, &Convert<Inner>::to_python);
  }
  static py::object read(const Map& map, const Value<Map>& x) {
    return to_dict(map, x, &Convert<Inner>::read, /*with_spent=*/false);
  }
  static bool has_sample(const Map& map) {
    return DefaultConvert<Map>::has_sample(map) && Convert<Inner>::has_sample(map.inner());
  }

 private:
  template <class Function>
  static Value<Map> from_mapping(const Map& map, py::handle mapping, Function convert) {
    Value<Map> x;
    std::string buffer;
    for_each_item(mapping, "a map's value", [&](py::handle key, py::handle item) {
      const std::string_view text = key_argument(map.key_type(), key, buffer);
      Value<Inner> value = at_key(map.key_type(), text, [&] { return convert(map.inner(), item); });
      if (handoff::is_zero(map.inner(), value)) return;
      // The items of a multi-valued mapping may repeat a key.
      const auto entry = x.find(text);
      if (entry == x.end()) {
        x.emplace(text, std::move(value));
      } else {
        map.inner().plus(entry->second, value);
      }
    });
    return x;
  }

  template <class Function>
  static py::object to_dict(const Map& map, const Value<Map>& x, Function convert,
                            bool with_spent = true) {
    py::dict result;
    for (const auto* entry : sorted(x)) {
      if (!with_spent && handoff::is_spent(map.inner(), entry->second)) continue;
      result[key_to_python(map.key_type(), entry->first)] = convert(map.inner(), entry->second);
    }
    return result;
  }
};

/// A dict by field name. Fields that are left out are zero.
template <class Fields>
struct Convert<BasicRecord<Fields>> : DefaultConvert<BasicRecord<Fields>> {
  using R = BasicRecord<Fields>;

  static Value<R> from_python(const R& record, py::handle value) {
    return from_mapping(record, value, [](const auto& monoid, py::handle item) {
      return ConvertFor<decltype(monoid)>::from_python(monoid, item);
    });
  }
  static Value<R> of(const R& record, py::handle observation) {
    return from_mapping(record, observation, [](const auto& monoid, py::handle item) {
      return ConvertFor<decltype(monoid)>::of(monoid, item);
    });
  }
  static py::object to_python(const R& record, const Value<R>& x) {
    return to_dict(record, [&](const auto& f) {
      return ConvertFor<decltype(f.monoid)>::to_python(f.monoid, f(x));
    });
  }
  static py::object read(const R& record, const Value<R>& x) {
    py::object reads = to_dict(record, [&](const auto& f) {
      return ConvertFor<decltype(f.monoid)>::read(f.monoid, f(x));
    });
    if constexpr (has_class) {
      return record.fields().as_instance(std::move(reads));
    } else {
      return reads;
    }
  }
  static bool has_sample(const R& record) {
    bool all = DefaultConvert<R>::has_sample(record);
    record.fields().for_each(
        [&](const auto& f) { all = all && ConvertFor<decltype(f.monoid)>::has_sample(f.monoid); });
    return all;
  }

  /// An instance of the record's own Python class as a mapping, and anything else as it is.
  static py::object as_mapping(const R& record, py::handle given) {
    if constexpr (has_class) {
      return record.fields().as_mapping(given);
    } else {
      return py::reinterpret_borrow<py::object>(given);
    }
  }

 private:
  static constexpr bool has_class = requires(const Fields& f) { f.as_mapping(py::handle()); };

  template <class Function>
  static Value<R> from_mapping(const R& record, py::handle given, const Function& convert) {
    const py::object mapping = as_mapping(record, given);
    Value<R> x = record.zero();
    for_each_item(mapping, "a record's value", [&](py::handle key, py::handle item) {
      const std::string_view name = text_argument(key, "a field name");
      bool known = false;
      record.fields().for_each([&](const auto& f) {
        if (f.name != name) return;
        known = true;
        f(x) = at_field(name, [&] { return convert(f.monoid, item); });
      });
      if (known) return;
      throw std::invalid_argument(quote(name) + " is not a field of " + handoff::signature(record));
    });
    return x;
  }

  template <class Function>
  static py::object to_dict(const R& record, const Function& convert) {
    py::dict result;
    record.fields().for_each([&](const auto& f) { result[py::str(f.name)] = convert(f); });
    return result;
  }
};

/// A handoff.monoids.Buckets. An observation maps bucket numbers to the part's observations.
/// With a step, it may also be just the part's, for the present bucket.
template <class Inner>
struct Convert<Window<Inner>> : DefaultConvert<Window<Inner>> {
  using W = Window<Inner>;

  static Value<W> from_python(const W& window, py::handle value) {
    if (!is_buckets(value)) {
      throw_wrong_type("a value of Window", "a Buckets, such as of() makes", value);
    }
    Value<W> x = W::advance(integer_argument<std::uint64_t>(value.attr("head"), "a head"));
    for_each_item(value.attr("buckets"), "buckets", [&](py::handle bucket, py::handle item) {
      const std::uint64_t at = number(bucket);
      Value<Inner> part =
          at_bucket(at, [&] { return Convert<Inner>::from_python(window.inner(), item); });
      if (handoff::is_zero(window.inner(), part)) return;
      x.buckets.emplace(at, std::move(part));
    });
    return x;
  }

  static Value<W> of(const W& window, py::handle observation) {
    if (is_buckets(observation)) return from_python(window, observation);
    if (!window.times()) return of_buckets(window, observation);
    const bool numbers = detail::may_take_numbers(window.inner());
    if (detail::lacks_buckets(observation,
                              numbers && detail::takes_only_mappings(window.inner()))) {
      return of_present(window, observation);
    }
    try {
      return of_buckets(window, observation);
    } catch (const std::exception& as_buckets) {
      if (!numbers || !detail::is_misfit(as_buckets)) throw;
      try {
        return of_present(window, observation);
      } catch (const std::exception& as_present) {
        if (!detail::is_misfit(as_present)) throw;
      }
      throw;
    }
  }

  static py::object to_python(const W& window, const Value<W>& x) {
    return detail::make_result(
        Value<W>::bound_class,
        py::make_tuple(x.head, to_dict(window, x, &Convert<Inner>::to_python)));
  }

  static py::object read(const W& window, const Value<W>& x) {
    const detail::ScopedCount nesting(detail::window_depth, x.buckets.empty() ? 0 : 1);
    if (detail::window_depth > detail::max_window_depth) {
      throw_too_many("windows within windows to read", detail::max_window_depth);
    }
    return detail::make_result(
        "handoff.monoids.WindowResult",
        py::make_tuple(x.head, to_dict(window, x, &Convert<Inner>::read),
                       Convert<Inner>::read(window.inner(), window.total(x))));
  }

  static bool has_sample(const W& window) {
    return DefaultConvert<W>::has_sample(window) && Convert<Inner>::has_sample(window.inner());
  }

 private:
  static bool is_buckets(py::handle object) {
    return !PyDict_Check(object.ptr()) &&
           py::isinstance(object, detail::python_class(Value<W>::bound_class));
  }

  static std::uint64_t number(py::handle bucket) {
    return whole_argument<std::uint64_t>(bucket, "a bucket number");
  }

  static Value<W> of_buckets(const W& window, py::handle observation) {
    Value<W> x;
    for_each_item(observation, "a window's observation", [&](py::handle bucket, py::handle item) {
      const std::uint64_t at = detail::bucket_argument(window.times(), bucket);
      Value<Inner> part = at_bucket(at, [&] { return Convert<Inner>::of(window.inner(), item); });
      window.plus(x, window.single(at, std::move(part)));
    });
    return x;
  }

  static Value<W> of_present(const W& window, py::handle observation) {
    Value<Inner> part = Convert<Inner>::of(window.inner(), observation);
    if (handoff::is_zero(window.inner(), part)) return {};
    return window.single(window.bucket_at(wall_time()), std::move(part));
  }

  template <class Function>
  static py::dict to_dict(const W& window, const Value<W>& x, Function convert) {
    py::dict result;
    for (const auto& [bucket, part] : x.buckets) {
      result[py::int_(bucket)] = convert(window.inner(), part);
    }
    return result;
  }
};

}  // namespace handoff::python

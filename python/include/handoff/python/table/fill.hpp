#pragma once

#include <cstddef>
#include <cstdint>
#include <exception>
#include <functional>
#include <handoff/python/any_monoid.hpp>
#include <handoff/python/convert.hpp>
#include <handoff/python/retries.hpp>
#include <handoff/python/table/native.hpp>
#include <handoff/python/table/source.hpp>
#include <mutex>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

// Sums a table's rows by a monoid's structure. A map or a window splits them into groups, a record
// gives them to each field, and each other monoid takes all the cells of a group at once.

namespace handoff::python::detail {

template <class M, class C = Convert<M>>
Filler<Value<M>> filler(const M& monoid, const Source& source);

template <class Inner, class Key>
Filler<Value<MapOf<Inner, Key>>> parts_filler(const MapOf<Inner, Key>& map, const Source& source) {
  auto groups = source.keys(map.key_type());
  return [inner = map.inner(), for_each = std::move(groups.for_each),
          fill = filler(map.inner(), *groups.inner)](const Rows& rows) {
    Value<MapOf<Inner, Key>> x;
    std::mutex lock;
    for_each(rows, [&](std::string_view key, const Rows& group) {
      Value<Inner> value = fill(group);
      if (handoff::is_zero(inner, value)) return;
      const std::scoped_lock held(lock);
      const auto entry = x.find(key);
      if (entry == x.end()) {
        x.emplace(key, std::move(value));
      } else {
        inner.plus(entry->second, value);
      }
    });
    return x;
  };
}

template <class Inner>
Filler<Value<Window<Inner>>> parts_filler(const Window<Inner>& window, const Source& source) {
  auto groups = source.buckets(window.times());
  return [window = window, for_each = std::move(groups.for_each),
          fill = filler(window.inner(), *groups.inner)](const Rows& rows) {
    Value<Window<Inner>> x;
    std::mutex lock;
    for_each(rows, [&](std::uint64_t bucket, const Rows& group) {
      const Value<Window<Inner>> value = window.single(bucket, fill(group));
      const std::scoped_lock held(lock);
      window.plus(x, value);
    });
    return x;
  };
}

template <class Fields>
Filler<Value<BasicRecord<Fields>>> parts_filler(const BasicRecord<Fields>& record,
                                                const Source& source) {
  using V = Value<BasicRecord<Fields>>;
  std::vector<std::string_view> names;
  record.fields().for_each([&](const auto& f) { names.emplace_back(f.name); });
  const auto sources = source.fields(names);
  std::vector<std::function<void(V&, const Rows&)>> fills;
  auto next = sources.begin();
  record.fields().for_each([&](const auto& f) {
    const Source* const part = (next++)->get();
    if (part == nullptr) return;
    fills.emplace_back(
        [f = f, fill = filler(f.monoid, *part)](V& x, const Rows& rows) { f(x) = fill(rows); });
  });
  return [record = record, fills = std::move(fills)](const Rows& rows) {
    V x = record.zero();
    for (const auto& fill : fills) fill(x, rows);
    return x;
  };
}

/// Rows of one id are repeats, so each is taken alone and they are joined.
template <class Inner>
Filler<Value<Once<Inner>>> parts_filler(const Once<Inner>& once, const Source& source) {
  auto groups = source.ids();
  return [once = once, for_each = std::move(groups.for_each),
          fill = filler(once.inner(), *groups.inner)](const Rows& rows) {
    Value<Once<Inner>> x;
    std::mutex lock;
    for_each(rows, [&](const std::string& id, const Rows& group) {
      Value<Inner> value = fill(group.part(0, 1));
      for (std::size_t i = 1; i < group.size(); ++i) {
        once.inner().join(value, fill(group.part(i, 1)));
      }
      const std::scoped_lock held(lock);
      join_at(once, x, id, std::move(value));
    });
    return x;
  };
}

template <class Inner>
Filler<Value<Resettable<Inner>>> parts_filler(const Resettable<Inner>& resettable,
                                              const Source& source) {
  return [resettable = resettable, fill = filler(resettable.inner(), source)](const Rows& rows) {
    return resettable.single(fill(rows));
  };
}

/// What needs no Python object for each row, or else empty. If it has called `source.feed()`, it
/// may throw for rows that `of` would take, and its errors name no row.
template <class M, class C>
Filler<Value<M>> fast_filler(const M& monoid, const Source& source) {
  if constexpr (std::same_as<M, AnyMonoid>) {
    return monoid.filler(source);
  } else if constexpr (std::same_as<M, Resettable<AnyMonoid>>) {
    return detail::parts_filler(monoid, source);  // even for whole observations
  } else if constexpr (requires { detail::parts_filler(monoid, source); }) {
    constexpr bool has_events = !std::is_void_v<PluginOf<C>>;
    const bool is_keyed = requires { monoid.inner(); } || handoff::is_keyed(monoid);
    if (!source.is_whole(has_events, is_keyed)) return detail::parts_filler(monoid, source);
    if constexpr (has_events) return native_filler<M, C>(monoid, source.feed());
    return {};
  } else {
    return native_filler<M, C>(monoid, source.feed());
  }
}

template <class M, class C>
Filler<Value<M>> filler(const M& monoid, const Source& source) {
  Filler<Value<M>> fast = fast_filler<M, C>(monoid, source);
  if (fast && !source.is_fed()) return fast;
  return [monoid = monoid, fast = std::move(fast), feed = source.feed()](const Rows& rows) {
    try {
      if (fast) return fast(rows);
    } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): `of` decides, below
    }
    Value<M> x = monoid.zero();
    feed->for_each_object(rows, [&](py::handle observation) {
      Value<M> value = C::of(monoid, observation);
      if constexpr (std::same_as<M, AnyMonoid>) {
        value = monoid.as_update(std::move(value));
      } else {
        handoff::validate(monoid, value);
      }
      monoid.plus(x, value);
    });
    return x;
  };
}

template <class M, class C>
Filler<AnyValue> erased_filler(const M& monoid, const Source& source) {
  Filler<Value<M>> fast = fast_filler<M, C>(monoid, source);
  if (!fast) return {};
  return [fast = std::move(fast)](const Rows& rows) { return AnyValue::hold(fast(rows)); };
}

}  // namespace handoff::python::detail

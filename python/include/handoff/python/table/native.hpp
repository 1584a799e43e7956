#pragma once

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <handoff/algebra/observe.hpp>
#include <handoff/plugin.hpp>
#include <handoff/python/convert.hpp>
#include <handoff/python/table/source.hpp>
#include <span>
#include <string>
#include <string_view>
#include <tuple>
#include <utility>
#include <vector>

// Sums cells with no Python object. What they convert to follows from the parameters of `of`, so a
// user's monoid or plugin needs no code for it.

namespace handoff::python::detail {

template <Plugin P>
struct PluginConvert;

struct AsItem {};
struct AsAmount {};

/// A cell as a parameter of type T. This gives void for a type that needs Python.
template <class T>
auto from_cell(const Cell& cell, [[maybe_unused]] TextStore& store) {
  if constexpr (std::same_as<T, AsItem>) {
    return cells::item(cell, store);
  } else if constexpr (std::same_as<T, AsAmount>) {
    return cells::amount(cell, store);
  } else if constexpr (std::same_as<T, Amount> || std::same_as<T, SignedAmount>) {
    return cells::whole<decltype(std::declval<T>().value())>(cell);
  } else if constexpr (std::integral<T> && !std::same_as<T, bool> && !std::same_as<T, char>) {
    return cells::whole<T>(cell);
  } else if constexpr (std::same_as<T, double>) {
    return cells::number(cell);
  } else if constexpr (std::same_as<T, std::string_view> || std::same_as<T, std::string>) {
    return T(cells::text(cell));
  } else if constexpr (std::same_as<T, Instant>) {
    return cell.kind() == Cell::Kind::time ? T(cells::nanoseconds(cell)) : cells::exact<T>(cell);
  } else if constexpr (std::same_as<T, ExactNumber> || std::same_as<T, CellIndex>) {
    return cells::exact<T>(cell);
  } else if constexpr (std::same_as<T, ItemView>) {
    if (cell.kind() == Cell::Kind::bytes) return ItemView::bytes(cell.view());
    return cell.kind() == Cell::Kind::text ? T(cell.view()) : cells::exact<T>(cell);
  }
}

template <class T>
using FromCell = decltype(from_cell<T>(Cell(), std::declval<TextStore&>()));

/// The plugin whose `of` a conversion calls, or void.
template <Plugin P>
P* plugin_of(const PluginConvert<P>*);
void* plugin_of(const void*);

template <class C>
using PluginOf = std::remove_pointer_t<decltype(plugin_of(std::declval<const C*>()))>;

template <auto a, auto b>
inline constexpr bool same_function = false;

template <auto a>
inline constexpr bool same_function<a, a> = true;

/// The parameters that C::of converts an observation to; none if that is not known. A conversion
/// with an `of` of its own may name them as the tuple `Observed`.
template <class M, class C>
auto observed_types() {
  if constexpr (requires { typename C::Observed; }) {
    return std::type_identity<typename C::Observed>();
  } else if constexpr (!std::is_void_v<PluginOf<C>>) {
    return std::type_identity<Parameters<decltype(&PluginOf<C>::of)>>();
    // NOLINTNEXTLINE(bugprone-branch-clone): the order of the tests matters
  } else if constexpr (!requires { requires same_function<&C::of, &DefaultConvert<M>::of>; }) {
    return std::type_identity<std::tuple<>>();
  } else if constexpr (ObservesDecimals<M>) {
    return std::type_identity<std::tuple<AsAmount>>();
  } else if constexpr (ObservesItems<M>) {
    return std::type_identity<std::tuple<AsItem>>();
  } else if constexpr (Observes<M> || ObservesSeveral<M>) {
    return std::type_identity<ObservedParts<M>>();
  } else if constexpr (requires {
                         requires same_function<&C::from_python, &DefaultConvert<M>::from_python>;
                       }) {
    return std::type_identity<std::tuple<Value<M>>>();
  } else {
    return std::type_identity<std::tuple<>>();
  }
}

template <class M, class C, class... Argument>
void add_observation(const M& monoid, Value<M>& x, const Argument&... argument) {
  constexpr bool is_event = !std::is_void_v<PluginOf<C>>;
  if constexpr (!is_event && requires {
                  { monoid.observe(x, argument...) } -> std::same_as<void>;
                }) {
    handoff::observe(monoid, x, argument...);
  } else {
    const auto of = [&]() -> Value<M> {
      if constexpr (is_event) {
        return PluginOf<C>::of(argument...);
      } else {
        return handoff::detail::part_of(monoid, argument...);
      }
    };
    const Value<M> value = of();
    handoff::validate(monoid, value);
    monoid.plus(x, value);
  }
}

template <class M, class C, class... T>
Value<M> sum_cells(const M& monoid, std::span<const Cell> cells) {
  using First = FromCell<std::tuple_element_t<0, std::tuple<T...>>>;
  TextStore store;
  if constexpr (sizeof...(T) == 1 && std::is_void_v<PluginOf<C>> &&
                requires { monoid.of_many(std::span<const First>()); }) {
    std::vector<First> batch(cells.size());
    for (std::size_t i = 0; i < cells.size(); ++i) batch[i] = from_cell<T...>(cells[i], store);
    return monoid.of_many(std::span<const First>(batch));
  } else {
    Value<M> x = monoid.zero();
    for (std::size_t at = 0; at < cells.size(); at += sizeof...(T)) {
      if (const std::size_t soon = at + 15; soon < cells.size() && cells[soon].has_bytes()) {
        __builtin_prefetch(cells[soon].view().data());
      }
      [&]<std::size_t... I>(std::index_sequence<I...>) {
        add_observation<M, C>(monoid, x, from_cell<T>(cells[at + I], store)...);
      }(std::index_sequence_for<T...>());
    }
    return x;
  }
}

/// A row is an index, with a cell for each dimension.
template <class M>
Value<M> sum_indices(const M& monoid, std::span<const Cell> cells) {
  Value<M> x = monoid.zero();
  std::vector<std::int64_t> index(monoid.shape().size());
  for (auto cell = cells.begin(); cell != cells.end();) {
    for (std::int64_t& number : index) number = cells::whole<std::int64_t>(*cell++);
    handoff::observe(monoid, x, CellIndex(index));
  }
  return x;
}

template <class M>
using CellSum = Value<M> (*)(const M&, std::span<const Cell>);

template <class M, class C, class... T>
CellSum<M> cell_sum(const M& monoid, const Feed& feed,
                    std::type_identity<std::tuple<T...>> /*parameters*/) {
  if constexpr (ObservesIndices<M> && std::same_as<std::tuple<T...>, std::tuple<CellIndex>>) {
    const std::size_t width = monoid.shape().size();
    if (width > 1 && feed.is(Feed::Form::tuple, width)) return &sum_indices<M>;
  }
  if constexpr (sizeof...(T) > 0 && !(std::is_void_v<FromCell<T>> || ...)) {
    if (feed.is(sizeof...(T) == 1 ? Feed::Form::single : Feed::Form::tuple, sizeof...(T))) {
      return &sum_cells<M, C, T...>;
    }
    if constexpr (sizeof...(T) == 1 && std::is_void_v<PluginOf<C>> &&
                  requires(const M& m, FromCell<T>... each) { m.of(each..., Amount(1)); }) {
      if (feed.is(Feed::Form::counted, 2)) return &sum_cells<M, C, T..., Amount>;
    }
  }
  return nullptr;
}

/// Empty if the monoid's observations need Python. What it returns throws if some row does.
template <class M, class C>
Filler<Value<M>> native_filler(const M& monoid, std::shared_ptr<Feed> feed) {
  const CellSum<M> sum = cell_sum<M, C>(monoid, *feed, observed_types<M, C>());
  if (sum == nullptr) return {};
  return [monoid = monoid, sum, feed = std::move(feed)](const Rows& rows) {
    constexpr std::size_t cached_rows = 1U << 15U;
    Value<M> x = sum(monoid, feed->gather(rows.part(0, cached_rows)));
    for (std::size_t at = cached_rows; at < rows.size(); at += cached_rows) {
      monoid.plus(x, sum(monoid, feed->gather(rows.part(at, cached_rows))));
    }
    return x;
  };
}

}  // namespace handoff::python::detail

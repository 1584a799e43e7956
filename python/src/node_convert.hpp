#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <cmath>
#include <cstddef>
#include <exception>
#include <handoff/host/options.hpp>
#include <handoff/node/node.hpp>
#include <handoff/python/arguments.hpp>
#include <handoff/python/data_type.hpp>
#include <handoff/python/keys.hpp>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

// What every binding that runs a Node shares.

extern template class handoff::Node<handoff::python::AnyMonoid>;  // compiled once, in node.cpp

namespace handoff::python {

using AnyNode = Node<AnyMonoid>;

inline bool flag_argument(py::handle object, std::string_view what) {
  if (!PyBool_Check(object.ptr())) throw_wrong_type(what, "True or False", object);
  return object.ptr() == Py_True;
}

inline double to_seconds(Duration span) { return std::chrono::duration<double>(span).count(); }

/// Undoes to_seconds exactly, so a poll at a deadline is never a microsecond early.
inline Duration seconds_argument(py::handle object, std::string_view what) {
  constexpr double longest = 4e9;  // beyond it, a float cannot tell microseconds apart
  const double seconds = number_argument(object, what);
  if (!(std::abs(seconds) <= longest)) {
    throw py::value_error(std::string(what) + " must be a number of seconds within 4e9 of zero");
  }
  return std::chrono::round<Duration>(std::chrono::duration<double>(seconds));
}

inline std::pair<py::object, py::object> pair_argument(py::handle item, std::string_view what) {
  if (py::isinstance<py::str>(item) || !py::isinstance<py::sequence>(item) || py::len(item) != 2) {
    throw_wrong_type(what, "a pair", item);
  }
  const py::tuple pair(py::reinterpret_borrow<py::object>(item));
  return {pair[0], pair[1]};
}

/// Visits the items of a mapping, or a collection of pairs.
template <class Visit>
void for_each_pair(py::handle pairs, std::string_view what, const Visit& visit) {
  if (py::hasattr(pairs, "items")) {
    for_each_item(pairs, what, visit);
    return;
  }
  for_each_of(pairs, what, [&](py::handle item) {
    const auto [first, second] = pair_argument(item, "each of " + std::string(what));
    visit(first, second);
  });
}

inline Peer peer_argument(py::handle peer) {
  const auto [id, tier] = pair_argument(peer, "a peer's id and tier");
  return {id_argument(id), tier_argument(tier)};
}

inline std::vector<Peer> peers_argument(py::handle given, std::string_view what) {
  constexpr std::size_t max_peers = 100'000;  // to link n of them takes n² steps
  std::vector<Peer> peers;
  for_each_pair(given, what, [&](py::handle id, py::handle tier) {
    if (peers.size() == max_peers) throw_too_many(what, max_peers);
    peers.push_back({id_argument(id), tier_argument(tier)});
  });
  return peers;
}

inline py::dict peers_to_python(const std::vector<Peer>& peers) {
  py::dict result;
  for (const Peer& peer : peers) result[py::str(peer.id.str())] = peer.tier;
  return result;
}

inline std::vector<Row> rows_argument(py::handle given) {
  std::vector<Row> rows;
  for_each_pair(given, "rows", [&](py::handle key, py::handle value) {
    rows.push_back({bytes_argument(key, "a row's key"), bytes_argument(value, "a row's value")});
  });
  return rows;
}

/// A list of (key, value).
inline py::list rows_to_python(const std::vector<Row>& rows) {
  return list_of(rows,
                 [](const Row& r) { return py::make_tuple(py::bytes(r.key), py::bytes(r.value)); });
}

/// Calls `select(type)` for each type of key. A record's maps may differ in that, so one type that
/// fits is enough.
template <class Select>
void select_by_any(const std::vector<KeyType>& types, const Select& select) {
  std::exception_ptr refusal;
  bool fits = false;
  for (const KeyType& type : types) {
    try {
      select(type);
      fits = true;
    } catch (const py::builtin_exception&) {
      if (!refusal) refusal = std::current_exception();
    }
  }
  if (!fits) std::rethrow_exception(refusal);
}

/// Everything, if both are None.
inline Selection selection_argument(const AnyMonoid& monoid, py::handle keys, py::handle prefix) {
  if (keys.is_none() && prefix.is_none()) return Selection::everything();
  std::vector<KeyType> types = monoid.outer_key_types();
  if (types.empty()) types.emplace_back();
  Selection selection;
  if (!keys.is_none()) {
    std::string buffer;
    for_each_of(keys, "keys", [&](py::handle key) {
      select_by_any(types, [&](const KeyType& type) {
        const std::string_view held = key_argument(type, key, buffer);
        if (selection.keys.empty() || selection.keys.back() != held)
          selection.keys.emplace_back(held);
      });
    });
  }
  if (!prefix.is_none()) {
    select_by_any(types, [&](const KeyType& type) {
      selection.prefixes.push_back(prefix_argument(type, prefix));
    });
  }
  return selection;
}

/// The selected keys of `x` as users see them, or all of it if the monoid is not keyed.
inline py::object present_part(const DataType& type, const AnyValue& x,
                               const Selection& selection) {
  if (selection == Selection::everything() || !is_keyed(type.monoid)) return type.present(x);
  const auto paths = handoff::detail::leaf_paths(type.monoid, x, &selection);
  return type.present(handoff::detail::part_at(type.monoid, x, paths));
}

inline py::tuple census_to_python(const Census& census) {
  return py::make_tuple(census.slots, census.tokens, census.notices, census.tombstones);
}

template <class Visit>
void for_each_setting(Tuning& tuning, const Visit& visit) {
  visit("retry_min", tuning.retry_min);
  visit("retry_max", tuning.retry_max);
  visit("retry_early", tuning.retry_early);
  visit("jitter", tuning.jitter);
  visit("failover_after", tuning.failover_after);
  visit("send_every", tuning.send_every);
  visit("epoch_period", tuning.epoch_period);
  visit("park_after", tuning.park_after);
  visit("max_pending_bytes", tuning.max_pending_bytes);
  visit("max_key_bytes", tuning.max_key_bytes);
  visit("page_bytes", tuning.page_bytes);
  visit("frame_bytes", tuning.frame_bytes);
  visit("slice_bytes", tuning.slice_bytes);
}

template <class Visit>
void for_each_setting(HostOptions& limits, const Visit& visit) {
  visit("max_connections", limits.max_connections);
  visit("hello_timeout", limits.hello_timeout);
  visit("silence_timeout", limits.silence_timeout);
}

/// Takes the settings from the attributes of a handoff.Tuning or a handoff.Limits.
template <class Settings>
Settings with_settings(Settings settings, py::handle given) {
  for_each_setting(settings, [&]<class T>(const char* name, T& setting) {
    if constexpr (std::same_as<T, Duration>) {
      setting = seconds_argument(given.attr(name), name);
    } else if constexpr (std::same_as<T, double>) {
      setting = number_argument(given.attr(name), name);
    } else {
      setting = integer_argument<T>(given.attr(name), name);
    }
  });
  settings.validate();
  return settings;
}

inline Tuning tuning_argument(py::handle given) {
  if (!py::isinstance(given, py::module_::import("handoff._model.tuning").attr("Tuning"))) {
    throw_wrong_type("tuning", "a handoff.Tuning", given);
  }
  return with_settings(Tuning(), given);
}

/// The arguments of a handoff.Tuning or a handoff.Limits.
template <class Settings>
py::dict tuning_to_python(Settings settings) {
  py::dict result;
  for_each_setting(settings, [&]<class T>(const char* name, T setting) {
    if constexpr (std::same_as<T, Duration>) {
      result[name] = to_seconds(setting);
    } else {
      result[name] = setting;
    }
  });
  return result;
}

}  // namespace handoff::python

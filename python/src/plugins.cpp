#include <pybind11/pybind11.h>

#include <algorithm>
#include <cstddef>
#include <handoff/plugins/counter/counter.hpp>
#include <handoff/plugins/counter_map/counter_map.hpp>
#include <handoff/plugins/pn_counter/pn_counter.hpp>
#include <handoff/python/bind_plugin.hpp>
#include <limits>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff::python {
namespace {

using Counts = CounterMapPlugin::Counts;

void count_key(Counts& counts, std::string_view key) {
#if BOOST_VERSION >= 108200
  ++counts[key];
#else
  ++counts[std::string(key)];
#endif
}

/// Keys for a table that is larger than the caches, where each would cost two misses. They wait in
/// groups by their hash's top bits, which say where in the table they go, so each group stays in
/// one small part of it. The table must have room for them all.
class WaitingKeys {
 public:
  /// False for a key that is too long to be worth a second copy and a second hash.
  bool add(const Counts& counts, std::string_view key) {
    if (key.size() > max_key_bytes) return false;
    if (groups_.empty()) groups_.resize(std::size_t{1} << group_bits);
    const std::size_t hash = counts.hash_function()(key);
    std::string& group = groups_[hash >> ((8 * sizeof hash) - group_bits)];
    group += static_cast<char>(key.size());
    group += key;
    return true;
  }

  void count_all(Counts& counts) {
    for (const std::string& group : groups_) {
      for (std::string_view rest = group; !rest.empty();) {
        const std::size_t size = static_cast<unsigned char>(rest.front());
        count_key(counts, rest.substr(1, size));
        rest.remove_prefix(1 + size);
      }
    }
    groups_.clear();
  }

 private:
  static constexpr unsigned group_bits = 8;
  static constexpr std::size_t max_key_bytes = 127;

  std::vector<std::string> groups_;  // each key as a byte for its size, and its text
};

/// Keys, or a mapping of key to amount, as one update: so a bad one among them changes nothing.
AnyValue count_many(const py::tuple& arguments) {
  const py::object keys = arguments[0];
  if (py::isinstance<py::str>(keys) || py::isinstance<py::bytes>(keys)) {
    throw py::type_error("incr_many() takes several keys; for one key, call incr()");
  }
  if (py::hasattr(keys, "items")) {
    return AnyValue::hold(Convert<MapOf<Count>>::from_python({}, keys));
  }
  // A table hashes every key again each time it grows. So if a list's first keys are all distinct,
  // room is reserved for the rest, up to a bound in case they repeat.
  constexpr std::size_t first_keys = std::size_t{1} << 16U;
  const std::size_t listed = py::isinstance<py::list>(keys) ? py::len(keys) : 0;
  std::size_t seen = 0;
  std::size_t reserved = 0;
  Counts counts;
  WaitingKeys waiting;
  for_each_in(keys, [&](py::handle key) {
    if (seen++ == first_keys && counts.size() == first_keys && listed > first_keys) {
      reserved = std::min(listed, 16 * first_keys);
      counts.reserve(reserved);
    }
    const std::string_view text = text_argument(key, "a key");
    if (seen > reserved || !waiting.add(counts, text)) count_key(counts, text);
    if (seen == reserved) waiting.count_all(counts);
  });
  waiting.count_all(counts);  // if the list ended sooner than it said
  return AnyValue::hold(std::move(counts));
}

/// Unlike the plugin's read, this works when a count has saturated.
py::object list_keys(const AnyValue& counts, const py::tuple& /*arguments*/) {
  py::list keys;
  for (const auto* entry : sorted(counts.as<Counts>())) keys.append(entry->first);
  return keys;
}

}  // namespace

void bind_plugins(py::module_& module) {
  DataType counter_map = data_type<CounterMapPlugin>();
  counter_map.operations["incr_many"] = {.call = &count_many, .doc = "Count several keys."};
  counter_map.reads["keys"] = {.call = &list_keys, .doc = "The keys, in order."};
  counter_map.counts_keys = true;
  module.attr("counter") = data_type<CounterPlugin>();
  module.attr("pn_counter") = data_type<PNCounterPlugin>();
  module.attr("counter_map") = std::move(counter_map);
}

}  // namespace handoff::python

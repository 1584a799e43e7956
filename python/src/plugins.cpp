#include <pybind11/pybind11.h>

#include <algorithm>
#include <cstddef>
#include <handoff/plugins/counter/counter.hpp>
#include <handoff/plugins/counter_map/counter_map.hpp>
#include <handoff/plugins/pn_counter/pn_counter.hpp>
#include <handoff/python/bind_plugin.hpp>
#include <string_view>
#include <utility>

namespace handoff::python {
namespace {

using Counts = CounterMapPlugin::Counts;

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
  Counts counts;
  for_each_in(keys, [&](py::handle key) {
    if (seen++ == first_keys && counts.size() == first_keys && listed > first_keys)
      counts.reserve(std::min(listed, 16 * first_keys));
    const std::string_view text = text_argument(key, "a key");
#if BOOST_VERSION >= 108200
    ++counts[text];
#else
    ++counts[std::string(text)];
#endif
  });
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

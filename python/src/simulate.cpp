#include <pybind11/pybind11.h>

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <handoff/plugins/counter_map/counter_map.hpp>
#include <handoff/python/data_type.hpp>
#include <handoff/sim/scenarios.hpp>
#include <handoff/sim/simulate.hpp>
#include <handoff/sim/stopwatch.hpp>
#include <memory>
#include <string>
#include <vector>

#include "host.hpp"
#include "node_convert.hpp"
#include "probe.hpp"
#include "tape.hpp"

namespace handoff::python {
namespace {

using namespace py::literals;
using Measure = std::function<double(const AnyValue&)>;
using Stopwatch = handoff::detail::Stopwatch<AnyMonoid>;
using Type = std::shared_ptr<DataType>;
using Watcher = handoff::detail::Watcher<AnyMonoid>;

std::size_t size_argument(py::handle object, std::string_view what) {
  return integer_argument<std::size_t>(object, what);
}

Partition partition_argument(py::handle given) {
  Partition partition{.nodes = {}, .start = seconds_argument(given.attr("start"), "start")};
  for (const py::handle id : given.attr("nodes")) partition.nodes.push_back(id_argument(id));
  if (number_argument(given.attr("end"), "end") != INFINITY) {
    partition.end = seconds_argument(given.attr("end"), "end");
  }
  partition.one_way = flag_argument(given.attr("one_way"), "one_way");
  return partition;
}

/// `progress` is Python code, so between its calls Ctrl-C is noticed and other threads run.
SimOptions sim_options(const py::dict& given) {
  const auto number = [&](const char* name) { return number_argument(given[name], name); };
  const auto seconds = [&](const char* name) { return seconds_argument(given[name], name); };
  const auto size = [&](const char* name) { return size_argument(given[name], name); };
  const auto flag = [&](const char* name) { return flag_argument(given[name], name); };
  SimOptions options{.seed = integer_argument<std::uint64_t>(given["seed"], "seed"),
                     .topology = given["topology"].cast<Topology>(),
                     .duration = seconds("duration"),
                     .protocol = static_cast<Protocol>(size("protocol")),
                     .faults = {.loss = number("loss"),
                                .duplicate = number("duplicate"),
                                .replay = number("replay"),
                                .latency = seconds("latency"),
                                .crashes = size("crashes"),
                                .downtime = seconds("downtime"),
                                .vanish = number("vanish")},
                     .clients = size("clients"),
                     .concurrent = number("concurrent"),
                     .durable_clients = flag("durable_clients"),
                     .readers = size("readers"),
                     .tuning = tuning_argument(given["tuning"]),
                     .write_time = seconds("write_time"),
                     .check_every_step = flag("check_every_step"),
                     .progress = [report = py::object(given["progress"])](double part) {
                       call_python(report, py::float_(part));
                     }};
  if (!given["hosts"].is_none()) options.hosts = flag("hosts");
  if (given.contains("clock") && !given["clock"].is_none())
    options.clock = WallTime(seconds("clock"));
  std::size_t named = 0;
  for (const py::handle partition : given["partitions"]) {
    named += options.faults.partitions.emplace_back(partition_argument(partition)).nodes.size();
    if (named > Faults::max_partitioned) break;  // The run will refuse these already.
  }
  return options;
}

/// A value on loan to Python for one call, which converts only what it asks for.
struct BorrowedValue {
  const DataType* type;
  const AnyValue* lent;

  [[nodiscard]] const AnyValue& value() const {
    if (lent == nullptr) throw py::value_error("this value was valid only while it was measured");
    return *lent;
  }
};

double measure_in_python(const DataType& type, py::handle measure, const AnyValue& x) {
  const auto borrowed = std::make_shared<BorrowedValue>(BorrowedValue{&type, &x});
  const auto recall = [](BorrowedValue* loan) { loan->lent = nullptr; };
  const std::unique_ptr<BorrowedValue, decltype(recall)> loan(borrowed.get(), recall);
  return number_argument(call_python(measure, py::cast(borrowed)), "what measure returns");
}

double total_count(const AnyValue& x) {
  double total = 0;
  for (const auto& entry : x.as<CounterMapPlugin::Counts>()) {
    total += static_cast<double>(entry.second);
  }
  return total;
}

/// None, a function of a BorrowedValue, or a str for the sum of a CounterMap, which needs no copy.
/// Both arguments must outlive the result.
Measure measure_argument(const DataType& type, py::handle measure) {
  if (measure.is_none()) return {};
  if (py::isinstance<py::str>(measure)) return &total_count;
  return [&type, measure](const AnyValue& x) { return measure_in_python(type, measure, x); };
}

/// What a replay must come to as well: a number for each sample, and one for the outcome.
py::tuple digests(const AnyMonoid& monoid, const SimResult<AnyValue>& result) {
  py::list numbers;
  for (const Sample& sample : result.samples) numbers.append(sample.digest);
  std::string outcome = std::to_string(result.ended.count()) + (result.ok ? " ok" : " failed");
  for (const AnyValue* value : {&result.value, &result.expected, &result.lost}) {
    OutputArchive archive(outcome);
    try_save(monoid, archive, *value);
  }
  numbers.append(siphash13({}, outcome));
  return {numbers};
}

py::dict result_to_python(const DataType& type, const SimResult<AnyValue>& result) {
  py::list observers;
  for (const Id& id : result.observers) observers.append(id.str());
  py::list samples;
  for (const Sample& sample : result.samples) {
    py::list reads;
    for (const double read : sample.reads) reads.append(read);
    samples.append(py::make_tuple(to_seconds(sample.time), sample.issued, reads) +
                   census_to_python(sample.census) +
                   py::make_tuple(sample.entries, sample.clients, sample.messages, sample.bytes));
  }
  py::dict fields;
  fields["ok"] = result.ok;
  fields["failure"] = result.failure;
  fields["value"] = type.present(result.value);
  fields["expected"] = type.present(result.expected);
  fields["lost"] = type.present(result.lost);
  fields["census"] = census_to_python(result.left);
  fields["parked"] = result.left.parked;
  fields["slots_per_server"] = result.slots_per_server;
  fields["active_clients"] = result.active_clients;
  fields["gcounter_entries"] = result.gcounter_entries;
  fields["updates"] = result.updates;
  fields["traffic"] =
      py::make_tuple(result.messages, result.bytes, result.dropped, result.duplicated);
  fields["crashes"] = result.crashes;
  fields["vanished"] = result.vanished;
  fields["checks"] = result.checks;
  fields["ended"] = to_seconds(result.ended);
  fields["observers"] = py::tuple(observers);
  fields["samples"] = samples;
  fields["hosts"] = result.hosts;
  fields["digests"] = digests(type.monoid, result);
  return fields;
}

py::bytes seconds_to_bytes(const std::vector<Duration>& delays) {
  std::vector<double> seconds;
  seconds.reserve(delays.size());
  for (const Duration delay : delays) {
    seconds.push_back(delay == Stopwatch::never ? INFINITY : to_seconds(delay));
  }
  return {reinterpret_cast<const char*>(seconds.data()), seconds.size() * sizeof(double)};
}

/// Calls `run` with the watcher that `given` asks for, if any, and converts what comes of it.
py::dict watched(const Type& type, const SimOptions& options, const py::dict& given,
                 const std::function<SimResult<AnyValue>(Watcher*)>& run) {
  const py::object watch = given["watch"];
  if (watch.is_none()) return result_to_python(*type, run(nullptr));
  if (py::isinstance<py::list>(watch)) {
    std::vector<Id> readers;
    for (const py::handle id : watch) readers.push_back(id_argument(id));
    Stopwatch stopwatch(type->monoid, readers);
    const SimResult<AnyValue> result = run(&stopwatch);
    return py::dict("digests"_a = digests(type->monoid, result),
                    "flushed"_a = seconds_to_bytes(stopwatch.until_flushed),
                    "read"_a = seconds_to_bytes(stopwatch.until_read));
  }
  const auto probe = std::make_shared<Probe>(type, watch, options.protocol);
  try {
    return py::dict("digests"_a = digests(type->monoid, run(probe.get())));
  } catch (const Probe::Enough& enough) {
    return py::dict("stopped"_a = py::make_tuple(enough.samples - 1, enough.digest));
  }
}

/// `events` is an iterator, or None for the type's own samples. In a replay it gives the chunks
/// that the run gave to "tape".
py::dict run_events(const Type& type, const py::object& events, py::handle count,
                    const py::object& measure, const py::dict& given) {
  const SimOptions options = sim_options(given);
  Updates<AnyValue> updates{integer_argument<std::uint64_t>(count, "updates"), {}};
  for (const py::handle time : given["times"]) {
    updates.times.push_back(seconds_argument(time, "a time"));
  }
  for (const py::handle source : given["sources"]) updates.sources.push_back(id_argument(source));
  const bool is_replay = !given["watch"].is_none();
  TapeReader recorded(type->monoid, events);
  TapeWriter tape(type->monoid, given["tape"]);
  Random random(options.seed + 3);  // The simulator itself uses the three seeds before this.
  std::uint64_t taken = 0;
  updates.next = [&] {
    if (events.is_none()) return type->monoid.sample(random);
    if (is_replay) {
      if (auto update = recorded.read()) return *std::move(update);
      throw py::value_error("the replay takes more updates than the run did");
    }
    const py::object event = next_item(events);
    if (!event) {
      throw py::value_error("events ended after " + std::to_string(taken) + " of " +
                            std::to_string(updates.count) + " updates");
    }
    ++taken;
    AnyValue update = type->event(event);
    tape.write(update);
    return update;
  };
  const py::dict found = watched(type, options, given, [&](Watcher* watcher) {
    return simulate(type->monoid, updates, options, measure_argument(*type, measure), watcher);
  });
  tape.flush();
  return found;
}

py::dict run_script(const Type& type, int scenario, py::handle active, const py::object& measure,
                    const py::dict& given) {
  const SimOptions options = sim_options(given);
  return watched(type, options, given, [&](Watcher* watcher) {
    return run_scenario(type->monoid, type->event(py::int_(1)), static_cast<Scenario>(scenario),
                        number_argument(active, "active"), options,
                        measure_argument(*type, measure), watcher);
  });
}

py::list read_tape(const DataType& type, const py::bytes& chunk) {
  TapeReader reader(type.monoid, py::make_tuple(chunk).attr("__iter__")());
  py::list values;
  while (const auto value = reader.read()) values.append(type.monoid.to_python(*value));
  return values;
}

void bind_probe(py::module_& module) {
  py::class_<Probe, std::shared_ptr<Probe>>(module, "Probe")
      .def("listen", &Probe::listen)
      .def("wake_at", &Probe::wake_at)
      .def("nodes", &Probe::nodes)
      .def("is_up", &Probe::is_up)
      .def("state", &Probe::state)
      .def("own", &Probe::own)
      .def("knows", &Probe::knows)
      .def("awaits", &Probe::awaits)
      .def("issued", &Probe::issued)
      .def("lost", &Probe::lost)
      .def("audit", &Probe::audit)
      .def("open", &Probe::open);
}

py::dict scenario_defaults(int scenario) {
  const SimOptions options = scenario_options(static_cast<Scenario>(scenario));
  return py::dict("duration"_a = to_seconds(options.duration), "vanish"_a = options.faults.vanish,
                  "tuning"_a = tuning_to_python(options.tuning));
}

void bind_topology(py::module_& module) {
  // The binding is local, so that a user's module may bind this public type too.
  py::class_<Topology>(module, "Topology", py::module_local())
      .def_static("tiers",
                  [](const py::tuple& given) {
                    std::vector<std::size_t> sizes;
                    for (const py::handle size : given) {
                      sizes.push_back(size_argument(size, "a number of nodes"));
                    }
                    return Topology::tiers(sizes);
                  })
      .def_static("datacentres",
                  [](py::handle count, py::handle roots, py::handle servers) {
                    return Topology::datacentres(size_argument(count, "count"),
                                                 size_argument(roots, "roots"),
                                                 size_argument(servers, "servers"));
                  })
      .def_static("graph",
                  [](py::handle nodes, py::handle given) {
                    std::vector<Topology::Link> links;
                    for_each_pair(given, "links", [&](py::handle a, py::handle b) {
                      links.emplace_back(id_argument(a), id_argument(b));
                    });
                    return Topology::graph(peers_argument(nodes, "nodes"), links);
                  })
      .def("peers",
           [](const Topology& topology, py::handle id) {
             return peers_to_python(topology.peers_of(topology.index_of(id_argument(id))));
           })
      .def("pools", &Topology::pools)
      .def("nodes", [](const Topology& topology) { return peers_to_python(topology.nodes()); });
}

}  // namespace

void bind_simulate(py::module_& module) {
  bind_topology(module);
  bind_probe(module);
  py::class_<BorrowedValue, std::shared_ptr<BorrowedValue>>(module, "BorrowedValue")
      .def("value",
           [](const BorrowedValue& borrowed) {
             const AnyValue& x = borrowed.value();
             return borrowed.type->present(x);
           })
      .def("query",
           [](const BorrowedValue& borrowed, std::string_view read, const py::tuple& arguments) {
             const AnyValue& x = borrowed.value();
             return borrowed.type->query(read, x, arguments);
           });
  module.attr("DEFAULT_TUNING") = tuning_to_python(SimOptions().tuning);
  module.def("run_events", &run_events);
  module.def("run_scenario", &run_script);
  module.def("read_tape", &read_tape);
  module.def("scenario_defaults", &scenario_defaults);
}

}  // namespace handoff::python

#pragma once

#include <pybind11/pybind11.h>

#include <algorithm>
#include <cstddef>
#include <handoff/python/data_type.hpp>
#include <handoff/sim/model_check.hpp>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "node_convert.hpp"

// The model checker's binding. It is part of node.cpp, which has compiled most of what it needs.

namespace handoff::python {

/// The nodes that do not retire, and can reach the first such root through others that do not.
[[gnu::cold]] inline std::set<Id> lasting_nodes(const Model<AnyValue>& model) {
  const Topology& topology = model.topology;
  std::set<Id> lasting;
  std::vector<Peer> found;
  const auto find = [&](const Peer& node) {
    if (std::ranges::count(model.retiring, node.id) == 0 && lasting.insert(node.id).second)
      found.push_back(node);
  };
  for (const Peer& node : topology.nodes()) {
    if (node.tier == 0 && found.empty()) find(node);
  }
  while (!found.empty()) {
    const Peer server = found.back();
    found.pop_back();
    for (const Peer& peer : topology.peers_of(topology.index_of(server.id))) {
      if (peer.tier > server.tier || (peer.tier == 0 && server.tier == 0)) find(peer);
    }
  }
  return lasting;
}

/// Refuses a model in which no monoid could pass, since a node is left with nobody to hand off to.
[[gnu::cold]] inline void check_retiring(const Model<AnyValue>& model) {
  const std::set<Id> lasting = lasting_nodes(model);
  if (lasting.empty()) throw py::value_error("retiring must leave a root, a node of tier 0");
  std::set<Id> busy(model.retiring.begin(), model.retiring.end());
  busy.insert(model.reading.begin(), model.reading.end());
  for (const auto& update : model.updates) busy.insert(update.first);
  for (std::size_t index = 0; index < model.topology.nodes().size(); ++index) {
    const Peer& node = model.topology.nodes()[index];
    const bool idle = node.tier > 0 && model.topology.is_leaf(index) && !busy.contains(node.id);
    const auto serves = [&](const Peer& peer) {
      return lasting.contains(peer.id) && (peer.tier < node.tier || peer.tier == 0);
    };
    if (idle || lasting.contains(node.id)) continue;
    if (std::ranges::any_of(model.topology.peers_of(index), serves)) continue;
    throw py::value_error("retiring cuts " + node.id.quoted() + " off from the roots that stay");
  }
}

/// `progress` is Python code, so between its calls Ctrl-C is noticed and other threads run.
[[gnu::cold]] inline Model<AnyValue> model_argument(const DataType& type, const py::dict& given) {
  const auto fault = [&](const char* name) {
    return integer_argument<unsigned>(given[name], name);
  };
  const auto size = [&](const char* name) {
    return integer_argument<std::size_t>(given[name], name);
  };
  const auto ids = [&](const char* name) {
    std::vector<Id> all;
    for (const py::handle id : given[name]) all.push_back(id_argument(id));
    return all;
  };
  Model<AnyValue> model{
      .topology = given["topology"].cast<Topology>(),
      .retiring = ids("retiring"),
      .reading = ids("reading"),
      .replays = fault("replays"),
      .timeouts = fault("timeouts"),
      .crashes = fault("crashes"),
      .slow_writes = fault("slow_writes"),
      .page_bytes = size("page_bytes"),
      .max_states = size("max_states"),
      .progress = [report = py::object(given["progress"])](
                      std::size_t states) { call_python(report, py::int_(states)); },
      .max_bytes = size("max_bytes")};
  for_each_pair(given["updates"], "updates", [&](py::handle id, py::handle event) {
    model.updates.emplace_back(id_argument(id), type.event(event));
  });
  check_retiring(model);
  return model;
}

[[gnu::cold]] inline py::dict model_result_to_python(const ModelResult& result) {
  const auto name = [](const std::optional<Id>& id) {
    return id ? py::object(py::str(id->str())) : py::none();
  };
  py::list steps;
  for (const ModelStep& step : result.steps) {
    steps.append(py::make_tuple(static_cast<int>(step.kind), name(step.node), name(step.peer),
                                result.trace[steps.size()], step.update, py::bytes(step.message),
                                step.slow));
  }
  py::dict fields;
  fields["broken"] = std::string(result.broken ? to_string(*result.broken) : "");
  fields["failure"] = result.reason;
  fields["states"] = result.states;
  fields["depth"] = result.depth;
  fields["steps"] = steps;
  return fields;
}

inline py::dict run_model(const DataType& type, const py::dict& given) {
  return model_result_to_python(check_model(type.monoid, model_argument(type, given)));
}

}  // namespace handoff::python

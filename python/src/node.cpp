#include <pybind11/pybind11.h>

#include <cstdint>
#include <functional>
#include <handoff/python/data_type.hpp>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "guard.hpp"
#include "model_check.hpp"
#include "node_convert.hpp"
#include "state_convert.hpp"

template class handoff::Node<handoff::python::AnyMonoid>;

namespace handoff::python {
namespace {

/// A node that refuses to be used from within one of its own calls. Arguments are converted before
/// the guard is taken, since a generator of keys may well read the node.
struct GuardedNode {
  using Type = std::shared_ptr<DataType>;

  GuardedNode(Type data_type, const NodeOptions& options, py::handle rows)
      : type(std::move(data_type)), node(type->monoid, options, rows_argument(rows)) {}

  template <class Function, class... Arguments>
  auto write(const Function& function, const Arguments&... arguments) {
    const auto use = guard.write();
    return std::invoke(function, node, arguments...);
  }

  template <class Function, class... Arguments>
  auto read(const Function& function, const Arguments&... arguments) const {
    const auto use = guard.read();
    return std::invoke(function, node, arguments...);
  }

  Type type;
  AnyNode node;  // what involves no value, and so no call to the monoid, needs no guard
  mutable Guard guard;
};

using N = GuardedNode;

std::uint64_t ticket_argument(py::handle ticket) {
  return integer_argument<std::uint64_t>(ticket, "a ticket");
}

void receive(N& n, py::handle data, py::handle now, py::handle sender) {
  const std::string bytes = bytes_argument(data, "a message");
  const Time time = seconds_argument(now, "now");
  const auto peer = sender.is_none() ? std::nullopt : std::optional(peer_argument(sender));
  n.write(&AnyNode::receive, bytes, time, peer);
}

py::tuple poll_node(N& n, py::handle now) {
  const Output output = n.write(&AnyNode::poll, seconds_argument(now, "now"));
  py::list messages;
  for (const Outgoing& message : output.messages) {
    messages.append(py::make_tuple(message.to.str(), py::bytes(message.bytes)));
  }
  return py::make_tuple(rows_to_python(output.rows), output.batch, messages);
}

std::optional<double> next_deadline(const N& n) {
  const std::optional<Time> deadline = n.read(&AnyNode::next_deadline);
  return deadline ? std::optional(to_seconds(*deadline)) : std::nullopt;
}

py::object value(const N& n, py::handle keys, py::handle prefix) {
  const Selection selection = selection_argument(n.type->monoid, keys, prefix);
  const auto use = n.guard.read();
  return n.node.look(selection,
                     [&](const AnyValue& x) { return present_part(*n.type, x, selection); });
}

py::tuple forget(N& n, py::handle id) {
  const Forgotten<AnyValue> dropped = n.write(&AnyNode::forget, id_argument(id));
  return py::make_tuple(n.type->present(dropped.value), dropped.tokens, dropped.notices,
                        dropped.slots);
}

GuardedNode open_node(const GuardedNode::Type& type, const py::dict& given) {
  const NodeOptions options{.id = given["id"].is_none() ? Id() : id_argument(given["id"]),
                            .tier = tier_argument(given["tier"]),
                            .peers = peers_argument(given["peers"], "peers"),
                            .durable = flag_argument(given["durable"], "durable"),
                            .fresh_id = Id::random(),
                            .tuning = tuning_argument(given["tuning"]),
                            .serves = flag_argument(given["serves"], "serves"),
                            .extensions = flag_argument(given["extensions"], "extensions")};
  return {type, options, given["rows"]};
}

py::tuple restore_rows(const DataType& type, py::handle backup, py::handle id) {
  const Restored<AnyMonoid> restored = restore(type.monoid, rows_argument(backup), id_argument(id));
  return py::make_tuple(rows_to_python(restored.rows), type.present(restored.dropped));
}

}  // namespace

void bind_node(py::module_& module) {
  using A = py::handle;  // an argument
  module.attr("DEFAULT_TUNING") = tuning_to_python(Tuning());
  module.def("check_tuning", [](py::handle tuning) { tuning_argument(tuning); });
  module.def("key_types", [](const AnyMonoid& monoid) {
    return list_of(monoid.outer_key_types(), &key_type_to_python);
  });
  module.def("restore", &restore_rows);
  module.def("check_model", &run_model);
  py::class_<N>(module, "Node")
      .def(py::init(&open_node))
      .def("add", [](N& n, A event) { n.write(&AnyNode::add, n.type->event(event)); })
      .def("receive", &receive)
      .def("poll", &poll_node)
      .def("stored",
           [](N& n, A batch) {
             n.write(&AnyNode::stored, integer_argument<std::uint64_t>(batch, "a batch"));
           })
      .def("next_deadline", &next_deadline)
      .def("flush", [](const N& n) { return n.read(&AnyNode::flush); })
      .def("flushed", [](const N& n, A t) { return n.read(&AnyNode::flushed, ticket_argument(t)); })
      .def("refresh",
           [](N& n, A keys, A prefix) {
             return n.write(&AnyNode::refresh, selection_argument(n.type->monoid, keys, prefix));
           })
      .def("refreshed", [](const N& n, A t) { return n.node.refreshed(ticket_argument(t)); })
      .def("watch",
           [](N& n, A every, A keys, A prefix) {
             n.write(&AnyNode::watch, seconds_argument(every, "every"),
                     selection_argument(n.type->monoid, keys, prefix));
           })
      .def("unwatch", [](N& n) { n.write(&AnyNode::unwatch); })
      .def("has_fetched",
           [](const N& n, A keys, A prefix) {
             return n.node.has_fetched(selection_argument(n.type->monoid, keys, prefix));
           })
      .def("value", &value)
      .def("pending", [](const N& n) { return n.type->present(n.read(&AnyNode::pending)); })
      .def("retire", [](N& n) { n.write(&AnyNode::retire); })
      .def("resume", [](N& n) { n.write(&AnyNode::resume); })
      .def("forget", &forget)
      .def("in_doubt", [](const N& n, A t) { return n.node.in_doubt(ticket_argument(t)); })
      .def("take_doubt",
           [](N& n) -> py::object {
             const auto value = n.write(&AnyNode::take_doubt);
             return value ? n.type->present(*value) : py::none();
           })
      .def("abandon_idle",
           [](N& n) {
             n.write(&AnyNode::abandon_idle, nullptr);
             return n.node.forgotten_slots();
           })
      .def("park", [](N& n, A id) { return n.write(&AnyNode::park, id_argument(id)); })
      .def("parked", [](const N& n) { return n.node.partial_state().parked.size(); })
      .def("link",
           [](N& n, A id, A tier) {
             n.write(&AnyNode::link, Peer{id_argument(id), tier_argument(tier)}, 0U, false);
           })
      .def("prefer", [](N& n, A id) { n.write(&AnyNode::prefer, id_argument(id)); })
      .def("slots",
           [](const N& n) {
             return n.read(
                 [](const AnyNode& node) { return slots_to_python(node.partial_state()); });
           })
      .def("tokens",
           [](const N& n) {
             return n.read([&](const AnyNode& node) {
               return tokens_to_python(*n.type, node.partial_state());
             });
           })
      .def("own",
           [](const N& n) {
             return n.read([&](const AnyNode& node) { return n.type->present(node.own()); });
           })
      .def("id", [](const N& n) { return n.node.id().str(); })
      .def("tier", [](const N& n) { return n.node.tier(); })
      .def("phase", [](const N& n) { return std::string(to_string(n.node.phase())); })
      .def("epoch", [](const N& n) { return n.node.epoch(); })
      .def("server", [](const N& n) { return n.node.server().str(); })
      .def("peers", [](const N& n) { return peers_to_python(n.node.peers()); })
      .def("census", [](const N& n) { return census_to_python(n.node.census()); });
}

}  // namespace handoff::python

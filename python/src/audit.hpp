#pragma once

#include <pybind11/pybind11.h>

#include <algorithm>
#include <exception>
#include <handoff/sim/invariants.hpp>
#include <string>

#include "state_convert.hpp"

namespace handoff::python {

using Invariants = handoff::detail::Invariants<AnyMonoid>;

/// Judges `nodes` by the simulator's invariants, and says where the total lies.
/// python/handoff/_core/replica.pyi describes the result.
inline py::dict audit(const DataType& type, const AnyValue& total, const Invariants::States& nodes,
                      const Invariants::States& earlier) {
  const AnyMonoid& monoid = type.monoid;
  Invariants invariants(monoid);
  invariants.issued = total;
  const Invariants::Find find = [&](const Id& id) {
    const auto found = std::ranges::find(nodes, id, &State<AnyMonoid>::id);
    return found == nodes.end() ? nullptr : *found;
  };

  py::list broken;
  py::list behind;
  const auto judge = [&](const handoff::detail::TraceVerdict& verdict, const py::object& node) {
    if (!verdict) return;
    const std::string criterion(to_string(verdict->criterion));
    broken.append(py::make_tuple(criterion, node, verdict->evidence));
  };
  for (const auto* node : nodes) {
    judge(invariants.bounded(node->id, node->val), py::str(node->id.str()));
    if (!handoff::equal(monoid, node->val, total)) behind.append(node->id.str());
  }
  for (const auto* past : earlier) {
    if (const auto* node = find(past->id)) {
      judge(invariants.monotone(node->id, past->val, node->val), py::str(node->id.str()));
    }
  }
  judge(invariants.conserved(nodes, find), py::none());

  const Outliner outliner(type, 0);
  AnyValue own = monoid.zero();
  AnyValue in_tokens = monoid.zero();
  py::list awaited;
  invariants.for_each_share(
      nodes, find, [&](const AnyValue& value) { monoid.plus(own, value); },
      [&](const Token<AnyValue>& token) {
        monoid.plus(in_tokens, token.value);
        awaited.append(outliner.row(token));
      });

  // A read that fails, as of a saturated count, breaks no guarantee.
  const auto readable = [&](const AnyValue& value) -> py::object {
    try {
      return type.present(value);
    } catch (const py::error_already_set& error) {
      if (!error.matches(PyExc_Exception)) throw;
      return py::none();
    } catch (const std::exception&) {
      return py::none();
    }
  };
  py::dict result;
  result["broken"] = broken;
  result["behind"] = behind;
  result["own"] = outliner.excerpt(own);
  result["in_tokens"] = outliner.excerpt(in_tokens);
  result["own_value"] = readable(own);
  result["tokens_value"] = readable(in_tokens);
  result["awaited"] = awaited;
  return result;
}

}  // namespace handoff::python

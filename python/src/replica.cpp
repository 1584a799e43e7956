#include <pybind11/pybind11.h>

#include <cstddef>
#include <handoff/python/arguments.hpp>
#include <handoff/python/data_type.hpp>
#include <handoff/replica/replica.hpp>
#include <memory>
#include <string>
#include <string_view>
#include <utility>

#include "guard.hpp"
#include "state_convert.hpp"

namespace handoff::python {
namespace {

using AnyMessage = Message<AnyMonoid>;
using AnyReplica = Replica<AnyMonoid>;

std::size_t limit_argument(py::handle max_bytes) {
  return integer_argument<std::size_t>(max_bytes, "max_bytes");
}

/// Arguments are converted before the guard is taken, since a generator of keys may well read the
/// replica that it feeds. A C++ monoid runs no Python code under the guard, so its calls are
/// atomic.
class GuardedReplica {
 public:
  using Type = std::shared_ptr<DataType>;

  GuardedReplica(Type type, AnyReplica replica)
      : type_(std::move(type)), replica_(std::make_shared<AnyReplica>(std::move(replica))) {}

  [[nodiscard]] const DataType& type() const { return *type_; }

  void add(const AnyValue& delta) {
    const auto use = guard_.write();
    unshared().add(delta);
  }

  void merge_bytes(py::handle data, py::handle max_bytes) {
    const std::string bytes = bytes_argument(data, "what is merged");
    const std::size_t limit = limit_argument(max_bytes);
    const auto use = guard_.write();
    unshared().merge(std::string_view(bytes), limit);
  }

  void merge_message(const AnyMessage& message) {
    const auto use = guard_.write();
    merge_any(message.monoid, message, [&] { return handoff::to_bytes(message); });
  }

  void merge_replica(const GuardedReplica& other) {
    if (&other == this) return;
    const auto use = guard_.write();
    const auto other_use = other.guard_.read();
    merge_any(other.type_->monoid, *other.replica_, [&] { return other.replica_->to_bytes(); });
  }

  [[nodiscard]] bool equals(const GuardedReplica& other) const {
    const auto use = guard_.read();
    const auto other_use = other.guard_.read();
    if (other.type_->monoid.same(type_->monoid)) return *replica_ == *other.replica_;
    return replica_->state().fingerprint == other.replica_->state().fingerprint &&
           *replica_ == AnyReplica::from_bytes(other.replica_->to_bytes(), type_->monoid, no_limit);
  }

  [[nodiscard]] GuardedReplica copy() const {
    const auto use = guard_.read();
    return {type_, *replica_};
  }

  [[nodiscard]] py::bytes to_bytes() const {
    const auto use = guard_.read();
    return replica_->to_bytes();
  }

  [[nodiscard]] AnyMessage view(py::handle peer, py::handle tier) const {
    const Id id = id_argument(peer);
    const Tier peer_tier = tier_argument(tier);
    const auto use = guard_.read();
    return replica_->view(id, peer_tier);
  }

  [[nodiscard]] AnyMessage reply(const AnyMessage& request) const {
    const auto use = guard_.read();
    return replica_->reply(request);
  }

  /// Converting a value may run Python code, which lets other threads run. So a reader holds on to
  /// the present state, and a writer that finds it held goes on with a copy.
  [[nodiscard]] std::shared_ptr<const AnyReplica> snapshot() const {
    const auto use = guard_.read();
    return replica_;
  }

  /// For the fields that are plain numbers or never change.
  [[nodiscard]] const AnyReplica& unguarded() const { return *replica_; }

 private:
  /// An equal monoid that was made apart may hold its values differently, so they pass as bytes.
  void merge_any(const AnyMonoid& other, const auto& input, const auto& to_bytes) {
    if (other.same(type_->monoid)) {
      unshared().merge(input);
    } else if (fingerprint(other) == replica_->state().fingerprint) {
      unshared().merge(std::string_view(to_bytes()), no_limit);
    } else {
      handoff::detail::throw_mismatch(type_->monoid, &other);
    }
  }

  static constexpr std::size_t no_limit = std::string::npos;

  AnyReplica& unshared() {
    if (replica_.use_count() > 1) replica_ = std::make_shared<AnyReplica>(*replica_);
    return *replica_;
  }

  Type type_;
  std::shared_ptr<AnyReplica> replica_;
  mutable Guard guard_;
};

py::dict roots(const GuardedReplica& r) {
  const auto replica = r.snapshot();
  py::dict result;
  for (const auto& [root, x] : replica->roots()) result[py::str(root.str())] = r.type().present(x);
  return result;
}

void bind_message(py::module_& module) {
  py::class_<AnyMessage>(module, "Message")
      .def_static("from_bytes",
                  [](const DataType& type, py::handle data, py::handle max_bytes) {
                    return message_from_bytes(bytes_argument(data, "data"), type.monoid,
                                              limit_argument(max_bytes));
                  })
      .def("to_bytes", [](const AnyMessage& m) { return py::bytes(to_bytes(m)); })
      .def("outline",
           [](const AnyMessage& m, const DataType& type, std::size_t rows) {
             if (!m.monoid.same(type.monoid)) throw py::value_error("the message has another type");
             return Outliner(type, rows).outline(m);
           })
      .def_property_readonly("sender", [](const AnyMessage& m) { return m.from.str(); })
      .def_property_readonly("receiver", [](const AnyMessage& m) { return m.to.str(); })
      .def_readonly("sender_tier", &AnyMessage::from_tier)
      .def_readonly("receiver_tier", &AnyMessage::to_tier)
      .def_property_readonly("token_count", [](const AnyMessage& m) { return m.tokens.size(); });
}

}  // namespace

void bind_replica(py::module_& module) {
  using R = GuardedReplica;
  module.attr("MAX_BYTES") = default_max_bytes;
  module.attr("MAX_SCANNED") = Outliner::max_scanned;
  bind_message(module);
  py::class_<R>(module, "Replica")
      .def(py::init([](const R::Type& type, py::handle id, py::handle tier) {
        return R(type, {type->monoid, id_argument(id), tier_argument(tier)});
      }))
      .def_static("from_bytes",
                  [](const R::Type& type, py::handle data, py::handle max_bytes) {
                    return R(type, AnyReplica::from_bytes(bytes_argument(data, "data"),
                                                          type->monoid, limit_argument(max_bytes)));
                  })
      .def("add", [](R& r, py::handle event) { r.add(r.type().event(event)); })
      .def("record", [](R& r, py::handle seen) { r.add(r.type().observation(seen)); })
      .def("apply",
           [](R& r, std::string_view operation, const py::tuple& arguments) {
             r.add(r.type().update(operation, arguments));
           })
      .def("merge_bytes", &R::merge_bytes)
      .def("merge_message", &R::merge_message)
      .def("merge_replica", &R::merge_replica)
      .def("equals", &R::equals)
      .def("copy", &R::copy)
      .def("to_bytes", &R::to_bytes)
      .def("view", &R::view)
      .def("reply", &R::reply)
      .def("query",
           [](const R& r, std::string_view read, const py::tuple& arguments) {
             return r.type().query(read, r.snapshot()->value(), arguments);
           })
      .def("value", [](const R& r) { return r.type().present(r.snapshot()->value()); })
      .def("own", [](const R& r) { return r.type().present(r.snapshot()->own()); })
      .def("below", [](const R& r) { return r.type().present(r.snapshot()->below()); })
      .def("roots", &roots)
      .def("slots", [](const R& r) { return slots_to_python(r.snapshot()->state()); })
      .def("tokens", [](const R& r) { return tokens_to_python(r.type(), r.snapshot()->state()); })
      .def("outline",
           [](const R& r, std::size_t rows) {
             return Outliner(r.type(), rows).outline(r.snapshot()->state());
           })
      .def("id", [](const R& r) { return r.unguarded().id().str(); })
      .def("tier", [](const R& r) { return r.unguarded().tier(); })
      .def("sck", [](const R& r) { return r.unguarded().sck(); })
      .def("dck", [](const R& r) { return r.unguarded().dck(); })
      .def("slot_count", [](const R& r) { return r.unguarded().slots().size(); })
      .def("token_count", [](const R& r) { return r.unguarded().tokens().size(); });
}

}  // namespace handoff::python

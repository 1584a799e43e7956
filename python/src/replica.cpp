#include "replica.hpp"

#include <pybind11/pybind11.h>

#include <cstddef>
#include <handoff/python/arguments.hpp>
#include <handoff/python/data_type.hpp>
#include <handoff/replica/replica.hpp>
#include <handoff/sim/paper_replica.hpp>
#include <memory>
#include <string>
#include <string_view>
#include <utility>
#include <variant>
#include <vector>

#include "audit.hpp"
#include "guard.hpp"
#include "state_convert.hpp"

namespace handoff::python {
namespace {

using AnyMessage = Message<AnyMonoid>;
using AnyReplica = Replica<AnyMonoid>;
using AnyState = State<AnyMonoid>;
using AnyPaperMessage = PaperMessage<AnyMonoid>;
using AnyPaperReplica = PaperReplica<AnyMonoid>;

constexpr std::size_t no_limit = std::string::npos;

/// Only a pickle may hold such bytes. Whatever else decodes them refuses them as foreign.
bool is_paper(std::string_view bytes, const DataType& type) {
  return Envelope::open(bytes, no_limit).fingerprint ==
         handoff::detail::paper_fingerprint(type.monoid);
}

[[noreturn]] void refuse_other_rules() {
  throw MonoidMismatch(
      "one side follows the paper's rules and the other handoff's, and the two never mix");
}

std::size_t limit_argument(py::handle max_bytes) {
  return integer_argument<std::size_t>(max_bytes, "max_bytes");
}

/// Arguments are converted before the guard is taken, since a generator of keys may well read the
/// replica that it feeds. A C++ monoid runs no Python code under the guard, so its calls are
/// atomic.
class GuardedReplica {
 public:
  using Type = std::shared_ptr<DataType>;

  using Either = std::variant<AnyReplica, AnyPaperReplica>;

  GuardedReplica(Type type, Either replica)
      : type_(std::move(type)), replica_(std::make_shared<Either>(std::move(replica))) {}

  static GuardedReplica unpickle(const Type& type, std::string_view bytes) {
    if (is_paper(bytes, *type))
      return {type, AnyPaperReplica::from_bytes(bytes, type->monoid, no_limit)};
    return {type, AnyReplica::from_bytes(bytes, type->monoid, no_limit)};
  }

  [[nodiscard]] GuardedReplica new_under_paper_rules() const {
    return {type_, AnyPaperReplica(type_->monoid, unguarded().id, unguarded().tier)};
  }

  [[nodiscard]] bool follows_paper() const { return paper() != nullptr; }
  [[nodiscard]] const DataType& type() const { return *type_; }

  void add(AnyValue delta) {
    const auto use = guard_.write();
    if (follows_paper()) {
      std::get<AnyPaperReplica>(unshared()).add(delta);
    } else {
      real().absorb(std::move(delta));
    }
  }

  void merge_bytes(py::handle data, py::handle max_bytes) {
    const std::string bytes = bytes_argument(data, "what is merged");
    const std::size_t limit = limit_argument(max_bytes);
    const auto use = guard_.write();
    if (follows_paper()) {
      merge_paper(AnyPaperMessage::from_bytes(bytes, type_->monoid, limit));
    } else {
      real().merge(std::string_view(bytes), limit);
    }
  }

  void merge_message(const AnyMessage& message) {
    const auto use = guard_.write();
    if (follows_paper()) refuse_other_rules();
    merge_any(message.monoid, message, [&] { return handoff::to_bytes(message); });
  }

  void merge_paper_message(const AnyPaperMessage& message) {
    const auto use = guard_.write();
    if (!follows_paper()) refuse_other_rules();
    merge_paper(message);
  }

  void merge_replica(const GuardedReplica& other) {
    if (&other == this) return;
    const auto use = guard_.write();
    const auto other_use = other.guard_.read();
    if (follows_paper() != other.follows_paper()) refuse_other_rules();
    if (follows_paper()) {
      merge_paper(other.paper()->view(unguarded().id, unguarded().tier));
    } else {
      merge_any(other.type_->monoid, std::get<AnyReplica>(*other.replica_),
                [&] { return other.bytes(); });
    }
  }

  [[nodiscard]] bool equals(const GuardedReplica& other) const {
    const auto use = guard_.read();
    const auto other_use = other.guard_.read();
    if (other.type_->monoid.same(type_->monoid)) return unguarded() == other.unguarded();
    return unguarded().fingerprint == other.unguarded().fingerprint &&
           unguarded() == unpickle(type_, other.bytes()).unguarded();
  }

  [[nodiscard]] GuardedReplica copy() const {
    const auto use = guard_.read();
    return {type_, *replica_};
  }

  [[nodiscard]] py::bytes to_bytes() const {
    const auto use = guard_.read();
    return bytes();
  }

  [[nodiscard]] py::object view(py::handle peer, py::handle tier) const {
    const Id id = id_argument(peer);
    const Tier peer_tier = tier_argument(tier);
    const auto use = guard_.read();
    return std::visit([&](const auto& replica) { return py::cast(replica.view(id, peer_tier)); },
                      *replica_);
  }

  [[nodiscard]] AnyMessage reply(const AnyMessage& request) const {
    const auto use = guard_.read();
    if (follows_paper()) refuse_other_rules();
    return std::get<AnyReplica>(*replica_).reply(request);
  }

  [[nodiscard]] AnyPaperMessage paper_reply(const AnyPaperMessage& request) const {
    const auto use = guard_.read();
    if (!follows_paper()) refuse_other_rules();
    return paper()->reply(request);
  }

  /// Converting a value may run Python code, which lets other threads run. So a reader holds on to
  /// the present state, and a writer that finds it held goes on with a copy.
  [[nodiscard]] std::shared_ptr<const AnyState> snapshot() const {
    const auto use = guard_.read();
    return {replica_, &unguarded()};
  }

  /// For the fields that are plain numbers or never change.
  [[nodiscard]] const AnyState& unguarded() const {
    return follows_paper() ? paper()->state() : std::get<AnyReplica>(*replica_).state();
  }

 private:
  /// An equal monoid that was made apart may hold its values differently, so they pass as bytes.
  void merge_any(const AnyMonoid& other, const auto& input, const auto& to_bytes) {
    if (other.same(type_->monoid)) {
      real().merge(input);
    } else if (fingerprint(other) == unguarded().fingerprint) {
      real().merge(std::string_view(to_bytes()), no_limit);
    } else {
      handoff::detail::throw_mismatch(type_->monoid, &other);
    }
  }

  /// It works on a copy, so that a merge that raises changes nothing.
  void merge_paper(const AnyPaperMessage& message) {
    AnyPaperReplica next = *paper();
    if (message.monoid.same(type_->monoid)) {
      next.merge(message);
    } else {
      next.merge(AnyPaperMessage::from_bytes(message.to_bytes(), type_->monoid, no_limit));
    }
    replica_ = std::make_shared<Either>(std::move(next));
  }

  [[nodiscard]] std::string bytes() const {
    return std::visit([](const auto& replica) { return replica.to_bytes(); }, *replica_);
  }

  [[nodiscard]] const AnyPaperReplica* paper() const {
    return std::get_if<AnyPaperReplica>(replica_.get());
  }

  AnyReplica& real() { return std::get<AnyReplica>(unshared()); }

  Either& unshared() {
    if (replica_.use_count() > 1) replica_ = std::make_shared<Either>(*replica_);
    return *replica_;
  }

  Type type_;
  std::shared_ptr<Either> replica_;
  mutable Guard guard_;
};

py::dict roots(const GuardedReplica& r) {
  const auto replica = r.snapshot();
  py::dict result;
  for (const auto& [root, x] : replica->roots) result[py::str(root.str())] = r.type().present(x);
  return result;
}

void require_type(const AnyMonoid& monoid, const DataType& type) {
  if (!monoid.same(type.monoid)) throw py::value_error("a message or a replica has another type");
}

template <class AMessage>
py::list steps_since(const GuardedReplica& after, const GuardedReplica& before,
                     const AMessage& message) {
  require_type(before.type().monoid, after.type());
  require_type(message.monoid, after.type());
  const auto steps =
      handoff::detail::merge_steps<AnyMonoid>(*before.snapshot(), message, *after.snapshot());
  return Outliner(after.type(), 0).outline(steps);
}

py::dict audit_replicas(const GuardedReplica& total, const py::list& nodes,
                        const py::list& earlier) {
  std::vector<std::shared_ptr<const AnyState>> held;
  const auto states = [&](const py::list& replicas) {
    Invariants::States found;
    for (const py::handle item : replicas) {
      const auto& replica = item.cast<const GuardedReplica&>();
      require_type(replica.type().monoid, total.type());
      found.push_back(held.emplace_back(replica.snapshot()).get());
    }
    return found;
  };
  return audit(total.type(), total.snapshot()->val, states(nodes), states(earlier));
}

/// To Python the two kinds of message are unrelated, so that neither can pass for the other.
template <class AMessage>
py::class_<AMessage> bind_message(py::module_& module, const char* name, bool paper) {
  py::class_<AMessage> bound(module, name);
  bound.attr("is_paper") = paper;
  return bound.def_property_readonly("sender", [](const AMessage& m) { return m.from.str(); })
      .def_property_readonly("receiver", [](const AMessage& m) { return m.to.str(); })
      .def_readonly("sender_tier", &AMessage::from_tier)
      .def_readonly("receiver_tier", &AMessage::to_tier)
      .def_property_readonly("token_count", [](const AMessage& m) { return m.tokens.size(); });
}

void bind_messages(py::module_& module) {
  bind_message<AnyMessage>(module, "Message", false)
      .def_static("from_bytes",
                  [](const DataType& type, py::handle data, py::handle max_bytes) {
                    return message_from_bytes(bytes_argument(data, "data"), type.monoid,
                                              limit_argument(max_bytes));
                  })
      .def_static("unpickle",
                  [](const DataType& type, std::string_view bytes) {
                    return is_paper(bytes, type)
                               ? py::cast(AnyPaperMessage::from_bytes(bytes, type.monoid, no_limit))
                               : py::cast(message_from_bytes(bytes, type.monoid, no_limit));
                  })
      .def("to_bytes", [](const AnyMessage& m) { return py::bytes(to_bytes(m)); })
      .def("outline", [](const AnyMessage& m, const DataType& type, std::size_t rows) {
        require_type(m.monoid, type);
        return Outliner(type, rows).outline(m);
      });
  bind_message<AnyPaperMessage>(module, "PaperMessage", true)
      .def("to_bytes", [](const AnyPaperMessage& m) { return py::bytes(m.to_bytes()); })
      .def("outline", [](const AnyPaperMessage& m, const DataType& type, std::size_t rows) {
        require_type(m.monoid, type);
        return Outliner(type, rows).outline(m, m.own);
      });
}

}  // namespace

py::object replica_in(const std::shared_ptr<DataType>& type, AnyState state) {
  AnyReplica replica(type->monoid, state.id, state.tier);
  // No public call may set a state, and its bytes would pass through a codec that may be the fault.
  const_cast<AnyState&>(replica.state()) = std::move(state);  // NOLINT(*-const-cast)
  return py::cast(GuardedReplica(type, std::move(replica)));
}

void bind_replica(py::module_& module) {
  using R = GuardedReplica;
  module.attr("MAX_BYTES") = default_max_bytes;
  module.attr("MAX_SCANNED") = Outliner::max_scanned;
  bind_messages(module);
  py::class_<R>(module, "Replica")
      .def(py::init([](const R::Type& type, py::handle id, py::handle tier) {
        return R(type, AnyReplica(type->monoid, id_argument(id), tier_argument(tier)));
      }))
      .def_static("from_bytes",
                  [](const R::Type& type, py::handle data, py::handle max_bytes) {
                    return R(type, AnyReplica::from_bytes(bytes_argument(data, "data"),
                                                          type->monoid, limit_argument(max_bytes)));
                  })
      .def_static("unpickle", &R::unpickle)
      .def("new_under_paper_rules", &R::new_under_paper_rules)
      .def("is_paper", &R::follows_paper)
      .def("steps_since", &steps_since<AnyMessage>)
      .def("steps_since", &steps_since<AnyPaperMessage>)
      .def("audit", &audit_replicas)
      .def("add", [](R& r, py::handle event) { r.add(r.type().event(event)); })
      .def("record", [](R& r, py::handle seen) { r.add(r.type().observation(seen)); })
      .def("apply",
           [](R& r, std::string_view operation, const py::tuple& arguments) {
             r.add(r.type().update(operation, arguments));
           })
      .def("merge_bytes", &R::merge_bytes)
      .def("merge_message", &R::merge_message)
      .def("merge_message", &R::merge_paper_message)
      .def("merge_replica", &R::merge_replica)
      .def("equals", &R::equals)
      .def("copy", &R::copy)
      .def("to_bytes", &R::to_bytes)
      .def("view", &R::view)
      .def("reply", &R::reply)
      .def("reply", &R::paper_reply)
      .def("query",
           [](const R& r, std::string_view read, const py::tuple& arguments) {
             return r.type().query(read, r.snapshot()->val, arguments);
           })
      .def("value", [](const R& r) { return r.type().present(r.snapshot()->val); })
      .def("own", [](const R& r) { return r.type().present(r.snapshot()->own); })
      .def("has_own", [](const R& r) { return !is_zero(r.type().monoid, r.snapshot()->own); })
      .def("below", [](const R& r) { return r.type().present(r.snapshot()->below); })
      .def("roots", &roots)
      .def("slots", [](const R& r) { return slots_to_python(*r.snapshot()); })
      .def("tokens", [](const R& r) { return tokens_to_python(r.type(), *r.snapshot()); })
      .def("outline",
           [](const R& r, std::size_t rows) {
             return Outliner(r.type(), rows).outline(*r.snapshot());
           })
      .def("id", [](const R& r) { return r.unguarded().id.str(); })
      .def("tier", [](const R& r) { return r.unguarded().tier; })
      .def("sck", [](const R& r) { return r.unguarded().sck; })
      .def("dck", [](const R& r) { return r.unguarded().dck; })
      .def("slot_count", [](const R& r) { return r.unguarded().slots.size(); })
      .def("token_count", [](const R& r) { return r.unguarded().tokens.size(); });
}

}  // namespace handoff::python

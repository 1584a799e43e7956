#pragma once

#include <pybind11/pybind11.h>

#include <algorithm>
#include <array>
#include <cstddef>
#include <exception>
#include <handoff/host/stream.hpp>
#include <handoff/sim/paper_replica.hpp>
#include <handoff/sim/watcher.hpp>
#include <memory>
#include <set>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "node_convert.hpp"
#include "replica.hpp"

namespace handoff::python {

/// Shows a replay to a Python function, which may look at the nodes while it is called.
/// python/handoff/_core/simulate.pyi describes the methods.
class Probe final : public handoff::detail::Watcher<AnyMonoid>,
                    public std::enable_shared_from_this<Probe> {
  using Happening = handoff::detail::Happening;
  using Event = handoff::detail::SimEvent<AnyMonoid>;
  using Site = handoff::detail::Site<AnyMonoid>;
  using Sites = handoff::detail::Sites<AnyMonoid>;
  using Referee = handoff::detail::Referee<AnyMonoid>;
  using AnyState = State<AnyMonoid>;

 public:
  /// Ends a replay of which nothing more is wanted.
  struct Enough : std::exception {
    Enough(std::size_t taken, std::uint64_t last) : samples(taken), digest(last) {}

    std::size_t samples;
    std::uint64_t digest;  // of the last of them
  };

  Probe(std::shared_ptr<DataType> type, py::handle visit, Protocol protocol)
      : type_(std::move(type)), visit_(visit), protocol_(protocol) {}

  void see(const Event& event, Time now, const Sites& sites, const Referee& referee) override {
    const auto recall = [](Probe* probe) { probe->sites_ = nullptr; };
    const std::unique_ptr<Probe, decltype(recall)> loan(this, recall);
    sites_ = &sites;
    referee_ = &referee;
    if (event.what == Happening::advance || event.what == Happening::end) {
      advance(event.what == Happening::end ? Time::max() : now);
    } else {
      now_ = now;
    }
    if (event.what == Happening::crash) crashed_.insert(event.site);
    const char* name = names[static_cast<std::size_t>(event.what)];
    if (event.what == Happening::stepping && now >= event.site->down_until &&
        crashed_.erase(event.site) > 0) {
      name = "restart";
    }
    if (name == nullptr || (event.what != Happening::begin && !wants(event, now))) return;
    call(name, now, event);
  }

  void listen(py::handle start, py::handle end, py::handle nodes) {
    start_ = seconds_argument(start, "start");
    end_ = seconds_argument(end, "end");
    nodes_.clear();
    for (const py::handle id : nodes) nodes_.insert(id_argument(id));
  }

  void wake_at(py::handle time) { alarm_ = seconds_argument(time, "time"); }

  [[nodiscard]] py::list nodes() const {
    py::list rows;
    for (const auto* group : {&sites().permanent, &sites().clients}) {
      for (const Site& site : *group) {
        const char* gone = site.leaving ? "left" : "vanished";
        const char* present = now_ < site.down_until ? "down" : "up";
        rows.append(
            py::make_tuple(site.peer.id.str(), site.peer.tier, site.actor ? present : gone));
      }
    }
    return rows;
  }

  [[nodiscard]] bool is_up(py::handle id) const { return now_ >= live(id).down_until; }

  [[nodiscard]] py::object state(py::handle id, bool values) const {
    const Site& site = live(id);
    const AnyState* whole = site.state();
    if (whole != nullptr && values) return replica_in(type_, *whole);
    AnyState part(type_->monoid, site.peer.id, site.peer.tier);
    if (whole != nullptr) {
      part.sck = whole->sck;
      part.slots = whole->slots;
      part.tokens = whole->tokens;
    } else if (values) {
      part.val = site.actor->read();
      part.own = site.actor->unflushed();
    }
    return replica_in(type_, std::move(part));
  }

  [[nodiscard]] bool knows(py::handle root, py::handle other, py::handle own) const {
    const AnyValue* entry = handoff::detail::lookup(live(root).state()->roots, id_argument(other));
    const AnyMonoid& monoid = type_->monoid;
    return handoff::leq(monoid, monoid.from_python(own), entry != nullptr ? *entry : monoid.zero());
  }

  [[nodiscard]] py::object own(py::handle id) const {
    return type_->monoid.to_python(live(id).state()->own);
  }

  [[nodiscard]] py::object issued() const { return holder(referee().invariants.issued); }
  [[nodiscard]] py::object lost() const { return holder(referee().invariants.lost); }

  [[nodiscard]] py::dict audit() const {
    const auto& invariants = referee().invariants;
    const AnyMonoid& monoid = type_->monoid;
    py::list broken;
    const auto judge = [&](const handoff::detail::TraceVerdict& verdict) {
      if (!verdict) return;
      broken.append(py::make_tuple(std::string(to_string(verdict->criterion)), verdict->evidence));
    };
    std::vector<const AnyState*> states;
    AnyValue own = monoid.zero();
    sites().for_each_live([&](const Site& site) {
      const bool listed = nodes_.contains(site.peer.id);
      if (listed && site.role != handoff::detail::Role::client) {
        judge(invariants.bounded(site.peer.id, site.actor->read()));
      }
      if (site.state() == nullptr) return;
      states.push_back(site.state());
      if (!listed) monoid.plus(own, site.state()->own);
    });
    py::list awaited;
    AnyValue in_tokens = monoid.zero();
    const auto find = referee().finder();
    if (!states.empty()) judge(invariants.conserved(states, find));
    invariants.for_each_share(
        states, find, [](const AnyValue& /*own*/) {},
        [&](const Token<AnyValue>& token) {
          if (nodes_.contains(token.src)) {
            awaited.append(py::make_tuple(token.src.str(), token.dst.str(), holder(token.value)));
          } else {
            monoid.plus(in_tokens, token.value);
          }
        });
    py::dict result;
    result["broken"] = broken;
    result["awaited"] = awaited;
    result["other_own"] = holder(own);
    result["other_tokens"] = holder(in_tokens);
    return result;
  }

  [[nodiscard]] bool awaits(py::handle dst, py::handle src, std::uint64_t sck,
                            std::uint64_t dck) const {
    const Clocks* slot = live(dst).state()->slot_for(id_argument(src));
    return slot != nullptr && *slot == Clocks{.sck = sck, .dck = dck};
  }

  [[nodiscard]] py::list open(std::string_view bytes) const {
    py::list parts;
    if (protocol_ == Protocol::paper) {
      InputArchive archive(bytes);
      const bool is_answer = archive.read<bool>();
      archive.read<std::uint64_t>();
      const auto view = archive.raw(archive.remaining());
      auto message = PaperMessage<AnyMonoid>::from_bytes(view, type_->monoid, no_limit);
      parts.append(py::make_tuple(std::move(message), is_answer ? "reply" : "request"));
    } else if (protocol_ != Protocol::handoff) {
      static constexpr std::array kinds{"entries", "got entries", "update", "got update"};
      parts.append(py::make_tuple(py::none(), kinds.at(static_cast<std::size_t>(bytes.front()))));
    } else if (!sites().hosts()) {
      parts.append(open_envelope(bytes));
    } else {
      handoff::detail::StreamReader stream;
      stream.feed(bytes);
      while (const auto message = stream.next(no_limit)) parts.append(open_envelope(*message));
    }
    return parts;
  }

 private:
  static constexpr std::size_t no_limit = std::string::npos;
  // By Happening. Python hears nothing of those that have no name.
  static constexpr std::array<const char*, 21> names{
      "begin",  nullptr,     "join",  "update", "send",    "stray",  "drop",
      "depart", "duplicate", "miss",  "arrive", "deliver", "refuse", "disconnect",
      nullptr,  nullptr,     "leave", "vanish", "crash",   "heal",   nullptr};

  [[nodiscard]] const Sites& sites() const {
    if (sites_ == nullptr)
      throw py::value_error("a probe is valid only while it is shown an event");
    return *sites_;
  }

  [[nodiscard]] const Referee& referee() const {
    static_cast<void>(sites());
    return *referee_;
  }

  [[nodiscard]] const Site& live(py::handle id) const {
    const Site* site = sites().find(id_argument(id));
    if (site == nullptr) throw py::key_error("no such node is running");
    return *site;
  }

  [[nodiscard]] bool wants(const Event& event, Time now) const {
    if (now < start_ || now >= end_) return false;
    return nodes_.empty() || event.site == nullptr || nodes_.contains(event.site->peer.id);
  }

  void advance(Time next) {
    while (alarm_ < next) {
      now_ = std::exchange(alarm_, Time::max());
      call("wake", now_, {Happening::advance});
    }
    // A monoid with a Python part may have state, which only the whole run is sure to show.
    const bool is_native = type_->is_plugin || type_->monoid.infallible();
    if (alarm_ != Time::max() || next < end_ || !is_native) return;
    const std::vector<Sample>& samples = referee_->result.samples;
    if (next == Time::max() || samples.empty() || samples.back().time < shown_) return;
    throw Enough(samples.size(), samples.back().digest);
  }

  void call(const char* name, Time now, const Event& event) {
    shown_ = now;
    const py::object payload = event.delta != nullptr
                                   ? holder(*event.delta)
                                   : py::object(py::bytes(event.bytes.data(), event.bytes.size()));
    call_python(visit_, py::cast(shared_from_this()),
                py::make_tuple(to_seconds(now), name,
                               event.site != nullptr ? event.site->peer.id.str() : "",
                               event.peer != nullptr ? event.peer->str() : "", event.number,
                               to_seconds(event.due), payload));
  }

  /// A replica whose read and own value are `x`, since a replica can convert and outline those.
  [[nodiscard]] py::object holder(const AnyValue& x) const {
    AnyState state(type_->monoid, "value", 0);
    state.val = state.own = x;
    return replica_in(type_, std::move(state));
  }

  [[nodiscard]] py::tuple open_envelope(std::string_view bytes) const {
    const Envelope envelope = Envelope::open(bytes, no_limit);
    if (envelope.kind != Kind::packet) {
      return py::make_tuple(py::none(), envelope.kind == Kind::frame ? "frame" : "hello");
    }
    auto packet = handoff::detail::open_packet(envelope, type_->monoid, envelope.fingerprint);
    const char* role = packet.is_reply ? "reply" : "request";
    const char* read = packet.read ? " read" : "";
    return py::make_tuple(std::move(packet.message), std::string(role) + read +
                                                         (packet.seal ? " seal" : "") +
                                                         (packet.closed.empty() ? "" : " close"));
  }

  std::shared_ptr<DataType> type_;
  py::handle visit_;
  Protocol protocol_;
  const Sites* sites_ = nullptr;  // Null between events.
  const Referee* referee_ = nullptr;
  Time now_{0};
  Time shown_{0};  // when Python was last called
  Time start_{0};
  Time end_{0};
  Time alarm_ = Time::max();
  std::set<Id> nodes_;
  std::set<const Site*> crashed_;
};

}  // namespace handoff::python

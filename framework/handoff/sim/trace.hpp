#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <handoff/core/random.hpp>
#include <handoff/replica/replica.hpp>
#include <handoff/sim/invariants.hpp>
#include <handoff/sim/trace_plan.hpp>
#include <memory>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

namespace handoff {

struct TraceOptions {
  std::uint64_t seed = 0;     ///< picks the topology, the rates and every step
  std::uint64_t steps = 300;  ///< before the network heals
  std::size_t max_nodes = 7;  ///< from 2 to 2000
  bool bytes = true;          ///< false keeps messages out of the byte format
  double park = 0;            ///< the chance that a slot is parked before a step
};

struct TraceResult {
  bool ok = true;
  std::optional<TraceCriterion> broken;  ///< the first criterion that failed
  std::string failure;                   ///< the evidence, the last events and how to replay them
  std::uint64_t steps = 0;               ///< those run before healing, or before the failure
  std::uint64_t updates = 0;
  std::uint64_t merges = 0;
  std::uint64_t handoffs = 0;  ///< tokens created

  explicit operator bool() const { return ok; }
};

namespace detail {

/// One trace. `R` is a Replica, or in tests a faulty imitation that the checks must catch.
///
/// A whole replica asks no more of a monoid than a view does. So the law checker sends only views,
/// and has much less to compile.
template <class R, bool OnlyViews = false>
class Trace {
  using M = typename R::monoid_type;
  using V = Value<M>;

 public:
  using Sampler = std::function<V(Random&)>;

  [[gnu::cold]] Trace(const M& monoid, Sampler sampler, const TraceOptions& options)
      : sampler_(std::move(sampler)),
        options_(options),
        random_(options.seed),
        topology_(random_, options.max_nodes),
        rates_(random_),
        invariants_(monoid),
        nodes_(topology_.tiers.size()),
        states_(nodes_.size()) {
    for (std::size_t n = 0; n < nodes_.size(); ++n) {
      states_[n] =
          &nodes_[n].emplace(monoid, Id(TraceTopology::name(n)), topology_.tiers[n]).state();
    }
  }

  TraceResult run() && {
    while (result_.ok && result_.steps < options_.steps) step();
    heal();
    for (const State<M>* state : states_) result_.handoffs += state->sck;
    return std::move(result_);
  }

 private:
  /// A whole replica or a message, as it was when it was sent.
  struct Sent {
    std::size_t from;
    std::size_t to;
    std::uint64_t step;
    bool is_reply = false;
    std::optional<R> whole{};
    std::optional<Message<M>> message{};
  };
  using Held = std::unique_ptr<Sent>;

  struct Event {
    std::uint64_t step = 0;
    std::size_t node = 0;
    std::optional<V> update;  // Without it, the other fields describe a merge.
    const char* form = "";    // Null if the slot for `from` was parked.
    std::size_t from = 0;
    std::uint64_t sent = 0;
  };

  // Past this many, a new message takes a random one's place: memory is bounded, but age is not.
  static constexpr std::size_t max_history = 512;
  static constexpr std::size_t shown_events = 12;

  void step() {
    if (options_.park > 0 && random_.chance(options_.park)) park(random_.pick(topology_.links));
    if (++result_.steps == 1 || random_.chance(rates_.update)) {
      update(random_.below(nodes_.size()));
    } else if (kept_ > 0 && random_.chance(rates_.replay)) {
      exchange(*history_[random_.below(kept_)]);
    } else {
      Held sent = write(random_.pick(topology_.links));
      if (!random_.chance(rates_.delay)) exchange(*sent);
      keep(std::move(sent));
    }
  }

  /// Sends on every link, in rounds. A value takes two to go down a tier, and one to come back.
  void heal() {
    rates_.delay = 0;
    if (options_.park > 0) rates_.reply = 1;  // only a reply acknowledges a token
    for (std::size_t round = 0; result_.ok; ++round) {
      const TraceVerdict verdict = check_settled();
      if (!verdict) return;
      if (round == 16 + (4 * nodes_.size())) judge(verdict);
      for (const auto& link : topology_.links) exchange(*write(link));
    }
  }

  void update(std::size_t index) {
    R& node = *nodes_[index];
    const V delta = sampler_(random_);
    const V before = node.value();
    node.add(delta);
    invariants_.monoid.plus(invariants_.issued, delta);
    ++result_.updates;
    note(index).update.emplace(delta);
    judge(check_step(node, handoff::sum(node.monoid(), before, delta)));
  }

  void park([[maybe_unused]] const TraceTopology::Link& link) {
    if constexpr (!OnlyViews && requires(R& node) { node.park(node.id()); }) {
      if (!nodes_[link.first]->park(states_[link.second]->id)) return;
      Event& event = note(link.first);
      event.form = nullptr;
      event.from = link.second;
    }
  }

  [[nodiscard]] Held blank(std::size_t from, std::size_t to) const {
    return Held(new Sent{.from = from, .to = to, .step = result_.steps});
  }

  Held write(const TraceTopology::Link& link) {
    const auto [from, to] = link;
    Held sent = blank(from, to);
    if constexpr (!OnlyViews) {
      if (random_.chance(rates_.whole)) sent->whole.emplace(*nodes_[from]);
    }
    if (!sent->whole) sent->message.emplace(nodes_[from]->view(states_[to]->id, states_[to]->tier));
    return sent;
  }

  void keep(Held sent) {
    history_[kept_ < max_history ? kept_++ : random_.below(kept_)] = std::move(sent);
  }

  /// Delivers a message, and perhaps its reply. Keeping the reply may overwrite `sent`.
  void exchange(const Sent& sent) {
    deliver(sent);
    if (!result_.ok || !sent.message || sent.is_reply || !random_.chance(rates_.reply)) return;
    Held reply = blank(sent.to, sent.from);
    reply->is_reply = true;
    reply->message.emplace(nodes_[sent.to]->reply(*sent.message));
    if (!random_.chance(rates_.delay)) deliver(*reply);
    keep(std::move(reply));
  }

  void deliver(const Sent& sent) {
    if (!result_.ok) return;
    R& node = *nodes_[sent.to];
    const V before = node.value();
    const char* form = sent.is_reply ? "reply" : "view";
    Event& event = note(sent.to);
    event.form = sent.whole ? "state" : form;
    event.from = sent.from;
    event.sent = sent.step;
    ++result_.merges;
    try {
      merge(node, sent);
    } catch (const Error& refusal) {
      judge(TraceViolation{TraceCriterion::no_refusal, refusal.what()});
      return;
    }
    judge(check_step(node, before));
  }

  void merge(R& node, const Sent& sent) {
    [[maybe_unused]] const bool as_bytes = random_.chance(rates_.bytes) && options_.bytes;
    if constexpr (HasBytes<M>) {
      if (as_bytes) {
        if constexpr (OnlyViews) {
          node.merge(handoff::message_from_bytes(handoff::to_bytes(*sent.message), node.monoid()));
        } else {
          node.merge(sent.whole ? sent.whole->to_bytes() : handoff::to_bytes(*sent.message));
        }
        return;
      }
    }
    if constexpr (!OnlyViews) {
      if (sent.whole) node.merge(*sent.whole);
    }
    if (sent.message) node.merge(*sent.message);
  }

  /// After a step in which `changed` alone took part, and after which it must read `floor` or more.
  [[nodiscard]] TraceVerdict check_step(const R& changed, const V& floor) const {
    if (auto verdict = invariants_.bounded(changed.id(), changed.value())) return verdict;
    if (auto verdict = invariants_.monotone(changed.id(), floor, changed.value())) return verdict;
    return invariants_.conserved(states_, [&](const Id& id) -> const State<M>* {
      for (const State<M>* state : states_) {
        if (state->id == id) return state;
      }
      return nullptr;
    });
  }

  /// What is still wrong with a network that should have settled.
  [[nodiscard]] TraceVerdict check_settled() const {
    for (const auto& node : nodes_) {
      if (auto verdict = invariants_.accounted(node->id(), node->value())) return verdict;
    }
    for (const State<M>* state : states_) {
      if (state->slots.empty() && state->tokens.empty()) continue;
      return leftover(state->id.quoted() + " keeps " + std::to_string(state->slots.size()) +
                      " slots and " + std::to_string(state->tokens.size()) + " tokens");
    }
    return {};
  }

  /// Takes the place of the oldest event.
  Event& note(std::size_t node) {
    Event& event = events_[noted_++ % shown_events];
    event.step = result_.steps;
    event.node = node;
    event.update.reset();
    return event;
  }

  void judge(const TraceVerdict& verdict) {
    if (verdict) fail(*verdict);
  }

  [[gnu::cold]] void fail(const TraceViolation& violation) {
    result_.ok = false;
    result_.broken = violation.criterion;
    std::string& text = result_.failure;
    text = '"' + std::string(to_string(violation.criterion)) + "\" fails: " + violation.evidence;
    text += "\nnetwork: " + topology_.show() + "\nlast events:";
    for (std::size_t n = noted_ < shown_events ? 0 : noted_ - shown_events; n < noted_; ++n) {
      text += "\n  " + show(events_[n % shown_events]);
    }
    text += "\nreplay: run_trace with {.seed = " + std::to_string(options_.seed) +
            ", .steps = " + std::to_string(result_.steps) +
            ", .max_nodes = " + std::to_string(options_.max_nodes) +
            (options_.bytes ? "" : ", .bytes = false") +
            (options_.park > 0 ? ", .park = " + show_plain(options_.park) : "") + '}';
  }

  [[nodiscard, gnu::cold]] std::string show(const Event& event) const {
    const std::string who =
        "step " + std::to_string(event.step) + ": " + TraceTopology::name(event.node);
    if (event.update) return who + " adds " + handoff::show(invariants_.monoid, *event.update);
    if (event.form == nullptr)
      return who + " parks its slot for " + TraceTopology::name(event.from);
    return who + " merges " + TraceTopology::name(event.from) + "'s " + event.form + " of step " +
           std::to_string(event.sent);
  }

  Sampler sampler_;
  TraceOptions options_;
  Random random_;
  TraceTopology topology_;
  TraceRates rates_;
  Invariants<M> invariants_;
  std::vector<std::optional<R>> nodes_;  // All are set, in place: a replica need not be movable.
  typename Invariants<M>::States states_;
  std::array<Held, max_history> history_;
  std::size_t kept_ = 0;
  std::array<Event, shown_events> events_;
  std::size_t noted_ = 0;
  TraceResult result_;
};

}  // namespace detail

/// Runs bare replicas over a random network that loses, delays, reorders and replays messages,
/// then heals it. Each TraceCriterion is checked whenever a replica changes, or after healing.
///
/// `sampler(random)` makes one update. The same options give the same trace, if the sampler draws
/// only on its argument. The first failure ends the run, and healing is bounded, so a monoid that
/// breaks the laws cannot make it hang. The monoid's and the sampler's own exceptions pass through.
template <HandoffMonoid M>
TraceResult run_trace(const M& monoid,
                      std::type_identity_t<std::function<Value<M>(Random&)>> sampler,
                      const TraceOptions& options = {}) {
  return detail::Trace<Replica<M>>(monoid, std::move(sampler), options).run();
}

}  // namespace handoff

#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <handoff/core/random.hpp>
#include <handoff/replica/replica.hpp>
#include <handoff/sim/invariants.hpp>
#include <handoff/sim/trace_plan.hpp>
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
template <class R>
class Trace {
  using M = typename R::monoid_type;
  using V = Value<M>;

 public:
  using Sampler = std::function<V(Random&)>;

  Trace(const M& monoid, Sampler sampler, const TraceOptions& options)
      : sampler_(std::move(sampler)),
        options_(options),
        random_(options.seed),
        topology_(random_, options.max_nodes),
        rates_(random_),
        invariants_(monoid) {
    for (const Tier tier : topology_.tiers) {
      nodes_.emplace_back(monoid, Id(TraceTopology::name(nodes_.size())), tier);
    }
  }

  TraceResult run() && {
    while (result_.ok && result_.steps < options_.steps) step();
    heal();
    for (const R& node : nodes_) result_.handoffs += node.sck();
    return std::move(result_);
  }

 private:
  /// A whole replica or a message, as it was when it was sent.
  struct Sent {
    std::size_t from;
    std::size_t to;
    std::uint64_t step;
    std::optional<R> whole;
    std::optional<Message<M>> message;
    bool is_reply;
  };

  struct Event {
    std::uint64_t step;
    std::size_t node;
    std::optional<V> update;  // Without it, the other fields describe a merge.
    const char* form;
    std::size_t from;
    std::uint64_t sent;
  };

  // Past this many, a new message takes a random one's place: memory is bounded, but age is not.
  static constexpr std::size_t max_history = 512;
  static constexpr std::size_t shown_events = 12;

  void step() {
    if (++result_.steps == 1 || random_.chance(rates_.update)) {
      update(random_.below(nodes_.size()));
    } else if (!history_.empty() && random_.chance(rates_.replay)) {
      exchange(random_.pick(history_));
    } else {
      Sent sent = write(random_.pick(topology_.links));
      if (!random_.chance(rates_.delay)) exchange(sent);
      keep(std::move(sent));
    }
  }

  /// Sends on every link, in rounds. A value takes two to go down a tier, and one to come back.
  void heal() {
    rates_.delay = 0;
    for (std::size_t round = 0; result_.ok; ++round) {
      const TraceVerdict verdict = check_settled();
      if (!verdict) return;
      if (round == 16 + (4 * nodes_.size())) judge(verdict);
      for (const auto& link : topology_.links) exchange(write(link));
    }
  }

  void update(std::size_t index) {
    R& node = nodes_[index];
    const V delta = sampler_(random_);
    const V before = node.value();
    node.add(delta);
    invariants_.monoid.plus(invariants_.issued, delta);
    ++result_.updates;
    note({result_.steps, index, delta, "", 0, 0});
    judge(check_step(node, handoff::sum(node.monoid(), before, delta)));
  }

  Sent write(const TraceTopology::Link& link) {
    const auto [from, to] = link;
    if (random_.chance(rates_.whole)) return {from, to, result_.steps, nodes_[from], {}, false};
    return {from, to, result_.steps, {}, nodes_[from].view(nodes_[to].id(), nodes_[to].tier()),
            false};
  }

  void keep(Sent sent) {
    if (history_.size() < max_history) {
      history_.push_back(std::move(sent));
    } else {
      random_.pick(history_) = std::move(sent);
    }
  }

  /// Delivers a message, and perhaps its reply. Keeping the reply may overwrite `sent`.
  void exchange(const Sent& sent) {
    deliver(sent);
    if (!result_.ok || !sent.message || sent.is_reply || !random_.chance(rates_.reply)) return;
    Message<M> answer = nodes_[sent.to].reply(*sent.message);
    Sent reply{sent.to, sent.from, result_.steps, {}, std::move(answer), true};
    if (!random_.chance(rates_.delay)) deliver(reply);
    keep(std::move(reply));
  }

  void deliver(const Sent& sent) {
    if (!result_.ok) return;
    R& node = nodes_[sent.to];
    const V before = node.value();
    const char* form = sent.is_reply ? "reply" : "view";
    note({result_.steps, sent.to, {}, sent.whole ? "state" : form, sent.from, sent.step});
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
        if (sent.whole) node.merge(sent.whole->to_bytes());
        if (sent.message) node.merge(handoff::to_bytes(*sent.message));
        return;
      }
    }
    if (sent.whole) node.merge(*sent.whole);
    if (sent.message) node.merge(*sent.message);
  }

  /// After a step in which `changed` alone took part, and after which it must read `floor` or more.
  [[nodiscard]] TraceVerdict check_step(const R& changed, const V& floor) const {
    if (auto verdict = invariants_.bounded(changed.id(), changed.value())) return verdict;
    if (auto verdict = invariants_.monotone(changed.id(), floor, changed.value())) return verdict;
    typename Invariants<M>::States states;
    states.reserve(nodes_.size());
    for (const R& node : nodes_) states.push_back(&node.state());
    return invariants_.conserved(states, [&](const Id& id) {
      const auto found = std::ranges::find(states, id, &State<M>::id);
      return found == states.end() ? nullptr : *found;
    });
  }

  /// What is still wrong with a network that should have settled.
  [[nodiscard]] TraceVerdict check_settled() const {
    for (const R& node : nodes_) {
      if (auto verdict = invariants_.accounted(node.id(), node.value())) return verdict;
    }
    for (const R& node : nodes_) {
      if (node.slots().empty() && node.tokens().empty()) continue;
      return leftover(node.id().quoted() + " keeps " + std::to_string(node.slots().size()) +
                      " slots and " + std::to_string(node.tokens().size()) + " tokens");
    }
    return {};
  }

  void note(Event event) {
    if (events_.size() == shown_events) events_.pop_front();
    events_.push_back(std::move(event));
  }

  void judge(const TraceVerdict& verdict) {
    if (!verdict) return;
    result_.ok = false;
    result_.broken = verdict->criterion;
    std::string& text = result_.failure;
    text = '"' + std::string(to_string(verdict->criterion)) + "\" fails: " + verdict->evidence;
    text += "\nnetwork: " + topology_.show() + "\nlast events:";
    for (const Event& event : events_) text += "\n  " + show(event);
    text += "\nreplay: run_trace with {.seed = " + std::to_string(options_.seed) +
            ", .steps = " + std::to_string(result_.steps) +
            ", .max_nodes = " + std::to_string(options_.max_nodes) +
            (options_.bytes ? "}" : ", .bytes = false}");
  }

  [[nodiscard]] std::string show(const Event& event) const {
    const std::string who =
        "step " + std::to_string(event.step) + ": " + TraceTopology::name(event.node);
    if (event.update) return who + " adds " + handoff::show(nodes_[0].monoid(), *event.update);
    return who + " merges " + TraceTopology::name(event.from) + "'s " + event.form + " of step " +
           std::to_string(event.sent);
  }

  Sampler sampler_;
  TraceOptions options_;
  Random random_;
  TraceTopology topology_;
  TraceRates rates_;
  Invariants<M> invariants_;
  std::vector<R> nodes_;
  std::vector<Sent> history_;
  std::deque<Event> events_;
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

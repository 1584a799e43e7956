#pragma once

#include <algorithm>
#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <exception>
#include <functional>
#include <handoff/sim/machines.hpp>
#include <handoff/sim/model.hpp>
#include <optional>
#include <string>
#include <unordered_map>
#include <unordered_set>
#include <utility>
#include <vector>

namespace handoff {
namespace detail {

/// A breadth-first search. `N` is a Node, or in tests a faulty imitation that it must catch.
template <class N>
class ModelSearch {
  using M = typename N::monoid_type;
  using V = Value<M>;
  using Kind = Stimulus::Kind;
  using Number = typename Machines<N>::Number;

 public:
  using Make = std::function<N(const NodeOptions&, const std::vector<Row>&)>;

  /// Each of `migrating` stops once, at any moment, and starts again from `N::migrated(store)`.
  ModelSearch(const M& monoid, const Model<V>& model, Make make,
              const std::vector<Id>& migrating = {})
      : monoid_(monoid),
        model_(model),
        nodes_(model.topology.nodes().size()),
        make_(std::move(make)),
        machines_(monoid, model, std::bind_front(&ModelSearch::boot, this)) {
    for (const auto& [id, value] : model.updates) plan(id, Kind::update);
    for (const Id& id : model.retiring) plan(id, Kind::retire);
    for (const Id& id : model.reading) plan(id, Kind::refresh);
    std::uint32_t which = 0;
    for (const auto& [id, selection] : model.selecting) plan(id, Kind::refresh, ++which);
    plan_operations();
    for (const Id& id : migrating) {
      plan(id, Kind::crash);
      tasks_.back().stimulus.which = 1;
    }
    require(tasks_.size() <= max_tasks,
            "a model has at most 31 actions: updates, retiring and reading together");
  }

  /// Without `prune`, no state stands in for another. Tests compare the two.
  ModelResult run(bool prune = true) && {
    prune_ = prune;
    try {
      search();
    } catch (const Stop&) {  // NOLINT(bugprone-empty-catch): the result says why
    }
    result_.states = visits_.size();
    return std::move(result_);
  }

 private:
  /// Each node's machine; the tasks done; the faults used; the messages in flight, sorted.
  using Global = std::u32string;
  enum Extra : std::uint8_t { done, replays, timeouts, crashes, slow_writes, parks, extras };

  struct Action {
    std::uint32_t parent = 0;
    std::uint32_t node = 0;
    Stimulus stimulus{};
    bool again = false;
  };

  struct Stop : std::exception {};

  static constexpr std::size_t max_tasks = 31;

  void search() {
    Global first(nodes_ + extras, 0);
    for (std::size_t node = 0; node < nodes_; ++node) {
      first[node] = machines_.unstarted(node);
      watch_bounds();
    }
    for (std::size_t node = 0; node < nodes_; ++node) judge(act(first, node, {}), {});
    visit(std::move(first), {});
    for (std::size_t next = 0; result_.ok && next < visits_.size(); ++result_.depth) {
      for (const std::size_t end = visits_.size(); next < end; ++next) expand(next);
    }
  }

  /// Reports progress by the work done, since one state of a large model can take long.
  void watch_bounds() {
    constexpr std::size_t step_cost = 64;
    constexpr std::size_t report_cost = std::size_t{1} << 18U;
    const std::size_t bytes = machines_.bytes() + bytes_;
    if (bytes > model_.max_bytes) give_up("max_bytes", model_.max_bytes);
    steps_ += step_cost;
    if (!model_.progress || steps_ + bytes < next_report_) return;
    next_report_ = steps_ + bytes + report_cost;
    model_.progress(visits_.size());
  }

  [[noreturn]] void give_up(const std::string& bound, std::size_t limit) {
    if (std::exchange(result_.ok, false)) {
      result_.failure = result_.reason = "the search stopped at " + bound + ", " +
                                         std::to_string(limit) + ", before it was complete";
    }
    throw Stop{};
  }

  void plan_operations() {
    std::uint32_t which = 0;
    for (const auto& [id, selection] : model_.erasures) plan(id, Kind::erase, which++);
    for (const Id& id : model_.abandoning) plan(id, Kind::abandon);
    if (!model_.restoring) return;
    const Id& root = *model_.restoring;
    plan(root, Kind::back_up);
    plan(root, Kind::restore);
    for (const Peer& peer : model_.topology.peers_of(model_.topology.index_of(root))) {
      plan(peer.id, Kind::meet_heir);
    }
  }

  void plan(const Id& id, Kind kind, std::uint32_t which = 0) {
    if (kind == Kind::update) which = static_cast<std::uint32_t>(tasks_.size());
    tasks_.push_back(
        {0, static_cast<std::uint32_t>(model_.topology.index_of(id)), {kind, false, which}});
  }

  [[nodiscard]] N boot(std::size_t index, const std::vector<Row>& rows) const {
    const Topology& topology = model_.topology;
    const Peer& self = topology.nodes()[index];
    NodeOptions options{rows.empty() ? self.id : Id(), self.tier, topology.peers_of(index)};
    std::erase_if(options.peers, [&](const Peer& peer) {
      if (peer.tier == client_tier && machines_.operations().acts()) return true;
      return peer.tier > self.tier && topology.is_leaf(topology.index_of(peer.id)) &&
             std::ranges::count(model_.retiring, peer.id) > 0;
    });
    // Or a server that no client has called yet would leave without a word, as a client does.
    options.serves = !topology.is_leaf(index) && std::ranges::count(model_.retiring, self.id) > 0;
    // Equal timers fire together, which keeps the search small.
    constexpr Duration tick = std::chrono::seconds(1);
    options.tuning = {tick, tick, 0, tick, Duration{0}, tick};
    options.tuning.page_bytes = model_.page_bytes;
    options.tuning.slice_bytes = model_.slice_bytes;
    // Parking is a step of its own, so that healing cannot pass a leaked slot off as parked.
    options.tuning.park_after = Machines<N>::never;
    options.extensions =
        model_.parks > 0 || machines_.operations().acts() || !model_.selecting.empty();
    options.serves |= machines_.operations().acts() && self.tier != client_tier;
    N node = make_(options, rows);
    if constexpr (requires { node.set_clock(WallTime()); }) {
      if (model_.clock)
        node.set_clock(*model_.clock + (rows.empty() ? Duration{0} : model_.downtime));
    }
    // Left to its id, a node might never meet the server that the model is about.
    const std::vector<Peer> linked = node.peers();
    for (const Peer& peer : options.peers) {
      if (peer.tier >= node.tier() || std::ranges::count(linked, peer) == 0) continue;
      node.prefer(peer.id);
      break;
    }
    return node;
  }

  const auto& machine(const Global& state, std::size_t node) const {
    return machines_[state[node]];
  }

  TraceVerdict act(Global& state, std::size_t node, Stimulus stimulus) {
    const auto& move = machines_.move(state[node], stimulus);
    state[node] = move.next;
    state += move.sent;
    watch_bounds();
    return move.verdict;
  }

  void expand(std::size_t index) {
    const Global& state = visits_[index].first;
    const auto parent = static_cast<std::uint32_t>(index);
    const auto may = [&](Extra fault, unsigned limit) { return state[nodes_ + fault] < limit; };
    const auto with = [&](Extra extra, Number more) {
      Global next = state;
      next[nodes_ + extra] += more;
      return next;
    };
    for (std::size_t task = 0; task < tasks_.size(); ++task) {
      if (enabled(state, task))
        branch(with(done, 1U << task), {parent, tasks_[task].node, tasks_[task].stimulus});
    }
    for (std::size_t at = nodes_ + extras; at < state.size(); ++at) {
      if (at > nodes_ + extras && state[at] == state[at - 1]) continue;
      const auto to = static_cast<std::uint32_t>(machines_.message(state[at]).to);
      const Stimulus delivery{Kind::deliver, false, state[at]};
      branch(Global(state).erase(at, 1), {parent, to, delivery});
      if (may(replays, model_.replays)) branch(with(replays, 1), {parent, to, delivery, true});
    }
    for (std::uint32_t node = 0; node < nodes_; ++node) {
      if (machine(state, node).write.batch != 0) {
        branch(state, {parent, node, {Kind::store}});
      } else if (may(timeouts, model_.timeouts) && machine(state, node).has_timer) {
        branch(with(timeouts, 1), {parent, node, {Kind::timeout}});
      }
      if (may(crashes, model_.crashes)) branch(with(crashes, 1), {parent, node, {Kind::crash}});
      for (std::uint32_t source = 0; may(parks, model_.parks) && source < nodes_; ++source) {
        if (machine(state, node).node.may_park(model_.topology.nodes()[source].id)) {
          branch(with(parks, 1), {parent, node, {Kind::park, false, source}});
        }
      }
    }
  }

  [[nodiscard]] bool is_done(const Global& state, std::size_t task) const {
    return ((state[nodes_ + done] >> task) & 1U) != 0;
  }

  [[nodiscard]] bool enabled(const Global& state, std::size_t task) const {
    const Action& action = tasks_[task];
    const Phase needed = action.stimulus.kind == Kind::abandon ? Phase::draining : Phase::active;
    if (machine(state, action.node).node.phase() != needed) return false;
    for (std::size_t other = 0; other < tasks_.size(); ++other) {
      const bool first =
          other < model_.updates.size() || tasks_[other].stimulus.kind == Kind::erase;
      const bool pending = first && tasks_[other].node == action.node && !is_done(state, other);
      if (pending && action.stimulus.kind == Kind::retire) return false;
    }
    const auto& acting = machine(state, action.node);
    const Kind kind = action.stimulus.kind;
    if (kind == Kind::restore && acting.backup.empty()) return false;
    if (kind == Kind::meet_heir && !is_restored(state)) return false;
    // What a restored root counts before it hears of a finished erasure is not erased.
    if (kind == Kind::update && acting.met_heir && acting.node.tier() == 0) return false;
    return !is_done(state, task);
  }

  [[nodiscard]] bool is_restored(const Global& state) const {
    return model_.restoring && machine(state, model_.topology.index_of(*model_.restoring)).met_heir;
  }

  void branch(Global state, Action action) {
    if (state[nodes_ + slow_writes] < model_.slow_writes) {
      Global slow = state;
      Action slowly = action;
      slowly.stimulus.slow = true;
      ++slow[nodes_ + slow_writes];
      const TraceVerdict verdict = act(slow, action.node, slowly.stimulus);
      // Otherwise there was nothing to write, and the fault is better kept.
      if (!verdict && machine(slow, action.node).write.batch != 0) visit(std::move(slow), slowly);
    }
    judge(act(state, action.node, action.stimulus), action);
    visit(std::move(state), action);
  }

  /// With the nodes alike, more messages and more faults left allow every run that fewer do, step
  /// for step. A state is left out only for one that was reached no later, so traces stay shortest.
  [[nodiscard]] bool covers(const Global& a, const Global& b) const {
    if (!prune_) return a == b;
    const auto first = static_cast<std::ptrdiff_t>(nodes_ + replays);
    const auto last = static_cast<std::ptrdiff_t>(nodes_ + extras);
    return a.size() >= b.size() &&
           std::equal(a.begin() + first, a.begin() + last, b.begin() + first,
                      std::less_equal<>()) &&
           std::includes(a.begin() + last, a.end(), b.begin() + last, b.end());
  }

  void visit(Global state, Action action) {
    std::sort(state.begin() + static_cast<std::ptrdiff_t>(nodes_ + extras), state.end());
    std::vector<std::uint32_t>& alike = seen_[state.substr(0, nodes_ + done + 1)];
    const auto covers_it = [&](std::uint32_t other) { return covers(visits_[other].first, state); };
    if (std::any_of(alike.rbegin(), alike.rend(), covers_it)) return;
    if (visits_.size() >= model_.max_states) give_up("max_states", model_.max_states);
    const bool unchecked = alike.empty();
    std::erase_if(alike, [&](std::uint32_t other) { return covers(state, visits_[other].first); });
    alike.push_back(static_cast<std::uint32_t>(visits_.size()));
    const Global& kept = visits_.emplace_back(std::move(state), action).first;
    constexpr std::size_t overhead = 100;
    bytes_ += (overhead + (sizeof(Number) * kept.capacity())) * (unchecked ? 2 : 1);
    // Neither check depends on the messages in flight or on the faults left.
    if (!unchecked) return;
    judge(safety(kept), action);
    if (!result_.ok) return;
    // To heal is one more step, so the rest of this depth may yet have a shorter failure.
    Global healed = kept.substr(0, nodes_ + done + 1);
    healed.resize(nodes_ + extras);
    if (const auto verdict = healing(std::move(healed))) record(*verdict, action, true);
  }

  [[nodiscard]] Invariants<M> invariants(const Global& state) const {
    Invariants<M> invariants(monoid_);
    if (model_.clock) invariants.clock = *model_.clock + model_.downtime;
    for (std::size_t update = 0; update < model_.updates.size(); ++update) {
      if (!is_done(state, update) || machines_.operations().acts()) continue;
      add_update(monoid_, invariants.issued, model_.updates[update].second, model_.clock);
    }
    for (std::size_t node = 0; node < nodes_; ++node) {
      monoid_.plus(invariants.lost, machine(state, node).lost);
      monoid_.plus(invariants.issued, machine(state, node).surviving);
    }
    return invariants;
  }

  /// What the nodes have in doubt, if anything. It may or may not have been counted.
  [[nodiscard]] std::optional<V> doubted(const Global& state) const {
    std::optional<V> total;
    for (std::size_t node = 0; node < nodes_; ++node) {
      if (const auto& doubt = NodeInspector::doubt(machine(state, node).node)) {
        total = total ? handoff::sum(monoid_, *total, *doubt) : *doubt;
      }
    }
    return total;
  }

  /// A read may lack what is in doubt, but nothing that a flush has confirmed.
  [[nodiscard]] TraceVerdict accounted(const Global& state, Invariants<M> account,
                                       const N& reader) const {
    const std::optional<V> doubt = doubted(state);
    if (!doubt) return account.accounted(reader.id(), reader.value());
    V confirmed = monoid_.zero();
    for (std::size_t node = 0; node < nodes_; ++node) {
      monoid_.plus(confirmed, machine(state, node).confirmed);
    }
    const V explained = handoff::sum(monoid_, reader.value(), account.lost);
    if (handoff::leq(monoid_, confirmed, explained)) monoid_.plus(account.lost, *doubt);
    return account.accounted(reader.id(), reader.value(), /*exact=*/false);
  }

  [[nodiscard]] TraceVerdict accounted_in(const Selection& selection, Invariants<M> account,
                                          const N& reader) const {
    const auto part = [&](const V& x) {
      if (!handoff::is_keyed(monoid_)) return x;
      return part_at(monoid_, x, leaf_paths(monoid_, x, &selection));
    };
    account.issued = part(account.issued);
    account.lost = part(account.lost);
    return account.accounted(reader.id(), part(reader.state().val));
  }

  TraceVerdict safety(const Global& state) {
    if (doubted(state)) return {};  // healing judges that
    // Most states differ only in timers, links and rows, and a monoid may be slow.
    Global holdings = state.substr(0, nodes_ + done + 1);
    for (std::size_t node = 0; node < nodes_; ++node) holdings[node] = machine(state, node).holding;
    if (!safe_.insert(std::move(holdings)).second) return {};
    const Invariants<M> account = invariants(state);
    typename Invariants<M>::States states;
    // Until it meets another root, a restored one may have erased keys. Healing judges that.
    if (is_restored(state)) return {};
    std::deque<State<M>> erased;
    for (std::size_t index = 0; index < nodes_; ++index) {
      const N& node = machine(state, index).node;
      states.push_back(model_.erasures.empty()
                           ? &node.state()
                           : &erased.emplace_back(machines_.operations().surviving(node)));
      if (auto verdict = account.bounded(states.back()->id, states.back()->val)) return verdict;
    }
    return account.conserved(states,
                             [&](const Id& id) { return states[model_.topology.index_of(id)]; });
  }

  /// From here on nothing fails. Every read must come out exact, with nothing left behind.
  TraceVerdict healing(Global state) {
    for (std::size_t task = 0; task < tasks_.size(); ++task) {
      const Action& action = tasks_[task];
      if (action.stimulus.kind != Kind::crash || !enabled(state, task)) continue;
      if (auto verdict = act(state, action.node, action.stimulus)) return verdict;
    }
    // An operator ends a restore, and repeats an erasure, which a crash may have undone.
    for (std::size_t task = 0; task < tasks_.size(); ++task) {
      const Kind kind = tasks_[task].stimulus.kind;
      if (kind != Kind::erase && (kind != Kind::meet_heir || !enabled(state, task))) continue;
      if (machine(state, tasks_[task].node).node.phase() != Phase::active) continue;
      if (auto verdict = act(state, tasks_[task].node, tasks_[task].stimulus)) return verdict;
    }
    for (const Kind kind : {Kind::retire, Kind::refresh}) {
      for (const Action& task : tasks_) {
        const bool active = machine(state, task.node).node.phase() == Phase::active;
        if (task.stimulus.kind != kind || !active) continue;
        if (auto verdict = act(state, task.node, task.stimulus)) return verdict;
      }
      if (auto verdict = run_to_silence(state)) return verdict;
      // Many states heal to the same one.
      if (kind == Kind::retire && !silent_.insert(state).second) return {};
    }
    Invariants<M> account = invariants(state);
    if (is_restored(state)) {
      // The losses are known only roughly, but all must read what the restored root does.
      const N& heir =
          machine(state, machines_.operations().place_of(machines_.operations().heir())).node;
      if (auto verdict = account.accounted(heir.id(), heir.value(), /*exact=*/false))
        return verdict;
      account.issued = heir.value();
      account.lost = monoid_.zero();
    }
    for (const auto& [id, selection] : model_.selecting) {
      const N& node = machine(state, model_.topology.index_of(id)).node;
      if (node.phase() != Phase::active) continue;
      if (auto verdict = accounted_in(selection, account, node)) return verdict;
    }
    for (std::size_t index = 0; index < nodes_; ++index) {
      const N& node = machine(state, index).node;
      const bool reads = node.tier() == 0 || std::ranges::count(model_.reading, node.id()) > 0;
      const bool retires = std::ranges::count(model_.retiring, node.id()) > 0;
      if (node.phase() == Phase::active && reads) {
        if (auto verdict = accounted(state, account, node)) return verdict;
      }
      const std::size_t parked = node.census().parked;
      const bool held_up = node.awaited_parked() > 0 && node.phase() == Phase::draining;
      if (node.census() != Census{.parked = parked} ||
          (node.phase() == Phase::active && !node.unfinished_erasures().empty()) ||
          retires != (node.phase() == Phase::retired || held_up)) {
        return leftover(node.id().quoted() + " is " + std::string(to_string(node.phase())) +
                        ", and still holds something or waits for something");
      }
    }
    return {};
  }

  /// More than lawful nodes need, even if each update crosses each link a page at a time.
  [[nodiscard]] std::size_t most_healing_steps() const {
    constexpr std::size_t least = 5000;
    constexpr std::size_t per_page_and_link = 20;
    std::size_t pages = 1;
    for (const auto& [id, value] : model_.updates) {
      pages += handoff::encode_value(monoid_, value).size() /
               std::max(std::min(model_.page_bytes, model_.slice_bytes), std::size_t{1});
    }
    return least + (per_page_and_link * pages * model_.topology.links());
  }

  TraceVerdict run_to_silence(Global& state) {
    for (std::size_t step = 0; step < max_healing_steps_; ++step) {
      if (state.size() > nodes_ + extras) {
        const Number oldest = state[nodes_ + extras];
        state.erase(nodes_ + extras, 1);
        const std::size_t to = machines_.message(oldest).to;
        if (auto verdict = act(state, to, {Kind::deliver, false, oldest})) return verdict;
        continue;
      }
      bool silent = true;
      for (std::size_t node = 0; node < nodes_; ++node) {
        const bool writing = machine(state, node).write.batch != 0;
        if (!writing && !machine(state, node).has_timer) continue;
        if (auto verdict = act(state, node, {writing ? Kind::store : Kind::timeout}))
          return verdict;
        silent = false;
      }
      if (silent) return {};
    }
    return leftover("messages flow for ever");
  }

  void judge(const TraceVerdict& verdict, Action last) {
    if (!verdict) return;
    record(*verdict, last, false);
    throw Stop{};
  }

  [[gnu::cold]] void record(const TraceViolation& violation, Action last, bool heals) {
    std::vector<Action> actions;
    for (; last.stimulus.kind != Kind::start; last = visits_[last.parent].second) {
      actions.push_back(last);
    }
    result_.trace.clear();
    result_.steps.clear();
    for (; !actions.empty(); actions.pop_back()) {
      result_.trace.push_back(show(actions.back()));
      result_.steps.push_back(step_of(actions.back()));
    }
    if (heals) {
      result_.trace.emplace_back("all messages in flight are lost, and the network heals");
      result_.steps.emplace_back();
    }
    result_.ok = false;
    result_.broken = violation.criterion;
    result_.failure = result_.reason =
        '"' + std::string(to_string(violation.criterion)) + "\" fails: " + violation.evidence;
    for (std::size_t step = 0; step < result_.trace.size(); ++step) {
      result_.failure += "\n  " + std::to_string(step + 1) + ". " + result_.trace[step];
    }
  }

  [[nodiscard, gnu::cold]] ModelStep step_of(const Action& action) const {
    using Step = ModelStep::Kind;
    constexpr std::array kinds{Step::heal,          Step::add,    Step::deliver, Step::timeout,
                               Step::store,         Step::crash,  Step::retire,  Step::refresh,
                               Step::park,          Step::erase,  Step::back_up, Step::restore,
                               Step::meet_restored, Step::abandon};
    const Stimulus& stimulus = action.stimulus;
    const std::vector<Peer>& nodes = model_.topology.nodes();
    ModelStep step{
        .kind = action.again ? Step::replay : kinds.at(static_cast<std::size_t>(stimulus.kind)),
        .node = nodes[action.node].id,
        .slow = stimulus.slow};
    if (stimulus.kind == Kind::update) step.update = stimulus.which;
    if (stimulus.kind == Kind::park) step.peer = nodes[stimulus.which].id;
    if (stimulus.kind == Kind::deliver) {
      step.peer = nodes[machines_.message(stimulus.which).from].id;
      step.message = machines_.message(stimulus.which).bytes;
    }
    return step;
  }

  [[nodiscard, gnu::cold]] std::string show_message(Number number) const {
    const auto& message = machines_.message(number);
    try {
      return describe(monoid_, message.bytes);
    } catch (const DecodeError&) {
      return "a message from " + model_.topology.nodes()[message.from].id.quoted() +
             " that it cannot decode";
    }
  }

  [[nodiscard, gnu::cold]] std::string show(const Action& action) const {
    const Stimulus& stimulus = action.stimulus;
    constexpr std::array verbs{"starts",
                               "adds ",
                               "gets ",
                               "times out",
                               "finishes its write",
                               "crashes and restarts",
                               "begins to retire",
                               "refreshes",
                               "parks its slot for ",
                               "starts an erasure",
                               "is backed up",
                               "is lost, and restored",
                               "meets the restored root",
                               "abandons its idle slots"};
    std::string text = model_.topology.nodes()[action.node].id.quoted() + ' ' +
                       verbs.at(static_cast<std::size_t>(stimulus.kind));
    if (stimulus.kind == Kind::update)
      text += handoff::show(monoid_, model_.updates[stimulus.which].second);
    if (stimulus.kind == Kind::deliver) text += show_message(stimulus.which);
    if (stimulus.kind == Kind::park) text += model_.topology.nodes()[stimulus.which].id.quoted();
    if (stimulus.kind == Kind::crash && stimulus.which == 1) text += ", migrated";
    if (action.again) text += "; a copy stays in the network";
    return stimulus.slow ? text + "; its write is slow" : text;
  }

  M monoid_;
  const Model<V>& model_;
  std::size_t nodes_;
  Make make_;
  Machines<N> machines_;
  std::vector<Action> tasks_;  // the updates first
  std::deque<std::pair<Global, Action>> visits_;
  std::unordered_map<Global, std::vector<std::uint32_t>> seen_;  // by nodes and tasks
  std::unordered_set<Global> safe_;
  std::unordered_set<Global> silent_;
  std::size_t max_healing_steps_ = most_healing_steps();
  bool prune_ = true;
  std::size_t bytes_ = 0;  // about what the visits take
  std::size_t steps_ = 0;  // their cost, as a number of bytes
  std::size_t next_report_ = 0;
  ModelResult result_;
};

}  // namespace detail

/// Tries every run of real Nodes within the model's bounds. In each state it checks bounded reads,
/// local monotonicity and conservation; and that, if the network healed there, every read would
/// come out exact with nothing left behind.
template <HandoffMonoid M>
ModelResult check_model(const M& monoid, const Model<Value<M>>& model) {
  const auto make = [&](const NodeOptions& options, const std::vector<Row>& rows) {
    return Node<M>(monoid, options, rows);
  };
  return detail::ModelSearch<Node<M>>(monoid, model, make).run();
}

}  // namespace handoff

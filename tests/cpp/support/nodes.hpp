#pragma once

#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <chrono>
#include <cstddef>
#include <deque>
#include <functional>
#include <handoff/node/memory_store.hpp>
#include <handoff/node/node.hpp>
#include <map>
#include <set>
#include <string>
#include <utility>
#include <vector>

namespace handoff::test {

struct Letter {
  Id from;
  Id to;
  std::string bytes;
  bool is_request = false;
  Time sent{};
};

/// Durable nodes on a network that keeps order and loses only what a test tells it to. After each
/// write it checks that the rows alone would bring the node back.
template <HandoffMonoid M>
class Nodes {
 public:
  static constexpr Duration latency = std::chrono::milliseconds(10);

  explicit Nodes(M monoid = {}, const Tuning& tuning = {})
      : monoid_(std::move(monoid)), tuning_(tuning) {}

  Time now{0};
  std::set<Id> down;  // these neither run nor hear
  std::function<bool(const Letter&)> loses;
  std::vector<Letter> sent;
  std::size_t rows_written = 0;
  bool extensions = false;  // for the nodes that start from now on

  /// It starts on its first-listed server. References to a node outlive its restarts.
  Node<M>& start(const Id& id, Tier tier, const std::vector<Peer>& peers = {},
                 const std::vector<Row>& rows = {}) {
    NodeOptions options{.id = id, .tier = tier, .peers = peers, .tuning = tuning_};
    options.extensions = extensions;
    Machine& machine =
        machines_.insert_or_assign(id, Machine{options, {monoid_, options, rows}, {}})
            .first->second;
    machine.store.write(rows);
    if (!peers.empty() && peers.front().tier < tier) machine.node.prefer(peers.front().id);
    return machine.node;
  }

  /// Root r, servers a and b, and client c, which starts on a.
  Node<M>& start_diamond() {
    start("r", 0);
    start("a", 1, {{"r", 0}, {"b", 1}});
    start("b", 1, {{"r", 0}, {"a", 1}});
    return start("c", 2, {{"a", 1}, {"b", 1}});
  }

  Node<M>& restart(const Id& id) { return restart(id, rows(id)); }

  Node<M>& restart(const Id& id, const std::vector<Row>& from) {
    const NodeOptions options = machines_.at(id).options;
    return start(id, options.tier, options.peers, from);
  }

  Node<M>& operator[](const Id& id) { return machines_.at(id).node; }
  [[nodiscard]] std::vector<Row> rows(const Id& id) const { return machines_.at(id).store.rows(); }
  [[nodiscard]] detail::DurableState<M> stored(const Id& id) const {
    auto loaded = detail::DurableState<M>::from_rows(monoid_, rows(id));
    loaded.unpack();
    return loaded;
  }

  void deliver(const Letter& letter) { (*this)[letter.to].receive(letter.bytes, now); }

  [[nodiscard]] detail::Packet<M> open(const Letter& letter) const {
    return detail::open_packet(Envelope::open(letter.bytes), monoid_, fingerprint(monoid_));
  }

  [[nodiscard]] std::vector<Letter> letters(const Id& from, const Id& to) const {
    std::vector<Letter> found;
    for (const Letter& letter : sent) {
      if (letter.from == from && letter.to == to) found.push_back(letter);
    }
    return found;
  }

  [[nodiscard]] std::size_t bytes_sent() const {
    std::size_t total = 0;
    for (const Letter& letter : sent) total += letter.bytes.size();
    return total;
  }

  /// Whether no node that runs holds a slot, token, notice or tombstone.
  [[nodiscard]] bool clean() const {
    return std::all_of(machines_.begin(), machines_.end(), [this](const auto& entry) {
      return down.contains(entry.first) || entry.second.node.census() == Census{};
    });
  }

  /// One poll or one delivery. False if none is due by `end`.
  bool step(Time end = Time::max()) {
    Machine* due = nullptr;
    Time next = Time::max();
    for (auto& [id, machine] : machines_) {
      const Time deadline = std::max(now, machine.node.next_deadline().value_or(Time::max()));
      if (down.contains(id) || deadline >= next) continue;
      next = deadline;
      due = &machine;
    }
    const Time arrival = flight_.empty() ? Time::max() : flight_.front().sent + latency;
    if (std::min(next, arrival) == Time::max() || std::min(next, arrival) > end) return false;
    if (++steps_ > max_steps) FAIL("the nodes never come to rest");
    now = std::min(next, arrival);
    if (due != nullptr && next <= arrival) {
      poll(*due);
      return true;
    }
    const Letter letter = std::move(flight_.front());
    flight_.pop_front();
    if (machines_.contains(letter.to) && !down.contains(letter.to)) deliver(letter);
    return true;
  }

  void run_for(Duration span) {
    const Time end = now + span;
    while (step(end)) continue;
    now = end;
  }

  void run_until(const std::function<bool()>& done) {
    while (!done()) {
      if (!step()) FAIL("the nodes fell silent too soon");
    }
  }

  /// Until no message is in flight and no timer is set.
  void settle() {
    while (step()) continue;
  }

  void flush(const Id& id) {
    const auto ticket = (*this)[id].flush();
    run_until([&] { return (*this)[id].flushed(ticket); });
  }

  const Value<M>& refresh(const Id& id, const Selection& selection = Selection::everything()) {
    const auto ticket = (*this)[id].refresh(selection);
    run_until([&] { return (*this)[id].refreshed(ticket); });
    return (*this)[id].value(selection);
  }

  void retire(const Id& id) {
    (*this)[id].retire();
    run_until([&] { return (*this)[id].phase() == Phase::retired; });
    down.insert(id);
  }

  /// Adds an update, and stops as soon as it is in a token, which has not been sent.
  void make_token(const Id& id, const Value<M>& delta) {
    Node<M>& node = (*this)[id];
    node.add(delta);
    run_until([&] { return handoff::is_zero(monoid_, node.own()); });
  }

 private:
  struct Machine {
    NodeOptions options;
    Node<M> node;
    MemoryStore store;
  };

  static constexpr std::size_t max_steps = 20'000;

  void poll(Machine& machine) {
    Output out = machine.node.poll(now);
    for (Outgoing& message : out.messages) {
      sent.push_back(
          {machine.node.id(), message.to, std::move(message.bytes), message.is_request, now});
      if (!loses || !loses(sent.back())) flight_.push_back(sent.back());
    }
    if (out.batch == 0) return;
    rows_written += out.rows.size();
    machine.store.write(std::move(out.rows));
    machine.node.stored(out.batch);
    audit(machine.node);
  }

  /// On a copy, since to show its state would keep the node's values unpacked.
  void audit(Node<M> node) const {  // NOLINT(performance-unnecessary-value-param)
    detail::DurableState<M> loaded = stored(node.id());
    loaded.state.val = node.state().val;
    loaded.state.below = node.state().below;
    if (loaded.state != node.state() || loaded.retirement.phase() != node.phase() ||
        loaded.retirement.epoch() != node.epoch() ||
        loaded.retirement.notice_count() != node.census().notices ||
        loaded.retirement.tombstones().size() != node.census().tombstones) {
      FAIL("the rows of " << node.id().quoted() << " differ from its state");
    }
  }

  M monoid_;
  Tuning tuning_;
  std::map<Id, Machine> machines_;
  std::deque<Letter> flight_;
  std::size_t steps_ = 0;
};

}  // namespace handoff::test

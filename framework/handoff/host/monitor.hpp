#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <handoff/host/connections.hpp>
#include <handoff/host/status.hpp>
#include <map>
#include <optional>
#include <string>
#include <vector>

namespace handoff::detail {

/// When slots were opened, to within a quarter of `age`. Each new slot has a higher dck, so a few
/// samples of that clock date them all, and no slot has to store a time.
class SlotAges {
 public:
  void note(std::uint64_t dck, Time now, Duration age) {
    if (!marks_.empty() && marks_.back().dck == dck) return;
    if (marks_.empty() || now - marks_.back().first >= age / 4) marks_.push_back({now, now, dck});
    marks_.back() = {marks_.back().first, now, dck};
    while (marks_.size() > 1 && marks_[1].last <= now - age) marks_.pop_front();
  }

  /// A slot whose dck is below this is at least `age` old.
  [[nodiscard]] std::uint64_t old_below(Time now, Duration age) const {
    std::uint64_t dck = 0;
    for (const Mark& mark : marks_) {
      if (mark.last <= now - age) dck = mark.dck;
    }
    return dck;
  }

 private:
  struct Mark {
    Time first;
    Time last;
    std::uint64_t dck;
  };

  std::deque<Mark> marks_;
};

/// Keeps the figures that a host reports.
class Monitor {
 public:
  [[nodiscard]] std::uint64_t commits() const { return totals_.commits; }

  void heard(const Id& server, Time now) { heard_at_[server] = now; }

  void committed(Duration took) {
    ++totals_.commits;
    totals_.commit_time += took;
    totals_.last_commit_time = took;
  }

  template <HandoffMonoid M>
  void polled(const Node<M>& node, Time now) {
    ages_.note(node.state().dck, now, node.tuning().epoch_period);
  }

  template <HandoffMonoid M>
  [[nodiscard]] Status status(const Node<M>& node, const ConnectionTable& connections,
                              const std::string& type_name, Time now) const {
    Status status = totals_;
    status.self = {node.id(), node.tier()};
    status.type_name = type_name;
    status.phase = node.phase();
    status.epoch = node.epoch();
    const Value<M> pending = node.pending();
    status.pending_text = printable(handoff::show(node.monoid(), pending));
    status.pending_keys = leaf_paths(node.monoid(), pending).size();
    status.census = node.census();
    add_idle_slots(status, node, now);
    status.connections = connections.size();
    for (const Peer& peer : node.peers()) {
      const auto heard = heard_at_.find(peer.id);
      status.peers.push_back({peer, connections.has_route(peer.id), std::nullopt});
      if (heard != heard_at_.end()) status.peers.back().heard_ago = now - heard->second;
    }
    status.problems = connections.problems();
    if (connections.has_met_all() && is_stranded(node)) {
      status.problems.emplace_back("no peer is of a lower tier, so updates never reach a root");
    }
    return status;
  }

 private:
  template <HandoffMonoid M>
  static bool is_stranded(const Node<M>& node) {
    if (node.tier() == 0 || node.phase() > Phase::draining) return false;
    return std::ranges::none_of(node.peers(), [&](const Peer& p) { return p.tier < node.tier(); });
  }

  template <HandoffMonoid M>
  void add_idle_slots(Status& status, const Node<M>& node, Time now) const {
    constexpr std::size_t max_listed = 100;
    const std::uint64_t old_below = ages_.old_below(now, node.tuning().epoch_period);
    for (const auto& [client, clocks] : node.state().slots) {
      if (clocks.dck >= old_below) continue;
      if (++status.idle_slots <= max_listed) status.idle_clients.push_back(client);
    }
    std::sort(status.idle_clients.begin(), status.idle_clients.end());
  }

  SlotAges ages_;
  std::map<Id, Time> heard_at_;
  Status totals_;  // only its figures of commits
};

}  // namespace handoff::detail

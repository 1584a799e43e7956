#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/host/clients.hpp>
#include <handoff/host/connections.hpp>
#include <handoff/host/status.hpp>
#include <map>
#include <optional>
#include <string>
#include <vector>

namespace handoff::detail {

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

  void polled(Time now) { started_ = std::min(started_, now); }

  template <HandoffMonoid M>
  [[nodiscard]] ClientList clients(const Node<M>& node, const ConnectionTable& connections,
                                   const SlotLabels& labels, Time now) const {
    return {node, connections, labels, std::min(started_, now), now};
  }

  template <HandoffMonoid M>
  [[nodiscard]] Status status(const Node<M>& node, const ConnectionTable& connections,
                              const SlotLabels& labels, const std::string& type_name,
                              Time now) const {
    Status status = totals_;
    status.self = {node.id(), node.tier()};
    status.type_name = type_name;
    status.phase = node.phase();
    status.epoch = node.epoch();
    const auto [pending, leaves] = node.pending_outline();
    status.pending_text = printable(handoff::show(node.monoid(), pending));
    const bool is_part = count_leaves(node.monoid(), pending) < leaves;
    if (is_part && !status.pending_text.ends_with("...")) status.pending_text += "...";
    status.pending_keys = leaves;
    status.census = node.census();
    status.forgotten_slots = node.forgotten_slots();
    status.awaited_parked = node.awaited_parked();
    clients(node, connections, labels, now).summarise(status);
    if (status.phase == Phase::draining && status.awaited_parked > 0) {
      status.idle_clients.emplace_back(parked_slots_id);
    }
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

  Time started_ = Time::max();
  std::map<Id, Time> heard_at_;
  Status totals_;  // only its figures of commits
};

}  // namespace handoff::detail

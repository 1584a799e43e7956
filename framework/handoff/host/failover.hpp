#pragma once

#include <handoff/host/connections.hpp>
#include <handoff/node/node.hpp>
#include <optional>

namespace handoff::detail {

/// Moves a node off a server to which it has no connection. The node would leave that server by
/// itself, but only after `failover_after`.
class Failover {
 public:
  /// A connection has ended, so look at once.
  void hurry() { not_before_ = Time::min(); }

  template <HandoffMonoid M>
  [[nodiscard]] Time deadline(const Node<M>& node, const ConnectionTable& connections) const {
    return alternative(node, connections) ? not_before_ : Time::max();
  }

  /// The node may choose the old server again at once, so a pause keeps the two from a busy loop.
  template <HandoffMonoid M>
  void poll(Node<M>& node, ConnectionTable& connections, Time now) {
    const auto next = now < not_before_ ? std::nullopt : alternative(node, connections);
    if (!next) return;
    connections.want(node.server());
    node.prefer(*next);
    not_before_ = now + node.tuning().retry_min;
  }

 private:
  /// The connected server after the chosen one, if that is not connected itself.
  template <HandoffMonoid M>
  static std::optional<Id> alternative(const Node<M>& node, const ConnectionTable& connections) {
    const Id& chosen = node.server();
    if (chosen.empty() || connections.has_route(chosen) || node.phase() == Phase::halted) {
      return std::nullopt;
    }
    std::optional<Id> first;
    for (const Peer& peer : node.peers()) {
      if (peer.tier >= node.tier() || !connections.has_route(peer.id)) continue;
      if (peer.id > chosen) return peer.id;
      if (!first) first = peer.id;
    }
    return first;
  }

  Time not_before_ = Time::min();
};

}  // namespace handoff::detail

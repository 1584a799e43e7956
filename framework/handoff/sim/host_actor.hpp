#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/host/session.hpp>
#include <handoff/sim/actor.hpp>
#include <limits>
#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace handoff::detail {

/// A Session with a shell like the one for NATS: a dial succeeds at once, the first message opens
/// the other end, and any message may be lost. A node's id is its URL.
template <HandoffMonoid M>
class HostActor final : public HandoffActor<M> {
  using Batch = typename HandoffActor<M>::Batch;

 public:
  HostActor(const M& monoid, const NodeOptions& options, const SimOptions& sim)
      : HandoffActor<M>(monoid, options, sim) {
    // A node dials its own tier and lower ones. Higher ones dial it.
    for (const Peer& peer : options.peers) {
      if (peer.tier <= options.tier) urls_.push_back(peer.id.str());
    }
    boot(monoid, options, {});
  }

  void receive(const SimMessage& message, Time time, Outbox& out) override {
    const Time now = this->uptime(time);
    const auto& [from, bytes, channel] = message;
    const Connection* known = lookup(connections_, Address{from, channel});
    if (bytes.empty()) {
      if (known == nullptr) return;
      session_->host().closed(*known, "the other side closed the connection", now);
      forget(*known);
    } else if (known != nullptr) {
      session_->received(*known, bytes, now);
    } else if (channel < 0) {
      session_->received(open(session_->host().accepted(now), {from, channel}), bytes, now);
    } else {
      out.push_back({from, {}, channel});  // This side dialled it, and has let go of it since.
    }
  }

  void disconnect(Outbox& out) override {
    while (!addresses_.empty()) close(addresses_.begin()->first, out);
  }

  void retire(Time now) override {
    session_->close(Duration::max(), this->uptime(now));
    poll_at_once_ = true;
  }

  [[nodiscard]] bool may_leave() override { return ended_; }
  Node<M>* node() override { return &session_->host().node(); }

 protected:
  void boot(const M& monoid, const NodeOptions& node, Batch stored) override {
    HostOptions options{.id = node.id,
                        .fresh_id = std::to_string(siphash13({}, node.id.bytes()) + ++boots_),
                        .tier = node.tier,
                        .durable = node.durable,
                        .urls = urls_,
                        .tuning = node.tuning,
                        .max_connections = unlimited,
                        .hello_timeout = hello_timeout(this->sim()),
                        .silence_timeout = silence_timeout(this->sim())};
    // A simulation's limits are those of a bare Node, which allows more than a Host's defaults.
    if (node.tuning.max_key_bytes == 0) options.tuning.max_key_bytes = unlimited;
    options.tuning.frame_bytes = std::min(node.tuning.frame_bytes, max_message_bytes);
    session_.emplace(monoid, SessionOptions{std::move(options)}, std::move(stored.rows),
                     stored.watermark);
  }

  [[nodiscard]] std::optional<Time> next_deadline() const override {
    if (ended_) return std::nullopt;
    return poll_at_once_ ? Time{0} : session_->next_deadline();
  }

  Batch poll(Time now, Outbox& out) override {
    SessionOutput output = session_->poll(now);
    poll_at_once_ = false;
    if (output.last) {
      // A session keeps a monoid's exception for those who wait for its end.
      const auto end = session_->until_ended();
      session_->finish();
      throw_if(end->error);
      ended_ = true;
    }
    for (const LogLine& line : output.log) {
      // A Host does not throw when it refuses a message. It logs that, and ends the connection.
      if (line.level == LogLine::Level::error || line.text.starts_with("refused a connection")) {
        throw MessageRefused(node()->id().quoted() + " reports: " + line.text);
      }
    }
    for (const Dial& dial : output.dials) {
      dials_ = (dials_ % std::numeric_limits<Channel>::max()) + 1;
      session_->host().connected(open(dial.connection, {urls_[dial.url], dials_}));
    }
    for (Write& write : output.writes) {
      const auto& [peer, channel] = addresses_.at(write.connection);
      out.push_back({peer, std::move(write.bytes), channel});
    }
    for (const Connection connection : output.closes) close(connection, out);
    return {std::move(output.rows), std::move(output.watermark)};
  }

  void stored(Time now) override {
    session_->stored(now);
    poll_at_once_ = true;
  }

 private:
  using Address = std::pair<Id, Channel>;

  static constexpr std::size_t unlimited = std::numeric_limits<std::size_t>::max();

  Connection open(Connection connection, const Address& address) {
    connections_.emplace(address, connection);
    addresses_.emplace(connection, address);
    return connection;
  }

  void close(Connection connection, Outbox& out) {
    const auto& [peer, channel] = addresses_.at(connection);
    out.push_back({peer, {}, channel});
    forget(connection);
  }

  void forget(Connection connection) {
    connections_.erase(addresses_.extract(connection).mapped());
  }

  std::optional<Session<M>> session_;
  bool poll_at_once_ = false;
  bool ended_ = false;
  std::vector<std::string> urls_;
  std::map<Address, Connection> connections_;
  std::map<Connection, Address> addresses_;
  // These two go on through a crash, so that no old connection is taken for a new one.
  Channel dials_ = 0;
  std::uint64_t boots_ = 0;
};

}  // namespace handoff::detail

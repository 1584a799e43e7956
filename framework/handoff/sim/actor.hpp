#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/node/memory_store.hpp>
#include <handoff/node/node.hpp>
#include <handoff/sim/inspect.hpp>
#include <handoff/sim/invariants.hpp>
#include <handoff/sim/options.hpp>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace handoff::detail {

/// Names a connection between two actors. It is positive at the one that dialled, and the same
/// number with a minus at the other. 0 is for a message that needs no connection.
using Channel = std::int32_t;

struct SimMessage {
  Id peer;            // Its receiver while it is in an outbox, and its sender when it arrives.
  std::string bytes;  // As on NATS, an empty message closes its channel.
  Channel channel = 0;
};

using Outbox = std::vector<SimMessage>;

/// One simulated process.
template <HandoffMonoid M>
class Actor {
 public:
  using V = Value<M>;

  virtual ~Actor() = default;

  virtual void add(const V& delta) = 0;
  virtual void receive(const SimMessage& message, Time now, Outbox& out) = 0;
  /// Does what is due, and returns when more will be, or Time::max().
  virtual Time step(Time now, Outbox& out) = 0;
  virtual void retire(Time /*now*/) {}
  /// Whether a client that was told to retire may now go.
  [[nodiscard]] virtual bool may_leave() = 0;
  /// Closes its connections, as the system does for a process that has ended.
  virtual void disconnect(Outbox& /*out*/) {}
  /// Restarts from what is stored, and adds the updates that were not to `lost`.
  virtual void crash(Time /*now*/, V& /*lost*/) {}
  /// How many of its latest updates a crash would lose.
  [[nodiscard]] virtual std::uint64_t unstored() const { return 0; }
  /// What may be lost if the process never runs again, besides its tokens.
  [[nodiscard]] virtual V unflushed() = 0;
  virtual const V& read() = 0;
  /// The size of its state, in ids.
  [[nodiscard]] virtual std::size_t entries() = 0;
  /// Null for another protocol.
  virtual Node<M>* node() { return nullptr; }
  /// Null for a protocol that has no slots and tokens.
  virtual const State<M>* state() { return nullptr; }
  /// A ticket for all updates so far, and whether the process takes those to be safe elsewhere.
  [[nodiscard]] virtual std::uint64_t flush() = 0;
  [[nodiscard]] virtual bool flushed(std::uint64_t ticket) = 0;
};

/// A process that runs handoff. It has a clock that starts again at each boot, and a slow disk.
template <HandoffMonoid M>
class HandoffActor : public Actor<M> {
  using V = Value<M>;

 public:
  void add(const V& delta) final {
    set_clock(stepped_);
    node()->add(delta);
    if (!disk_) return;
    add_update(node()->monoid(), disk_->unwritten, delta, sim_->clock);
    ++disk_->unwritten_count;
  }

  Time step(Time now, Outbox& out) final {
    set_clock(now);
    const Time next = run_due(now, out);
    if (!sim_->clock) return next;
    const std::optional<WallTime> tick = node()->next_tick();
    if (!tick || *tick - *sim_->clock > sim_->duration) return next;
    return std::min(next, *tick - *sim_->clock);
  }

  void crash(Time now, V& lost) final {
    const M monoid = node()->monoid();
    monoid.plus(lost, std::exchange(disk_->writing, monoid.zero()));
    monoid.plus(lost, std::exchange(disk_->unwritten, monoid.zero()));
    disk_->writing_count = disk_->unwritten_count = 0;
    written_at_ = Time::max();
    booted_ = now;
    boot(monoid, disk_->options, {disk_->store.rows(), disk_->watermark});
    set_clock(now);
  }

  /// These two need a run with crashes, since no other keeps rows.
  [[nodiscard]] std::vector<Row> backup() const { return disk_->store.rows(); }

  void replace(Time now, const Id& id, std::vector<Row> rows) {
    disk_->options.id = id;
    disk_->store = {};
    disk_->store.write(std::move(rows));
    disk_->watermark.clear();
    V lost = node()->monoid().zero();
    crash(now, lost);
  }

  [[nodiscard]] std::uint64_t unstored() const final {
    return disk_ ? disk_->writing_count + disk_->unwritten_count : 0;
  }

  [[nodiscard]] V unflushed() final { return state()->own; }
  const V& read() final { return state()->val; }

  /// To show its state unpacks a node for good, so a run that asks for small slices sees copies.
  const State<M>* state() final {
    if (sim_->tuning.slice_bytes >= Tuning{}.slice_bytes) return &node()->state();
    return NodeInspector::is_whole(*node()) ? &node()->partial_state() : unpacked_copy();
  }

  [[nodiscard]] std::uint64_t flush() final { return node()->flush(); }
  [[nodiscard]] bool flushed(std::uint64_t ticket) final { return node()->flushed(ticket); }

  [[nodiscard]] std::size_t entries() final {
    const Census census = node()->census();
    return 1 + node()->partial_state().roots.size() + census.slots + census.tokens +
           census.notices + census.tombstones;
  }

  Node<M>* node() override = 0;

 protected:
  struct Batch {
    std::vector<Row> rows{};
    std::string watermark{};
  };

  HandoffActor(const M& monoid, const NodeOptions& options, const SimOptions& sim) : sim_(&sim) {
    if (options.durable && sim.faults.crashes > 0) {
      disk_ = std::make_unique<Disk>(Disk{options, monoid.zero(), monoid.zero()});
    }
  }

  [[nodiscard]] Time uptime(Time now) const { return now - booted_; }
  [[nodiscard]] const SimOptions& sim() const { return *sim_; }

  // These drive a Node or a Session. Their times are uptimes.
  virtual void boot(const M& monoid, const NodeOptions& options, Batch stored) = 0;
  [[nodiscard]] virtual std::optional<Time> next_deadline() const = 0;
  virtual Batch poll(Time now, Outbox& out) = 0;
  virtual void stored(Time now) = 0;

 private:
  struct Disk {
    NodeOptions options;
    V writing;    // The updates that `batch` is the first to store.
    V unwritten;  // The updates since then.
    std::uint64_t writing_count = 0;
    std::uint64_t unwritten_count = 0;
    Batch batch{};
    MemoryStore store{};
    std::string watermark{};
  };

  /// What points into the last copy holds for as long as the node does not change.
  [[gnu::cold, gnu::noinline]] const State<M>* unpacked_copy() {
    const Node<M> copy = *node();
    if (!unpacked_ || *unpacked_ != copy.state()) {
      unpacked_ = std::make_unique<State<M>>(copy.state());
    }
    return unpacked_.get();
  }

  void set_clock(Time now) {
    stepped_ = now;
    if (const std::optional<WallTime> wall = sim_->clock_at(now)) node()->set_clock(*wall);
  }

  Time run_due(Time now, Outbox& out) {
    while (true) {
      if (written_at_ <= now) finish_write(now);
      const std::optional<Time> deadline = next_deadline();
      if (!deadline) return written_at_;
      if (*deadline > uptime(now)) return std::min(written_at_, *deadline + booted_);
      Batch batch = poll(uptime(now), out);
      if (!batch.rows.empty()) start_write(std::move(batch), now);
    }
  }

  void start_write(Batch batch, Time now) {
    written_at_ = now + sim_->write_time;
    if (!disk_) return;
    disk_->batch = std::move(batch);
    disk_->writing = std::exchange(disk_->unwritten, node()->monoid().zero());
    disk_->writing_count = std::exchange(disk_->unwritten_count, 0);
  }

  void finish_write(Time now) {
    written_at_ = Time::max();
    stored(uptime(now));
    if (!disk_) return;
    disk_->store.write(std::move(disk_->batch.rows));
    disk_->watermark = std::move(disk_->batch.watermark);
    disk_->writing = node()->monoid().zero();
    disk_->writing_count = 0;
  }

  const SimOptions* sim_;
  std::unique_ptr<Disk> disk_;  // Rows are kept only if a crash may read them.
  std::unique_ptr<State<M>> unpacked_;
  Time booted_{0};
  Time stepped_{0};
  Time written_at_ = Time::max();
};

/// A bare Node, whose messages need no connection.
template <HandoffMonoid M>
class NodeActor final : public HandoffActor<M> {
  using Batch = typename HandoffActor<M>::Batch;

 public:
  NodeActor(const M& monoid, const NodeOptions& options, const SimOptions& sim)
      : HandoffActor<M>(monoid, options, sim), node_(monoid, options) {
    // Only a crash reads rows.
    if (sim.faults.crashes == 0) NodeInspector::blank_rows(node_);
  }

  void receive(const SimMessage& message, Time now, Outbox& /*out*/) override {
    node_.receive(message.bytes, this->uptime(now));
  }

  void retire(Time /*now*/) override { node_.retire(); }
  [[nodiscard]] bool may_leave() override { return node_.phase() == Phase::retired; }
  Node<M>* node() override { return &node_; }
  [[nodiscard]] const Node<M>& bare() const { return node_; }

 protected:
  void boot(const M& monoid, const NodeOptions& options, Batch stored) override {
    node_ = Node<M>(monoid, options, stored.rows);
  }

  [[nodiscard]] std::optional<Time> next_deadline() const override { return node_.next_deadline(); }

  [[gnu::flatten]] Batch poll(Time now, Outbox& out) override {
    Output output = poll_node(now);
    for (Outgoing& sent : output.messages)
      out.push_back({std::move(sent.to), std::move(sent.bytes)});
    if (output.batch != 0) batch_ = output.batch;
    return {std::move(output.rows)};
  }

  void stored(Time /*now*/) override { node_.stored(batch_); }

 private:
  [[gnu::noinline]] Output poll_node(Time now) { return node_.poll(now); }

  std::uint64_t batch_ = 0;
  Node<M> node_;
};

}  // namespace handoff::detail

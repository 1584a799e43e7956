#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <handoff/node/memory_store.hpp>
#include <handoff/sim/inspect.hpp>
#include <handoff/sim/invariants.hpp>
#include <handoff/sim/model_operator.hpp>
#include <handoff/sim/topology.hpp>
#include <memory>
#include <optional>
#include <string>
#include <unordered_map>
#include <utility>
#include <vector>

namespace handoff::detail {

/// Something that happens to one node.
struct Stimulus {
  enum class Kind : std::uint8_t {
    start,
    update,
    deliver,
    timeout,
    store,
    crash,
    retire,
    refresh,
    park,
    erase,
    back_up,
    restore,
    meet_heir,
    abandon
  };

  Kind kind = Kind::start;
  bool slow = false;        // Whether a write that it causes stays unfinished.
  std::uint32_t which = 0;  // The number of the update, message, erasure or slot's source.
};

/// Every state that any one node has been in, by number, and the moves between them. A search meets
/// the same move many times, so each runs on a real node only once.
template <class N>
class Machines {
  using M = typename N::monoid_type;
  using V = Value<M>;
  using Kind = Stimulus::Kind;

 public:
  using Number = std::uint32_t;
  using Boot = std::function<N(std::size_t node, const std::vector<Row>& rows)>;

  /// A timer that is set to this does not fire.
  static constexpr Duration never = std::chrono::days(365);

  struct Machine {
    std::size_t index;
    N node;
    V writing;    // The updates that `write` is the first to store.
    V unwritten;  // The updates since then.
    V lost;
    V surviving;  // Its updates, without what erasures will take. Zero in a model that has none.
    V confirmed;  // In a model that abandons, those of them that a client has seen flushed.
    std::vector<Row> backup{};
    bool met_heir = false;
    MemoryStore store{};
    Output write{};
    Time clock{0};
    Number holding = 0;      // Equal for machines with the same replica state and the same losses.
    bool has_timer = false;  // Kept, since to ask the node may call the monoid.
    /// With small slices, the node that moves on, since the checks unpack `node` for good.
    std::shared_ptr<const N> packed{};
  };

  struct SentMessage {
    std::size_t from;
    std::size_t to;
    std::string bytes;
    Id receiver;  // It may have been replaced since.
  };

  struct Move {
    Number next = 0;
    std::u32string sent;
    TraceVerdict verdict;
  };

  Machines(M monoid, const Model<V>& model, Boot boot)
      : monoid_(std::move(monoid)),
        topology_(model.topology),
        updates_(model.updates),
        selecting_(model.selecting),
        wall_clock_(model.clock),
        stays_packed_(model.slice_bytes < Tuning{}.slice_bytes),
        operator_(monoid_, model),
        boot_(std::move(boot)) {}

  Number unstarted(std::size_t index) {
    const V zero = monoid_.zero();
    Machine machine{index, boot_(index, {}), zero, zero, zero, zero, zero};
    keep_packed(machine);
    return intern(std::move(machine));
  }

  [[nodiscard]] const ModelOperator<M>& operations() const { return operator_; }

  const Machine& operator[](Number number) const { return machines_[number]; }
  [[nodiscard]] const SentMessage& message(Number number) const { return messages_[number]; }

  /// About how much memory all this takes.
  [[nodiscard]] std::size_t bytes() const { return bytes_ + (moves_.size() * 2 * sizeof(Move)); }

  const Move& move(Number from, Stimulus stimulus) {
    constexpr unsigned which_shift = 5;
    const std::uint64_t key = (std::uint64_t{from} << 32U) | (stimulus.which << which_shift) |
                              (stimulus.slow ? 16U : 0U) | static_cast<unsigned>(stimulus.kind);
    if (const Move* known = lookup(moves_, key)) return *known;
    return moves_.emplace(key, run(machines_[from], stimulus)).first->second;
  }

 private:
  void keep_packed(Machine& machine) const {
    if (stays_packed_) machine.packed = std::make_shared<const N>(machine.node);
  }

  Move run(const Machine& before, Stimulus stimulus) {
    Machine machine = before;
    if (before.packed) machine.node = N(*before.packed);
    Move move;
    try {
      move.verdict = apply(machine, stimulus);
      settle(machine, stimulus.slow, move.sent);
    } catch (const Error& refusal) {
      move.verdict = TraceViolation{TraceCriterion::no_refusal, refusal.what()};
    }
    keep_packed(machine);
    if (!move.verdict && stimulus.kind != Kind::crash && !operator_.acts()) {
      move.verdict = Invariants<M>(monoid_).monotone(machine.node.id(), before.node.state().val,
                                                     machine.node.state().val);
    }
    const N& node = machine.node;
    if (operator_.abandons() && node.tier() == client_tier && node.flushed(node.flush())) {
      machine.confirmed = machine.surviving;
    }
    move.next = intern(std::move(machine));
    return move;
  }

  TraceVerdict update(Machine& machine, const V& delta) {
    N& node = machine.node;
    const V counted = operator_.surviving(node, delta);
    add_update(monoid_, machine.unwritten, counted, wall_clock_);
    if (operator_.acts()) monoid_.plus(machine.surviving, counted);
    const auto add = [&] { node.add(delta); };
    if (node.has_fetched() && !stays_packed_)
      return Invariants<M>(monoid_).raised(node.id(), node.value(), delta, add);
    add();
    return {};
  }

  TraceVerdict apply(Machine& machine, Stimulus stimulus) {
    N& node = machine.node;
    switch (stimulus.kind) {
      case Kind::start: break;
      case Kind::update: return update(machine, updates_[stimulus.which].second);
      case Kind::deliver:
        if (messages_[stimulus.which].receiver != node.id()) break;
        node.receive(messages_[stimulus.which].bytes, machine.clock);
        break;
      case Kind::timeout: machine.clock = node.next_deadline().value_or(machine.clock); break;
      case Kind::store: finish_write(machine); break;
      case Kind::retire: node.retire(); break;
      case Kind::abandon: node.abandon_idle(); break;
      case Kind::refresh:
        stimulus.which == 0 ? node.refresh() : node.refresh(selecting_[stimulus.which - 1].second);
        break;
      case Kind::park: node.park(topology_.nodes()[stimulus.which].id); break;
      case Kind::erase: operator_.erase(node, stimulus.which); break;
      case Kind::back_up: machine.backup = machine.store.rows(); break;
      case Kind::meet_heir:
        if (node.tier() > 0) may_lose_all(machine);
        machine.met_heir = true;
        operator_.meet_heir(node);
        break;
      case Kind::restore:
        may_lose_all(machine);
        machine.store = {};
        machine.store.write(
            restore(monoid_, std::exchange(machine.backup, {}), operator_.heir()).rows);
        machine.met_heir = true;
        [[fallthrough]];
      case Kind::crash:
        monoid_.plus(machine.lost, std::exchange(machine.writing, monoid_.zero()));
        monoid_.plus(machine.lost, std::exchange(machine.unwritten, monoid_.zero()));
        machine.write = {};
        machine.clock = Time{0};
        if constexpr (requires { N::migrated(machine.store); }) {
          if (stimulus.which == 1) machine.store = N::migrated(std::move(machine.store));
        }
        node = boot_(machine.index, machine.store.rows());
        if (machine.met_heir) operator_.meet_heir(node);
        break;
    }
    return {};
  }

  /// Any of a node's updates so far may have gone no further than the lost root.
  void may_lose_all(Machine& machine) {
    machine.lost = machine.surviving;
    machine.writing = machine.unwritten = monoid_.zero();
  }

  void settle(Machine& machine, bool slow, std::u32string& sent) {
    while (machine.node.next_deadline().value_or(Time::max()) <= machine.clock) {
      Output output = machine.node.poll(machine.clock);
      for (Outgoing& message : std::exchange(output.messages, {}))
        sent += intern(machine.index, std::move(message));
      if (output.batch == 0) continue;
      machine.write = std::move(output);
      machine.writing = std::exchange(machine.unwritten, monoid_.zero());
      if (!slow) finish_write(machine);
    }
  }

  void finish_write(Machine& machine) {
    Output write = std::exchange(machine.write, {});
    machine.store.write(std::move(write.rows));
    machine.writing = monoid_.zero();
    machine.node.stored(write.batch);
  }

  Number intern(std::size_t from, Outgoing message) {
    const auto [entry, fresh] =
        message_numbers_.try_emplace(message.bytes, static_cast<Number>(messages_.size()));
    if (fresh) {
      bytes_ += 2 * (sizeof(SentMessage) + message.bytes.size());
      messages_.push_back(
          {from, operator_.place_of(message.to), std::move(message.bytes), message.to});
    }
    return entry->second;
  }

  Number intern(Machine machine) {
    std::string key;
    OutputArchive archive(key);
    NodeInspector::save(archive, machine.packed ? *machine.packed : machine.node, machine.clock);
    for (const V* value : {&machine.writing, &machine.unwritten, &machine.lost, &machine.surviving,
                           &machine.confirmed}) {
      handoff::save_value(monoid_, archive, *value);
    }
    archive(machine.met_heir);
    for (const std::vector<Row>& rows :
         {machine.store.rows(), machine.write.rows, machine.backup}) {
      archive(rows.size());
      for (const Row& row : rows) archive(row.key, row.value);
    }
    const auto [entry, fresh] =
        machine_numbers_.try_emplace(std::move(key), static_cast<Number>(machines_.size()));
    if (fresh) {
      constexpr std::size_t bytes_per_key_byte = 6;
      bytes_ += sizeof(Machine) + (bytes_per_key_byte * entry->first.size());
      machine.holding = holding_of(machine);
      machine.has_timer = machine.node.next_deadline().value_or(Time::max()) < never / 2;
      machines_.push_back(std::move(machine));
    }
    return entry->second;
  }

  Number holding_of(const Machine& machine) {
    std::string key;
    OutputArchive archive(key);
    archive(machine.node.state().fingerprint);
    save_state(archive, machine.node.state());
    handoff::save_value(monoid_, archive, machine.lost);
    handoff::save_value(monoid_, archive, machine.surviving);
    archive(NodeInspector::erasures(machine.node).stamp().erasures);
    return holdings_.try_emplace(std::move(key), static_cast<Number>(holdings_.size()))
        .first->second;
  }

  M monoid_;
  const Topology& topology_;
  const std::vector<std::pair<Id, V>>& updates_;
  const std::vector<std::pair<Id, Selection>>& selecting_;  // numbered from 1
  std::optional<WallTime> wall_clock_;
  bool stays_packed_;
  ModelOperator<M> operator_;
  Boot boot_;
  std::deque<Machine> machines_;
  std::deque<SentMessage> messages_;
  std::unordered_map<std::string, Number> machine_numbers_;
  std::unordered_map<std::string, Number> message_numbers_;
  std::unordered_map<std::string, Number> holdings_;
  std::unordered_map<std::uint64_t, Move> moves_;
  std::size_t bytes_ = 0;
};

}  // namespace handoff::detail

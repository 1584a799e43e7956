#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <handoff/node/memory_store.hpp>
#include <handoff/sim/inspect.hpp>
#include <handoff/sim/invariants.hpp>
#include <handoff/sim/topology.hpp>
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
    park
  };

  Kind kind = Kind::start;
  bool slow = false;        // Whether a write that it causes stays unfinished.
  std::uint32_t which = 0;  // The number of the update, the message or the slot's source.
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
    MemoryStore store{};
    Output write{};
    Time clock{0};
    Number holding = 0;      // Equal for machines with the same replica state and the same losses.
    bool has_timer = false;  // Kept, since to ask the node may call the monoid.
  };

  struct SentMessage {
    std::size_t from;
    std::size_t to;
    std::string bytes;
  };

  struct Move {
    Number next = 0;
    std::u32string sent;
    TraceVerdict verdict;
  };

  Machines(M monoid, const Topology& topology, const std::vector<std::pair<Id, V>>& updates,
           Boot boot)
      : monoid_(std::move(monoid)),
        topology_(topology),
        updates_(updates),
        boot_(std::move(boot)) {}

  Number unstarted(std::size_t index) {
    return intern({index, boot_(index, {}), monoid_.zero(), monoid_.zero(), monoid_.zero()});
  }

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
  Move run(const Machine& before, Stimulus stimulus) {
    Machine machine = before;
    Move move;
    try {
      move.verdict = apply(machine, stimulus);
      settle(machine, stimulus.slow, move.sent);
    } catch (const Error& refusal) {
      move.verdict = TraceViolation{TraceCriterion::no_refusal, refusal.what()};
    }
    if (!move.verdict && stimulus.kind != Kind::crash) {
      move.verdict = Invariants<M>(monoid_).monotone(machine.node.id(), before.node.state().val,
                                                     machine.node.state().val);
    }
    move.next = intern(std::move(machine));
    return move;
  }

  TraceVerdict update(Machine& machine, const V& delta) {
    N& node = machine.node;
    monoid_.plus(machine.unwritten, delta);
    const auto add = [&] { node.add(delta); };
    if (node.has_fetched())
      return Invariants<M>(monoid_).raised(node.id(), node.value(), delta, add);
    add();
    return {};
  }

  TraceVerdict apply(Machine& machine, Stimulus stimulus) {
    N& node = machine.node;
    switch (stimulus.kind) {
      case Kind::start: break;
      case Kind::update: return update(machine, updates_[stimulus.which].second);
      case Kind::deliver: node.receive(messages_[stimulus.which].bytes, machine.clock); break;
      case Kind::timeout: machine.clock = node.next_deadline().value_or(machine.clock); break;
      case Kind::store: finish_write(machine); break;
      case Kind::retire: node.retire(); break;
      case Kind::refresh: node.refresh(); break;
      case Kind::park: node.park(topology_.nodes()[stimulus.which].id); break;
      case Kind::crash:
        monoid_.plus(machine.lost, std::exchange(machine.writing, monoid_.zero()));
        monoid_.plus(machine.lost, std::exchange(machine.unwritten, monoid_.zero()));
        machine.write = {};
        machine.clock = Time{0};
        node = boot_(machine.index, machine.store.rows());
        break;
    }
    return {};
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
      messages_.push_back({from, topology_.index_of(message.to), std::move(message.bytes)});
    }
    return entry->second;
  }

  Number intern(Machine machine) {
    std::string key;
    OutputArchive archive(key);
    NodeInspector::save(archive, machine.node, machine.clock);
    for (const V* value : {&machine.writing, &machine.unwritten, &machine.lost}) {
      handoff::save_value(monoid_, archive, *value);
    }
    for (const std::vector<Row>& rows : {machine.store.rows(), machine.write.rows}) {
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
    save_state(archive, machine.node.state());
    handoff::save_value(monoid_, archive, machine.lost);
    return holdings_.try_emplace(std::move(key), static_cast<Number>(holdings_.size()))
        .first->second;
  }

  M monoid_;
  const Topology& topology_;
  const std::vector<std::pair<Id, V>>& updates_;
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

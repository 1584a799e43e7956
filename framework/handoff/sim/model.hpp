#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <handoff/algebra/keyed.hpp>
#include <handoff/core/bindings.hpp>
#include <handoff/node/options.hpp>
#include <handoff/sim/invariants.hpp>
#include <handoff/sim/topology.hpp>
#include <limits>
#include <optional>
#include <string>
#include <utility>
#include <vector>

// What check_model, in model_check.hpp, takes and returns.

namespace handoff {

/// A small case. Every action may come at any moment, and messages may arrive in any order or
/// never.
template <class V>
struct Model {
  Topology topology;                        ///< all durable; each starts on its first-listed server
  std::vector<std::pair<Id, V>> updates{};  ///< at a node
  std::vector<Id> retiring{};               ///< each after its updates; a leaf is then a client
  std::vector<Id> reading{};                ///< each refreshes once

  // How often, in one run, each fault may happen.
  unsigned replays = 0;      ///< a message is delivered, and may be again at any later time
  unsigned timeouts = 0;     ///< a node's next timer fires: a retry, a failover, an epoch
  unsigned crashes = 0;      ///< a node restarts from its rows
  unsigned slow_writes = 0;  ///< other things happen before a batch is stored

  std::size_t page_bytes = Tuning{}.page_bytes;
  std::size_t max_states = 50'000'000;
  /// Called often with the number of states so far. It may throw to stop the search.
  std::function<void(std::size_t)> progress{};
  /// Bounds an estimate of the search's memory, which large values fill with few states.
  std::size_t max_bytes = std::numeric_limits<std::size_t>::max();

  /// How often, in one run, a node may park any of its slots. A parked one may then be left behind,
  /// and keep its server from retiring.
  unsigned parks = 0;

  /// Each starts at a server. With these, a client is a node of `client_tier`, and must add none of
  /// the keys, since whether those count depends on when they arrive.
  std::vector<std::pair<Id, Selection>> erasures{};
  /// A root that is backed up, lost, and restored under a new id. Then each of its peers forgets
  /// it.
  std::optional<Id> restoring{};

  /// What every node's clock shows, for a TimedMonoid, and how much later that is after a crash.
  std::optional<WallTime> clock{};
  Duration downtime{0};

  /// Servers of `retiring` that abandon their idle slots, at any moment of their drain. A client is
  /// then a node of `client_tier`. What it has in doubt may be lost, unless it was ever flushed.
  std::vector<Id> abandoning{};

  /// Each is refreshed once, at that node.
  std::vector<std::pair<Id, Selection>> selecting{};

  /// With 1, every keyed value is packed, and each key is handed off in a token of its own.
  std::size_t slice_bytes = Tuning{}.slice_bytes;
};

/// One step of a failing run.
struct ModelStep {
  /// To `replay` is to deliver a message of which a copy stays in the network. Only the last step
  /// may `heal`: all messages in flight are lost, and the nodes run without faults until silent.
  enum class Kind : std::uint8_t {
    add,
    deliver,
    timeout,
    store,
    crash,
    retire,
    refresh,
    replay,
    heal,
    park,
    erase,
    back_up,
    restore,
    meet_restored,
    abandon
  };

  Kind kind = Kind::heal;
  std::optional<Id> node{};             ///< where it happens
  std::optional<Id> peer{};             ///< who sent `message`, or whose slot is parked
  std::string message{};                ///< what is delivered
  std::optional<std::size_t> update{};  ///< which of the model's is added
  bool slow = false;                    ///< the write that it causes waits for a `store`
};

struct ModelResult {
  bool ok = true;  ///< false also if the search stopped at `max_states` or `max_bytes`
  std::optional<TraceCriterion> broken;
  std::string failure;             ///< the evidence, and the trace
  std::vector<std::string> trace;  ///< no shorter one fails
  std::size_t states = 0;
  std::string reason{};            ///< `failure` without the trace
  std::vector<ModelStep> steps{};  ///< one for each line of `trace`
  std::size_t depth = 0;           ///< every run of up to so many steps was tried, and passed

  explicit operator bool() const { return ok; }
};

}  // namespace handoff

template <>
struct std::tuple_size<handoff::ModelResult>
    : handoff::detail::Binds<&handoff::ModelResult::ok, &handoff::ModelResult::broken,
                             &handoff::ModelResult::failure, &handoff::ModelResult::trace,
                             &handoff::ModelResult::states> {};

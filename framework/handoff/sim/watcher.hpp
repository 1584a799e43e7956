#pragma once

#include <cstdint>
#include <handoff/sim/referee.hpp>
#include <string_view>

namespace handoff::detail {

enum class Happening : std::uint8_t {
  begin,
  advance,  // The clock is about to move to this time, and all before it is done.
  join,
  update,
  send,
  stray,      // What was just sent is for a client that has gone.
  drop,       // The network lost it.
  depart,     // It is on its way.
  duplicate,  // So is one more copy.
  miss,       // It finds its receiver down, or gone.
  arrive,     // The receiver is about to take it.
  deliver,    // It has.
  refuse,
  disconnect,
  stepping,
  stepped,
  leave,
  vanish,
  crash,
  heal,
  end,
};

template <HandoffMonoid M>
struct SimEvent {
  Happening what;
  const Site<M>* site = nullptr;  // The sender of a message until it arrives, then its receiver.
  const Id* peer = nullptr;
  std::string_view bytes{};
  // Names one copy of a message, from its departure to its arrival. For a crash, how many of the
  // node's latest updates it lost.
  std::uint64_t number = 0;
  Time due{};  // When a copy will arrive, or a crashed node restart.
  const Value<M>* delta = nullptr;
};

/// Is shown all that happens in a run, and must change none of it.
template <HandoffMonoid M>
class Watcher {
 public:
  virtual ~Watcher() = default;

  virtual void see(const SimEvent<M>& event, Time now, const Sites<M>& sites,
                   const Referee<M>& referee) = 0;
};

}  // namespace handoff::detail

#pragma once

#include <cstddef>
#include <cstdint>
#include <handoff/core/bindings.hpp>
#include <handoff/node/node.hpp>
#include <string>
#include <vector>

namespace handoff {

/// A run at one moment.
struct Sample {
  Time time{};
  double issued = 0;           ///< the measure of all updates so far
  std::vector<double> reads;   ///< likewise of each observer's read; both need a measure
  Census census;               ///< over all nodes
  std::size_t entries = 0;     ///< of any kind, at the permanent node that has the most
  std::size_t clients = 0;     ///< live
  std::uint64_t messages = 0;  ///< sent so far
  std::uint64_t bytes = 0;     ///< likewise
  std::uint64_t digest = 0;    ///< of those messages
};

template <class V>
struct SimResult {
  V value;     ///< the first root's final read
  V expected;  ///< all updates
  V lost;      ///< what vanished clients never flushed, and crashed nodes never stored

  bool ok = true;
  std::string failure{};  ///< the criterion, the evidence and how to replay the run

  Census left{};                     ///< over all nodes, once nothing moves
  double slots_per_server = 0;       ///< at the end of `duration`
  std::size_t active_clients = 0;    ///< likewise
  std::size_t gcounter_entries = 0;  ///< one for each node that issued an update

  std::uint64_t updates = 0;
  std::uint64_t messages = 0;
  std::uint64_t bytes = 0;
  std::uint64_t dropped = 0;
  std::uint64_t duplicated = 0;
  std::uint64_t crashes = 0;
  std::uint64_t vanished = 0;
  std::uint64_t checks = 0;  ///< how often the criteria were checked
  Time ended{};

  std::vector<Id> observers{};  ///< roots, then readers or, for `paper`, all other nodes
  std::vector<Sample> samples{};
  bool hosts = false;        ///< whether the nodes ran in Hosts
  std::uint64_t digest = 0;  ///< of all messages: a replay that has another took another course

  explicit operator bool() const { return ok; }
};

}  // namespace handoff

template <>
struct std::tuple_size<handoff::Sample>
    : handoff::detail::Binds<&handoff::Sample::time, &handoff::Sample::issued,
                             &handoff::Sample::reads, &handoff::Sample::census,
                             &handoff::Sample::entries, &handoff::Sample::clients,
                             &handoff::Sample::messages, &handoff::Sample::bytes> {};

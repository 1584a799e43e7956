// Work whose cost must not follow the size of the state.

#include <algorithm>
#include <cstdint>
#include <deque>
#include <handoff/core/random.hpp>
#include <handoff/plugins/counter_map/counter_map.hpp>
#include <handoff/sim/simulate.hpp>
#include <string>

#include "bench.hpp"
#include "settle.hpp"

namespace handoff::bench::scale {
namespace {

using Hits = MapOf<Count>;

std::string key_of(std::uint64_t number) { return "/page/" + std::to_string(number); }

/// KEYS, CHANGES. Each change is of a random key, and is read before the next is made.
void one_key(const Arguments& arguments) {
  const std::uint64_t keys = arguments.number(0);
  const std::uint64_t changes = arguments.number(1);
  const Hits hits;
  Node<Hits> client(hits, {.id = "client", .tier = 2, .peers = {{"server", 1}}, .durable = false});
  Node<Hits> server(hits, {.id = "server", .tier = 1, .peers = {{"near", 0}}});
  Node<Hits> near(hits, {.id = "near", .tier = 0, .peers = {{"far", 0}}});
  Node<Hits> far(hits, {.id = "far", .tier = 0, .peers = {{"near", 0}}});
  Node<Hits> reader(hits, {.id = "reader", .tier = 2, .peers = {{"far", 0}}, .durable = false});
  const auto deliver = [&](const Value<Hits>& update) {
    client.add(update);
    settle({&client, &server, &near, &far});
    reader.refresh();
    settle({&far, &reader});
  };
  for (std::uint64_t next = 0; next < keys;) {
    Value<Hits> batch;
    while (batch.size() < 1000 && next < keys) batch.emplace(key_of(next++), 1);
    deliver(batch);
  }
  const auto total_read = [&] {
    std::uint64_t total = 0;
    for (const auto& [key, count] : reader.value()) total += count;
    return total;
  };
  require(reader.value().size() == keys && total_read() == keys, "the reader has every key");

  Random random(1);
  const double seconds = cpu_seconds([&] {
    for (std::uint64_t done = 0; done < changes; ++done) {
      const std::string key = key_of(random.below(keys));
      const std::uint64_t before = hits.at(reader.value(), key);
      deliver(hits.of(key, 1));
      require(hits.at(reader.value(), key) == before + 1, "the reader sees each change");
    }
  });
  require(total_read() == keys + changes, "the total is exact");
  report("seconds", seconds / static_cast<double>(changes));
}

/// SLOTS, HANDOFFS. Each handoff opens a slot, fills it and drops its token.
void idle_slots(const Arguments& arguments) {
  const std::uint64_t slots = arguments.number(0);
  const std::uint64_t handoffs = arguments.number(1);
  Node<Count> server({}, {.id = "server", .tier = 0});
  std::uint64_t made = 0;
  const auto next_client = [&] {
    return NodeOptions{
        .id = numbered_id(++made), .tier = 1, .peers = {{server.id(), 0}}, .durable = false};
  };
  std::deque<Node<Count>> clients;
  while (clients.size() < 1000) {
    Node<Count>& client = clients.emplace_back(Count{}, next_client());
    client.add(1);
    settle({&client, &server});
  }

  const double memory_before = memory_bytes("VmRSS");
  for (std::uint64_t opened = 0; opened < slots; ++opened) {
    Node<Count> vanishing({}, next_client());
    vanishing.link({server.id(), 0}, server.epoch());
    vanishing.add(1);
    server.receive(vanishing.poll({}).messages.at(0).bytes, {});
    settle({&server});
  }
  if (slots > 0) {
    report("bytes", (memory_bytes("VmHWM") - memory_before) / static_cast<double>(slots));
  }

  const double seconds = cpu_seconds([&] {
    for (std::uint64_t done = 0; done < handoffs; ++done) {
      Node<Count>& client = clients[done % clients.size()];
      client.add(1);
      settle({&client, &server});
    }
  });
  require(server.value() == clients.size() + handoffs, "every increment counted");
  require(server.census().slots == slots, "the idle slots stay, and no others");
  report("seconds", seconds / static_cast<double>(handoffs));
}

/// CLIENTS, UPDATES for each. The network is the paper's example.
void simulator(const Arguments& arguments) {
  const SimOptions options{.seed = 1,
                           .topology = Topology::datacentres(5, 2, 50),
                           .clients = arguments.number(0),
                           .concurrent = 1,
                           .hosts = false};
  const Updates<std::uint64_t> updates{options.clients * arguments.number(1), [] { return 1U; }};
  SimResult<std::uint64_t> run{};
  const double seconds = cpu_seconds([&] { run = simulate(Count{}, updates, options); });
  require(run.ok && run.value == updates.count && run.left == Census{}, "the run is exact");
  require(std::any_of(run.samples.begin(), run.samples.end(),
                      [&](const Sample& sample) { return sample.clients >= options.clients; }),
          "all clients are live at once");
  report("seconds", seconds / static_cast<double>(run.messages));
  report("bytes", memory_bytes("VmHWM"));
}

const Registered changing("one-key", one_key);
const Registered idling("idle-slots", idle_slots);
const Registered simulating("simulator", simulator);

}  // namespace
}  // namespace handoff::bench::scale

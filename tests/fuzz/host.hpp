#pragma once

#include <array>
#include <chrono>
#include <handoff/host/host.hpp>
#include <handoff/host/url.hpp>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/map_of.hpp>
#include <handoff/node/memory_store.hpp>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "input.hpp"

// What a server reads from its connections and from its data file.

namespace handoff::fuzz {

inline HostOptions server_options(Tier tier) {
  return {.fresh_id = "a", .tier = tier, .urls = {"peer"}};
}

/// Polls until the host has nothing to do at `now`, and returns its dials.
inline std::vector<Connection> settle(Host<Count>& host, MemoryStore& disk, Time now) {
  std::vector<Connection> dials;
  for (int polls = 0; host.next_deadline().value_or(Time::max()) <= now; ++polls) {
    require(polls < 100, "a host comes to rest");
    HostOutput out = host.poll(now);
    for (const Dial& dial : out.dials) dials.push_back(dial.connection);
    if (out.rows.empty()) continue;
    disk.write(std::move(out.rows));
    host.stored(now);
  }
  return dials;
}

inline void url(std::string_view text) {
  std::optional<Url> parsed;
  try {
    parsed = Url::parse(text);
  } catch (const std::invalid_argument&) {
    return;
  }
  require(Url::parse(parsed->str()).is_loopback() == parsed->is_loopback(), "a URL round-trips");
}

/// The stream, hellos, answers, frames and packets, at either end of a connection; and URLs.
inline void stream(std::string_view bytes) {
  url(bytes);
  Input input(bytes);
  const HostOptions options = server_options(input.below(2));
  Host<Count> host(Count{}, options);
  MemoryStore disk;
  Time now{0};
  const Connection dialled = settle(host, disk, now).at(0);
  host.connected(dialled);
  Connection line = input.flag() ? dialled : host.accepted(now);
  Command command(Purpose::status);
  EraseCommand erasing({.keys = {"key"}, .prefixes = {}}, "");
  while (!input.empty()) {
    std::string sent;
    if (const unsigned choice = input.below(12); choice == 0) {
      sent = input.piece();
    } else if (choice == 9) {
      // No fuzzer would find the limits that a hello must match.
      detail::Hello hello;
      hello.id = std::string(1, static_cast<char>('a' + input.below(4)));
      hello.fingerprint = host.node().state().fingerprint;
      hello.tier = std::array<Tier, 4>{0, 1, 2, client_tier}.at(input.below(4));
      hello.run = "run";
      hello.max_pending_bytes = options.tuning.max_pending_bytes;
      hello.max_key_bytes = host.node().tuning().max_key_bytes;
      hello.epoch = input.number();
      hello.attempt = static_cast<std::uint32_t>(hello.epoch);
      sent = detail::with_length(hello.to_bytes());
    } else if (choice == 10) {
      line = host.accepted(now);
    } else if (choice == 11) {
      now += std::chrono::seconds(input.below(100));
    } else {
      const auto kind = static_cast<Kind>(choice);
      sent = detail::with_length(wrapped(kind, host.node().state().fingerprint, input.piece()));
    }
    host.received(line, sent, now);
    settle(host, disk, now);
    if (!accepted([&] { command.feed(sent); })) command = Command(Purpose::status);
    if (!accepted([&] { erasing.feed(sent); })) erasing.request();
  }
  require(is_utf8(host.status(now).to_json()), "the status is text");
  if (host.halted()) return;
  require(accepted([&] { Host<Count>(Count{}, options, disk.rows()); }), "what was stored opens");
}

/// Longer than any piece of the input can spell.
inline Id new_id() { return std::string(Id::max_bytes, 'n'); }

/// Rows on top of a new store's, under sound checksums.
inline std::vector<Row> rows_over(MemoryStore disk, std::uint64_t print, Input& input) {
  while (!input.empty()) {
    const std::string key(input.piece());
    const bool erase = input.below(16) == 15;
    const std::string value = Envelope::wrap(Kind::row, print, [&](OutputArchive& archive) {
      archive.fixed(detail::crc32(key), detail::checksum_bytes);
      archive.raw(input.piece());
    });
    disk.write({{key, erase ? std::string() : value}});
  }
  return disk.rows();
}

inline void host_store(Input& input) {
  const HostOptions options = server_options(input.below(2));
  MemoryStore disk;
  Host<Count> first(Count{}, options);
  settle(first, disk, {});
  const std::string watermark = wrapped(Kind::watermark, siphash13({}, "a"), input.piece());
  const std::vector<Row> rows = rows_over(disk, fingerprint(Count{}), input);
  std::optional<Host<Count>> host;
  if (accepted([&] { host.emplace(Count{}, options, rows, watermark); })) {
    settle(*host, disk, {});
    require(is_utf8(host->status(std::chrono::hours(1)).to_json()), "stored labels are text");
  }
  accepted([&] { restore_store(Count{}, rows, new_id()); });
}

inline void node_store(Input& input) {
  using Map = MapOf<Count>;
  const NodeOptions options{.tier = input.below(2), .fresh_id = "a"};
  MemoryStore disk;
  disk.write(Node<Map>({}, options).poll({}).rows);
  const std::vector<Row> rows = rows_over(disk, fingerprint(Map{}), input);
  const NodeOptions again{.tier = options.tier, .fresh_id = new_id()};
  std::optional<Node<Map>> node;
  if (!accepted([&] { node.emplace(Map{}, again, rows); })) return;
  disk = {};
  disk.write(rows);
  disk.write(node->poll({}).rows);
  require(accepted([&] { Node<Map>({}, again, disk.rows()); }), "what opened once opens again");
}

/// A node's rows, a host's rows and the watermark.
inline void store(std::string_view bytes) {
  Input input(bytes);
  input.flag() ? host_store(input) : node_store(input);
}

}  // namespace handoff::fuzz

// What vanished clients cost a server, in memory and in its data file.

#include <malloc.h>

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <handoff/core/random.hpp>
#include <handoff/host/host.hpp>
#include <handoff/host/store_opening.hpp>
#include <handoff/monoids/count.hpp>
#include <handoff/net/data_file.hpp>
#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "bench.hpp"

namespace handoff::bench::parked {
namespace {

using namespace std::chrono_literals;

double heap_bytes() {
  const auto heap = mallinfo2();
  return static_cast<double>(heap.uordblks + heap.hblkhd);
}

/// A root in a Host, on a real data file. Many batches share a commit, or syncs would take hours.
class Root {
 public:
  explicit Root(std::filesystem::path path) : path_(std::move(path)) { start(); }

  Time now{0};

  Host<Count>& host() { return *host_; }  // NOLINT(bugprone-unchecked-optional-access): it runs

  void start() {
    const StoreAccess access = file_.emplace(path_).access();
    auto [rows, watermark] = detail::open_store(*access.files, *access.database);
    host_.emplace(Count{}, HostOptions{.id = "root", .fresh_id = Id::random(), .tier = 0},
                  std::move(rows), watermark);
    run();
  }

  /// Gives the bytes of the heap that the Host held, and those of the file.
  std::pair<double, double> stop() {
    commit();
    file_.reset();
    unread_.clear();
    const double before = heap_bytes();
    host_.reset();
    return {before - heap_bytes(), static_cast<double>(std::filesystem::file_size(path_))};
  }

  void run() {
    while (host().next_deadline().value_or(Time::max()) <= now) {
      HostOutput out = host().poll(now);
      for (const Write& write : out.writes) unread_[write.connection] += write.bytes;
      if (out.rows.empty()) continue;
      for (Row& row : out.rows) unwritten_[std::move(row.key)] = std::move(row.value);
      watermark_ = std::move(out.watermark);
      host().stored(now);
    }
    if (unwritten_.size() > 20'000) commit();
  }

  std::string answer(Connection connection, const std::string& bytes) {
    host().received(connection, bytes, now);
    run();
    return std::exchange(unread_[connection], {});
  }

  void hang_up(Connection connection) {
    host().closed(connection, "reset", now);
    unread_.erase(connection);
  }

  /// A connection that brings these bytes, and ends.
  void call(const std::string& bytes) {
    const Connection connection = host().accepted(now);
    answer(connection, bytes);
    hang_up(connection);
  }

  void wait(Duration span) {
    now += span;
    run();
  }

 private:
  void commit() {
    std::vector<Row> rows;
    for (auto& [key, value] : std::exchange(unwritten_, {})) rows.push_back({key, value});
    if (file_ && !rows.empty()) file_->commit(rows, watermark_);
  }

  std::filesystem::path path_;
  std::optional<detail::DataFile> file_;
  std::optional<Host<Count>> host_;
  std::map<std::string, std::string> unwritten_;
  std::string watermark_;
  std::map<Connection, std::string> unread_;
};

/// A client or a peer with a connection to the root. Its clock stands still.
struct Caller {
  Caller(Root& callee, const Id& id, Tier tier)
      : host({}, {.fresh_id = id, .tier = tier, .durable = false, .urls = {"root"}}),
        root(&callee),
        dialled(host.poll({}).dials.at(0).connection),
        accepted(callee.host().accepted(callee.now)) {
    host.connected(dialled);
    hello = say();
    exchange(hello);
  }

  std::string say() {
    std::string said;
    for (const Write& write : host.poll({}).writes) said += write.bytes;
    return said;
  }

  void exchange(const std::string& said) {
    host.received(dialled, root->answer(accepted, said), {});
  }

  void settle() {
    for (std::string said = say(); !said.empty(); said = say()) exchange(said);
  }

  Host<Count> host;
  Root* root;
  Connection dialled;
  Connection accepted;
  std::string hello;
};

/// What a client would send if it came back.
struct Absentee {
  std::string hello;
  std::string request;  // with its token
};

/// Runs a client until it has a token for `amount`, and cuts it off.
Absentee vanish(Root& root, const Id& id, std::uint64_t amount) {
  Caller client(root, id, client_tier);
  client.host.node().add(amount);
  while (client.host.node().state().tokens.empty()) client.exchange(client.say());
  root.hang_up(client.accepted);
  return {client.hello, client.say()};
}

/// Another root caches the token, as after a failover, and delivers it.
void relay(Caller& other, const Absentee& absentee) {
  Node<Count>& node = other.host.node();
  detail::StreamReader stream;
  stream.feed(absentee.request);
  auto packet = detail::open_packet(Envelope::open(stream.next(max_message_bytes).value_or("")),
                                    Count{}, fingerprint(Count{}));
  packet.message.to = node.id();
  node.receive(detail::to_bytes(packet), {});
  require(node.census().tokens == 1, "the other root caches the token");
  other.settle();
  require(node.census().tokens == 0, "the other root drops the token once it has arrived");
}

/// FOLDER, CLIENTS that vanish, and the mean number of HANDOFFS by another between two of them.
void vanished(const Arguments& arguments) {
  const std::uint64_t clients = arguments.number(1);
  Root root(std::filesystem::path(arguments.words.at(0)) / "root.db");
  const auto [empty_heap, empty_file] = root.stop();
  root.start();

  Random random(1);
  Caller steady(root, "steady", client_tier);
  std::uint64_t total = 0;
  std::vector<Absentee> absentees;
  for (std::uint64_t client = 0; client < clients; ++client) {
    for (auto n = random.below((2 * arguments.number(2)) + 1); n > 0; --n, ++total) {
      steady.host.node().add(1);
      steady.settle();
    }
    absentees.push_back(vanish(root, numbered_id(client + 1), client + 1));
    // The first half vanish in one burst, and the rest are parked a few at a time.
    if (client >= clients / 2) root.wait(Tuning{}.park_after / 50);
  }
  for (int period = 0; period < 3; ++period) root.wait(Tuning{}.park_after);
  require(root.host().node().census() == Census{.parked = clients}, "every slot is parked");
  const auto [heap, file] = root.stop();
  report("memory", (heap - empty_heap) / static_cast<double>(clients));
  report("disk", (file - empty_file) / static_cast<double>(clients));

  root.start();
  std::optional<Caller> other(std::in_place, root, "other", 0);
  const double seconds = cpu_seconds([&] {
    for (std::uint64_t turn = 0; turn < clients; ++turn) {
      constexpr std::uint64_t prime = 2'147'483'647;  // so that they return in no order
      const std::uint64_t client = turn * prime % clients;
      const Absentee& absentee = absentees[client];
      if (turn == clients / 2) {
        root.stop();
        root.start();
        other.emplace(root, "another", 0);
      }
      if (turn % 4 != 1) root.call(absentee.hello + absentee.request);
      if (turn % 4 == 2) root.call(absentee.hello + absentee.request);
      if (turn % 2 == 1) relay(*other, absentee);
      total += client + 1;
      require(root.host().node().state().own == total, "each token counts exactly once");
    }
  });
  require(root.host().node().census() == Census{}, "no slot is left");
  report("seconds", seconds / static_cast<double>(clients));
}

/// FOLDER, SLOTS, and the mean GAP between their numbers, which real handoffs would take years to
/// reach. The rows are those that a Node writes.
void sparse(const Arguments& arguments) {
  const std::filesystem::path path = std::filesystem::path(arguments.words.at(0)) / "sparse.db";
  const std::uint64_t slots = arguments.number(1);
  detail::DurableState<Count> durable({}, "root", 0);
  {
    detail::DataFile file(path);
    detail::open_store(*file.access().files, *file.access().database);
    Random random(1);
    std::vector<Row> rows;
    while (durable.state.parked.size() < slots) {
      std::vector<std::uint64_t> numbers(50);
      for (std::uint64_t& dck : numbers) {
        durable.state.dck += 1 + random.below(2 * arguments.number(2));
        dck = durable.state.dck;
      }
      std::vector<std::uint64_t> blocks;
      durable.state.parked.insert(numbers, [&](std::uint64_t block) { blocks.push_back(block); });
      for (const auto block : blocks) rows.push_back(durable.row(detail::parked_row_key(block)));
    }
    file.commit(rows, std::string(StoreFormat::watermark_bytes, '0'));
  }
  const double before = heap_bytes();
  durable.state.parked = {};
  report("memory", (before - heap_bytes()) / static_cast<double>(slots));
  report("disk",
         static_cast<double>(std::filesystem::file_size(path)) / static_cast<double>(slots));
}

const Registered vanishing("vanished", vanished);
const Registered spreading("sparse-slots", sparse);

}  // namespace
}  // namespace handoff::bench::parked

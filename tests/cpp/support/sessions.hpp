#pragma once

#include <algorithm>
#include <functional>
#include <handoff/core/random.hpp>
#include <handoff/host/update_buffer.hpp>
#include <handoff/node/memory_store.hpp>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "lifecycle.hpp"

namespace handoff::test::lifecycle {

/// A data file and its lock file, in memory.
struct Disk final : FileAccess, SqlAccess {
  MemoryStore store;
  MemoryStore copy;
  std::string lock_file;
  bool exists = false;
  bool has_table = false;
  bool locked = false;

  std::optional<Facts> find(const char* suffix) override {
    return exists && *suffix == '\0' ? std::optional(Facts{false, 4096, 1}) : std::nullopt;
  }
  bool lock() override { return !std::exchange(locked, true); }
  std::string read_lock(std::size_t max_bytes) override { return lock_file.substr(0, max_bytes); }
  void empty_lock() override { lock_file.clear(); }
  void pin(const char* /*suffix*/, const char* /*description*/) override {}
  void sync_folder() override {}
  bool is_busy(const std::string& /*sql*/) override { return false; }
  void connect() override { exists = true; }
  std::optional<std::vector<Row>> rows(const char* /*sql*/) override { return store.rows(); }

  void execute(const char* sql) override {
    has_table = has_table || std::string_view(sql) == StoreFormat::create;
  }

  std::string query(const char* text) override {
    const std::string_view sql = text;
    if (sql == StoreFormat::verify) return "ok";
    if (sql == StoreFormat::journal) return "wal";
    if (!has_table) return "0";
    return sql.ends_with("application_id") ? std::to_string(StoreFormat::application_id) : "1";
  }
};

/// A shell without I/O. Time is simulated, commits are slow, and messages are lost, repeated and
/// delayed. It polls only when a session asks, so a missing deadline shows as a wait without end.
class Sessions {
 public:
  struct Machine {
    std::vector<std::string> urls;
    Disk* disk = nullptr;
    std::unique_ptr<detail::UpdateBuffer<Sum>> buffer;
    std::unique_ptr<Session<Sum>> session;
    bool woken = true;
    bool ended = false;
    std::string log;
  };

  /// Seed 0 has no faults.
  explicit Sessions(std::uint64_t seed = 0) : random_(seed), faulty_(seed != 0) {}

  Duration linger = std::chrono::milliseconds(5);

  [[nodiscard]] Time now() const { return now_; }
  Machine& machine(const std::string& name = "client") { return *named_.at(name); }
  Session<Sum>& session(const std::string& name = "client") { return *machine(name).session; }

  void serve(const std::string& name, const Settings& settings) {
    HostOptions host{.tier = settings.above.empty() ? 0U : 1U, .credentials = {settings.token}};
    if (!settings.above.empty()) host.urls = {settings.above};
    start(name, std::move(host), settings.monoid, true);
    await(session(name).until_started(), name);
  }

  void connect(const std::vector<std::string>& servers, const Settings& settings) {
    start("client", {.urls = servers, .credentials = {settings.token}}, settings.monoid,
          settings.data);
    if (settings.wait == Duration{0}) return;
    try {
      await(session().until_connected(settings.wait, now_));
    } catch (const Error&) {
      stop("client");
      throw;
    }
  }

  void reload(const std::string& name, const std::string& tokens) {
    session(name).host().reload({tokens}, now_);
    machine(name).woken = true;
  }

  void drain(const std::string& name) {
    session(name).node().retire();
    machine(name).woken = true;
  }

  void stop(const std::string& name) {
    if (!named_.contains(name)) return;
    session(name).stop();
    await(session(name).until_ended(), name);
  }

  void replace(const std::string& name) {
    stop(name);
    disks_[name] = {};
  }

  void add(std::uint64_t amount) {
    using Offer = detail::UpdateBuffer<Sum>::Offer;
    const Offer offer = machine().buffer->offer(amount);
    if (offer == Offer::declined) session().add(amount);
    machine().woken = machine().woken || offer != Offer::taken;
  }

  void flush(Duration timeout) { await(session().flush(timeout, now_)); }
  void refresh(Duration timeout) {
    await(session().refresh(Selection::everything(), timeout, now_));
  }
  void close(Duration timeout) { await(session().close(timeout, now_)); }
  std::uint64_t pending() { return session().pending(); }
  std::uint64_t value() { return session().node().value(); }
  std::uint64_t total(const std::string& name) { return session(name).node().value(); }
  std::uint64_t slots(const std::string& name) { return session(name).node().census().slots; }

  std::uint64_t pending_in_file() {
    const HostOptions options{.fresh_id = "copy", .urls = {"none"}};
    return Host<Sum>(Sum{}, options, disks_["client"].store.rows()).node().pending();
  }

  void damage(const std::string& name, const std::string& how) {
    Disk& disk = disks_[name];
    if (how == "delete") disk.exists = false;
    if (how == "empty") disk.has_table = false;
    if (how == "tear-lock") disk.lock_file.resize(10);
    if (how == "pad-lock") disk.lock_file += "padding";
    if (how == "copy") disk.copy = disk.store;
    if (how == "put-back") disk.store = disk.copy;
  }

  void sleep(Duration span) {
    const Time end = now_ + span;
    while (step(end)) {
    }
    now_ = end;
  }

  /// Throws the wait's error.
  void await(const std::shared_ptr<Wait>& wait, const std::string& name = "client") {
    machine(name).woken = true;
    run_until([&] { return wait->over; });
    detail::throw_if(wait->error);
  }

  void run_until(const std::function<bool()>& condition) {
    const Time end = now_ + std::chrono::minutes(10);
    while (!condition()) {
      if (!step(end)) FAIL("a wait never ends");
    }
  }

 private:
  using End = std::pair<Machine*, Connection>;

  void start(const std::string& name, HostOptions host, const Sum& monoid, bool durable) {
    auto made = std::make_unique<Machine>();
    host.fresh_id = name + '#' + std::to_string(machines_.size());
    made->urls = host.urls;
    made->buffer = std::make_unique<detail::UpdateBuffer<Sum>>(monoid, host.tuning);
    Disk& disk = disks_[name];
    const bool was_locked = disk.locked;
    std::optional<StoreAccess> store;
    if (durable) store = {made->disk = &disk, &disk};
    try {
      made->session = std::make_unique<Session<Sum>>(
          monoid, SessionOptions{std::move(host), linger, "file"}, store);
      made->session->attach(*made->buffer);
    } catch (...) {
      disk.locked = was_locked;
      throw;
    }
    named_[name] = machines_.emplace_back(std::move(made)).get();
  }

  /// False if nothing happens by `end`.
  bool step(Time end) {
    if (++steps_ > 1'000'000) FAIL("a session is busy without end");
    Time next = events_.empty() ? Time::max() : events_.begin()->first;
    Machine* due = nullptr;
    for (const auto& each : machines_) {
      if (each->ended) continue;
      const Time at = each->woken ? now_ : deadlines_[each.get()];
      if (at < next) std::tie(next, due) = std::pair(at, each.get());
    }
    if (next > end) return false;
    now_ = std::max(now_, next);
    if (due != nullptr) {
      poll(*due);
    } else {
      events_.extract(events_.begin()).mapped()();
    }
    return true;
  }

  void poll(Machine& self) {
    self.woken = false;
    const SessionOutput out = self.session->poll(now_);
    deadlines_[&self] = self.session->next_deadline().value_or(Time::max());
    if (!out.rows.empty()) later(self, delay(20), [this, &self, out] { commit(self, out); });
    for (const Dial& dial : out.dials) call(self, dial);
    for (const Write& write : out.writes) {
      const bool closes = std::count(out.closes.begin(), out.closes.end(), write.connection) > 0;
      send({&self, write.connection}, write.bytes, closes);
    }
    for (const Connection connection : out.closes) hang_up({&self, connection});
    for (const LogLine& line : out.log) self.log += line.text + '\n';
    if (!out.last) return;
    for (const auto& [end, other] : std::map(ends_)) {
      if (end.first == &self) hang_up(end);
    }
    if (self.disk != nullptr) self.disk->locked = false;
    for (const LogLine& line : self.session->report()) self.log += line.text + '\n';
    self.session->finish();
    self.ended = true;
  }

  void commit(Machine& self, const HostOutput& batch) const {
    if (!self.disk->exists) {
      const StoreError error("it was deleted or moved");
      self.session->fail(std::make_exception_ptr(error), error.what());
      return;
    }
    self.disk->store.write(batch.rows);
    self.disk->lock_file.replace(0, batch.watermark.size(), batch.watermark);
    self.session->stored(now_);
  }

  void call(Machine& self, const Dial& dial) {
    const auto found = named_.find(self.urls.at(dial.url));
    self.woken = true;
    if (found == named_.end() || found->second->ended) {
      self.session->host().closed(dial.connection, "connection refused", now_);
      return;
    }
    const End other{found->second, found->second->session->host().accepted(now_)};
    other.first->woken = true;
    ends_[other] = {&self, dial.connection};
    ends_[{&self, dial.connection}] = other;
    self.session->host().connected(dial.connection);
  }

  /// The answer that ends a connection always comes, and before that end.
  void send(const End& from, const std::string& bytes, bool is_last) {
    const auto found = ends_.find(from);
    if (found == ends_.end()) return;
    const End to = found->second;
    const std::uint64_t luck = faulty_ && !is_last ? random_.below(10) : 9;
    for (int copies = luck == 0 ? 0 : 1 + static_cast<int>(luck == 1); copies > 0; --copies) {
      later(*to.first, is_last ? Duration{0} : delay(5), [this, to, bytes] {
        try {
          to.first->session->received(to.second, bytes, now_);
        } catch (const std::runtime_error& fault) {
          to.first->log += fault.what();
        }
      });
    }
  }

  void hang_up(const End& end) {
    const auto link = ends_.extract(end);
    if (!link) return;
    const End other = link.mapped();
    ends_.erase(other);
    later(*other.first, Duration{1},
          [this, other] { other.first->session->host().closed(other.second, "reset", now_); });
  }

  Duration delay(std::uint64_t milliseconds) {
    return std::chrono::milliseconds(faulty_ ? random_.below(4 * milliseconds) : milliseconds);
  }

  void later(Machine& target, Duration after, std::function<void()> event) {
    events_.emplace(now_ + after, [&target, event = std::move(event)] {
      target.woken = true;
      if (!target.ended) event();
    });
  }

  Random random_;
  bool faulty_;
  Time now_{0};
  std::size_t steps_ = 0;
  std::map<std::string, Disk> disks_;
  std::vector<std::unique_ptr<Machine>> machines_;
  std::map<std::string, Machine*> named_;
  std::map<Machine*, Time> deadlines_;
  std::map<End, End> ends_;
  std::multimap<Time, std::function<void()>> events_;
};

}  // namespace handoff::test::lifecycle

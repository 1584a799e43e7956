#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <filesystem>
#include <functional>
#include <handoff/host/session.hpp>
#include <handoff/net/data_file.hpp>
#include <handoff/net/disk_thread.hpp>
#include <handoff/net/token_source.hpp>
#include <handoff/net/transport.hpp>
#include <memory>
#include <mutex>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <thread>
#include <utility>
#include <vector>

namespace handoff::detail {

/// Runs a Session on a background thread: moves its bytes and its rows, and decides nothing.
template <HandoffMonoid M>
class Driver final : ConnectionEvents {
 public:
  /// A client is described as a server of the clients' tier, which does not listen.
  Driver(const M& monoid, const ServerOptions& options, const std::string& type_name,
         Duration linger = {}, const std::string& label = {})
      : source_{options.credentials, options.token_files},
        tokens_(source_.read()),
        transport_(options, tokens_, *this),
        data_(options.data),
        session_(open(monoid, options, type_name, linger, label)),
        start_(session_.until_started()) {
    transport_.on_signals(options.stop_signals, [this] { use(&Session<M>::stop); });
    transport_.on_signals(options.reload_signals, [this] { try_to([this] { reload({}); }); });
    thread_ = std::thread([this] { run(); });
  }
  ~Driver() override { stop(); }  // NOLINT(bugprone-exception-escape): only out of memory

  /// Returns once the sockets and the data file are let go of.
  void stop() {
    use(&Session<M>::stop);
    wake();
    std::call_once(joined_, [this] { thread_.join(); });
  }

  /// Takes each token that is given, and reads the files again. If it throws, nothing has changed.
  void reload(const Credentials& given) {
    const std::scoped_lock lock(reloading_);
    TokenSource source = source_.with(given);
    Credentials tokens = source.read();
    auto tls = transport_.load_tls();
    use([&](Session<M>& session) {
      session.host().reload(tokens, now());
      transport_.use_tls(std::move(tls));  // before the poll that dials again
    });
    source_ = std::move(source);
    tokens_ = std::move(tokens);
  }

  /// Asks for a poll soon.
  void wake() { transport_.wake(); }

  [[nodiscard]] const std::string& url() const { return transport_.url(); }

  /// Returns `call(session)`, from any thread.
  auto use(const auto& call) {
    const std::scoped_lock lock(mutex_);
    return std::invoke(call, session_);
  }

  /// Blocks until the wait that `begin(session, now)` returns is over, and gives its error.
  std::exception_ptr wait(const auto& begin) {
    if (std::this_thread::get_id() == runs_on_) {
      return std::make_exception_ptr(std::logic_error("a logger cannot wait for its own thread"));
    }
    std::unique_lock lock(mutex_);
    const std::shared_ptr<Wait> wait = begin(session_, now());
    const auto over = [&] { return wait->over; };
    if (!over()) wake();
    // A slow logger holds up the background thread, and must not hold up a deadline too.
    if (wait->timed() && !wait_ended_.wait_until(lock, Clock::time_point(wait->deadline), over)) {
      if (!session_.end_waits(now()).empty()) wait_ended_.notify_all();
      wake();
    }
    wait_ended_.wait(lock, over);
    return std::exchange(wait->error, nullptr);  // so that this thread is the one to free it
  }

 private:
  struct Batch {
    std::vector<Row> rows{};
    std::string watermark{};
    Scrub scrub = Scrub::nothing;
    std::optional<ScrubRest> rest{};
  };

  /// With this many connections, the next requests are served while a batch is written. With fewer,
  /// the batches become so small that their syncs cost more than that gains.
  static constexpr std::size_t crowd = 128;

  Session<M> open(const M& monoid, const ServerOptions& given, const std::string& type_name,
                  Duration linger, const std::string& label) {
    const auto unix_time = std::chrono::system_clock::now().time_since_epoch();
    HostOptions host{.id = given.id,
                     .fresh_id = Id::random(),
                     .tier = given.tier,
                     .type_name = type_name,
                     .urls = given.peers,
                     .credentials = tokens_,
                     .tuning = given.tuning,
                     .max_connections = given.max_connections,
                     .hello_timeout = given.hello_timeout,
                     .silence_timeout = given.silence_timeout,
                     .label = label,
                     .clock_origin = std::chrono::duration_cast<Duration>(unix_time) - now()};
    host.earlier = given.earlier;
    SessionOptions options{host, linger, data_.string()};
    options.clock = given.clock;
    if (data_.empty()) return {monoid, options};
    return about_file(data_,
                      [&] { return Session<M>(monoid, options, file_.emplace(data_).access()); });
  }

  void run() {
    runs_on_ = std::this_thread::get_id();
    try {
      while (turn()) {
      }
    } catch (const std::exception& fault) {
      use([&](Session<M>& session) { session.fail(std::current_exception(), fault.what()); });
    } catch (...) {
      use([](Session<M>& session) { session.fail(std::current_exception(), "unknown error"); });
    }
    disk_.join();
    transport_.close();
    file_.reset();
    // The log comes before the end of the waits, so that a close has logged when it returns.
    for (const LogLine& line : use(&Session<M>::report)) transport_.log(line);
    use(&Session<M>::finish);
    runs_on_ = std::thread::id();  // a later thread may get this id
    wait_ended_.notify_all();
  }

  bool turn() {
    if (disk_.take_result()) stored();
    std::unique_lock lock(mutex_);
    const Time time = now();
    session_.host().spare_unread(time, [this](Connection it) { return transport_.has_unread(it); });
    SessionOutput out = session_.poll(time);
    const std::optional<Time> deadline = session_.next_deadline();
    const bool listens = start_ && start_->over;
    const bool client_dials = !out.dials.empty() && !session_.host().serves();
    lock.unlock();
    if (client_dials) follow_token_file();
    bool stores = !out.rows.empty();
    if (stores) batch_ = {std::move(out.rows), std::move(out.watermark), out.scrub};
    // The log may tell of what the batch deletes, so it goes first.
    for (const LogLine& line : std::exchange(out.log, {})) transport_.log(line);
    if (stores && transport_.connections() >= crowd) {
      disk_.start([this] { commit(); });
      stores = false;
    }
    transport_.carry_out(out);
    for (const Connection connection : out.resumed) transport_.resume(connection);
    if (!out.ended.empty()) wait_ended_.notify_all();
    if (out.last) return false;
    if (listens) {
      start_.reset();
      transport_.accept();
    }
    if (stores) {
      commit();
      stored();
    }
    // A batch's replies leave before more is read, so that their answers can join the next batch.
    // Never twice in a row, or a client that always has rows would never read a reply.
    replying_ = stores && !replying_;
    if (!replying_) transport_.wait(stores ? time : deadline);
    return true;
  }

  void commit() {
    about_file(data_, [this] {
      file_->commit(batch_.rows, batch_.watermark);
      batch_.rest = scrub_store(*file_->access().database, batch_.scrub);
    });
  }

  void stored() {
    const Batch batch = std::exchange(batch_, {});
    use([&](Session<M>& session) {
      if (batch.rest) session.host().scrub_unfinished(*batch.rest);
      session.stored(now());
    });
  }

  /// A server ends the connections of a token that it withdraws, so a dial is soon enough.
  void follow_token_file() {
    const auto has_changed = [this] {
      const std::scoped_lock lock(reloading_);
      return source_.read().client_token != tokens_.client_token;
    };
    try_to([&] {
      if (has_changed()) reload({});
    });
  }

  void try_to(const std::function<void()>& change_credentials) try {
    change_credentials();
  } catch (const std::exception& fault) {
    transport_.log({LogLine::Level::error, "the old credentials stay: " + describe(fault)});
  }

  Connection accepted() override {
    return use([](Session<M>& session) { return session.host().accepted(now()); });
  }

  void connected(Connection connection) override {
    use([&](Session<M>& session) { session.host().connected(connection); });
  }

  bool received(Connection connection, std::string_view bytes) override {
    try {
      return use([&](Session<M>& session) { return session.received(connection, bytes, now()); });
    } catch (const std::exception& fault) {
      transport_.log({LogLine::Level::error, "the monoid failed: " + printable(fault.what())});
      return true;
    }
  }

  void congested(Connection connection, bool is_congested) override {
    use([&](Session<M>& session) { session.host().congested(connection, is_congested); });
  }

  void closed(Connection connection, std::string_view cause, bool untrusted) override {
    transport_.drop(connection);
    use([&](Session<M>& session) { session.host().closed(connection, cause, now(), untrusted); });
  }

  std::mutex reloading_;  // guards these two, and is taken before `mutex_`
  TokenSource source_;
  Credentials tokens_;

  // For the background thread alone.
  Transport transport_;
  std::filesystem::path data_;
  std::optional<DataFile> file_;
  Batch batch_;  // with `file_`, the disk's thread has it while it has a job
  DiskThread disk_{[this] { wake(); }};
  bool replying_ = false;

  std::mutex mutex_;
  std::condition_variable wait_ended_;
  Session<M> session_;
  std::shared_ptr<Wait> start_;

  std::atomic<std::thread::id> runs_on_;
  std::once_flag joined_;
  std::thread thread_;
};

}  // namespace handoff::detail

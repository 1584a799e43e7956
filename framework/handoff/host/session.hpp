#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <exception>
#include <handoff/core/free_memory.hpp>
#include <handoff/host/host.hpp>
#include <handoff/host/store_opening.hpp>
#include <handoff/host/update_buffer.hpp>
#include <handoff/host/wait.hpp>
#include <handoff/host/wall_clock.hpp>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <tuple>
#include <utility>
#include <vector>

namespace handoff {

struct SessionOptions {
  HostOptions host{};
  /// In a stream of updates, how long they gather before the node takes them.
  Duration linger{0};
  /// What errors call the data file.
  std::string data_name{};
  /// How a timeout names what is pending. Each language keeps the words that it was released with.
  std::string pending_phrase = "with {} pending";
  /// Empty leaves the node without a clock.
  WallClock clock{};
};

/// What a poll asks of a shell, beyond the host's traffic and rows.
struct SessionOutput : HostOutput {
  /// These have ended: wake their callers.
  std::vector<std::shared_ptr<Wait>> ended;
  /// Read from these again: see Session::received.
  std::vector<Connection> resumed;
  /// The last poll: close the connections and the data file, then call report() and finish().
  bool last = false;
};

/// The life of a server or a client, from the opening of its store to its end, without I/O.
///
/// It decides when updates leave the buffer, when each wait ends and with what error, and the order
/// of a stop. A shell gives it bytes and the time, reports the other events of connections to
/// host(), and polls whenever next_deadline() has come. Not thread-safe.
template <HandoffMonoid M>
class Session {
 public:
  /// With a `store` the session is durable.
  Session(const M& monoid, SessionOptions options, std::optional<StoreAccess> store = {})
      : options_(std::move(options)), host_(open(monoid, options_, store)) {
    if (host_.serves()) host_.share_turns();
    if (!store) return;
    const bool upgraded = detail::upgrade_store(*store->database);
    detail::release_free_memory();  // the rows that were read
    if (!upgraded) return;
    log_.push_back(
        {LogLine::Level::info, "upgraded " + detail::printable(options_.data_name, max_text_bytes) +
                                   " to format version " + std::to_string(StoreFormat::version) +
                                   ", which earlier releases do not open"});
  }

  /// For a store that is no file, as in the simulator. The last two arguments are as for a Host.
  Session(const M& monoid, SessionOptions options, std::vector<Row> rows,
          std::string_view watermark)
      : options_(std::move(options)), host_(monoid, options_.host, std::move(rows), watermark) {
    if (host_.serves()) host_.share_turns();
  }

  [[nodiscard]] Host<M>& host() { return host_; }
  [[nodiscard]] const Host<M>& host() const { return host_; }

  /// Gives a client its buffer, which must outlive the session. Then poll.
  void attach(UpdateSource<M>& updates) {
    updates_ = &updates;
    if (stage_ != Stage::running) updates.shut(stop_reason_);
  }

  /// Gives the node an update that the buffer did not take. Throws if it does not count.
  void add(const Value<M>& delta) {
    detail::throw_if(unavailable());
    drain();
    const M& monoid = host_.node().monoid();
    if (options_.clock && handoff::is_timed(monoid)) {
      const WallTime wall = options_.clock();
      if (host_.node().tier() != 0) host_.node().set_clock(wall);  // it may not have been polled
      host_.node().add(handoff::timely(monoid, delta, wall));
    } else {
      host_.node().add(delta);
    }
  }

  void watch(Duration every, const Selection& selection) {
    detail::throw_if(unavailable());
    node().watch(every, selection);
  }

  /// The node, once it has every update so far, so that a read shows them.
  Node<M>& node() {
    if (updates_ != nullptr && updates_->active()) drain();
    return host_.node();
  }

  /// The updates that no server is known to have. Also after the end.
  [[nodiscard]] Value<M> pending() const {
    Value<M> total = host_.node().pending();
    if (updates_ != nullptr) updates_->add_to(total);
    return total;
  }

  // A wait may be over at once. Otherwise poll, and some poll will list it as ended.

  /// Ends when the id is stored, after which a server may listen.
  std::shared_ptr<Wait> until_started() { return begin({.goal = Wait::For::start}); }

  /// Ends when the shell has let go of everything, with the failure that caused that, if any.
  std::shared_ptr<Wait> until_ended() { return begin({.goal = Wait::For::end}); }

  /// Ends when a server that is not draining has accepted this client. It fails as soon as one URL
  /// has refused it and each of the others has been tried in vain.
  std::shared_ptr<Wait> until_connected(Duration timeout, Time now) {
    return begin(timed(Wait::For::connect, timeout, now));
  }

  /// Ends when all updates so far are on a server's disk. If it fails, they are in the store.
  std::shared_ptr<Wait> flush(Duration timeout, Time now) {
    return begin(timed(Wait::For::flush, timeout, now));
  }

  /// Flushes, then fetches by way of a root.
  std::shared_ptr<Wait> refresh(const Selection& selection, Duration timeout, Time now) {
    Wait wait = timed(Wait::For::refresh, timeout, now);
    if (!wait.over) wait.refresh_ticket = host_.node().refresh(selection);
    return begin(std::move(wait));
  }

  /// Flushes, retires and stops; a server only stops. What is left is logged, so the wait may be
  /// abandoned. Only the first call's wait can fail.
  std::shared_ptr<Wait> close(Duration timeout, Time now) {
    const Time deadline = now + detail::bounded(timeout);
    const bool first = !std::exchange(closed_, true);
    if (first && stage_ == Stage::running) {
      advance_to(Stage::closing);
      stop_at_ = deadline;
    }
    std::shared_ptr<Wait> wait = begin({.goal = Wait::For::close, .reports = first});
    forget_errors();
    return wait;
  }

  /// The next polls store what has happened so far, and no more. It may be called during any other.
  void stop() { stop_wanted_ = true; }

  /// The shell could not commit, or has broken down. Nothing more is stored or sent.
  void fail(std::exception_ptr failure, const std::string& cause) {
    if (failure_ || stage_ == Stage::ended) return;
    failure_ = std::move(failure);
    stop_reason_ = (host_.serves() ? "the server has stopped: " : "the client has stopped: ") +
                   detail::printable(cause, max_text_bytes);
    // A server that cannot start throws the cause at its caller.
    if (!host_.serves() || host_.started()) log_.push_back({LogLine::Level::error, stop_reason_});
    advance_to(Stage::stopped);
  }

  /// As Host::received. False if a large message must wait for its turn: then read no more from the
  /// connection until a poll lists it as resumed.
  bool received(Connection connection, std::string_view bytes, Time now) {
    // Under load, a host that went on taking requests would never settle.
    if (stage_ >= Stage::stopping) return true;
    clock_watch_.tell(host_.node(), options_.clock, now, log_);
    host_.received(connection, bytes, now);
    return !host_.is_waiting(connection);
  }

  /// As Host::stored.
  void stored(Time now) {
    if (stage_ < Stage::stopped) host_.stored(now);
  }

  /// A monoid's exception does not pass through: it makes the session fail.
  SessionOutput poll(Time now) {
    SessionOutput out;
    now_ = now;
    try {
      if (stage_ < Stage::stopped) step(out);
    } catch (const std::exception& fault) {
      static_cast<HostOutput&>(out) = {host_.abort(fault), {}, {}};
      fail(std::current_exception(), detail::describe(fault));
    }
    out.last = stage_ >= Stage::stopped;
    out.log.insert(out.log.end(), log_.begin(), log_.end());
    log_.clear();
    return out;
  }

  /// When to poll next, which may be in the past. None if only a call can bring more to do.
  [[nodiscard]] std::optional<Time> next_deadline() const {
    Time next = host_.next_deadline().value_or(Time::max());
    if (stage_ < Stage::stopping)
      next = std::min({next, stop_at_, clock_watch_.deadline(host_.node(), now_)});
    if (stage_ < Stage::stopping && has_updates()) next = std::min(next, std::max(drain_at_, now_));
    if (stage_ < Stage::stopping && host_.has_turns()) next = std::min(next, now_);
    for (const std::weak_ptr<Wait>& held : waits_) {
      const std::shared_ptr<Wait> wait = held.lock();
      if (wait && !wait->commits) next = std::min(next, wait->deadline);
    }
    return next == Time::max() ? std::nullopt : std::optional(next);
  }

  /// After the last poll, once the shell has let go of the connections and the data file: the last
  /// lines for the log, which say what is left.
  std::vector<LogLine> report() {
    advance_to(Stage::stopped);
    close_error_ = host_.serves() ? failure_ : report_what_is_left();
    // A data file keeps a doubt for the next start, unless a close has taken it.
    if (!options_.host.durable) report_doubt(/*by_close=*/true);
    if (!failure_) close_error_ = doubt_beside(close_error_);
    return std::exchange(log_, {});
  }

  /// After report(): ends every wait.
  std::vector<std::shared_ptr<Wait>> finish() {
    advance_to(Stage::ended);
    std::vector<std::shared_ptr<Wait>> ended = end_waits(now_);
    forget_errors();
    return ended;
  }

  /// Each poll does this. So may a caller whose deadline has passed while the shell is held up.
  std::vector<std::shared_ptr<Wait>> end_waits(Time now) {
    now_ = now;
    std::vector<std::shared_ptr<Wait>> ended;
    std::erase_if(waits_, [&](const std::weak_ptr<Wait>& held) {
      const std::shared_ptr<Wait> wait = held.lock();
      if (!wait) return true;
      try {
        if (!is_over(*wait)) return false;
      } catch (const std::exception&) {
        wait->error = std::current_exception();  // the monoid's
      }
      wait->over = true;
      ended.push_back(wait);
      return true;
    });
    return ended;
  }

 private:
  enum class Stage : std::uint8_t {
    running,
    closing,   // it takes no updates, and flushes and retires
    stopping,  // it takes no bytes, and stores the last batch
    stopped,   // the shell lets go of the connections and the data file
    ended,
  };

  static constexpr const char* closed_text = "the client is closed";
  static constexpr std::size_t max_text_bytes = 4096;

  static Host<M> open(const M& monoid, SessionOptions& options, std::optional<StoreAccess> store) {
    options.linger = detail::bounded(options.linger);
    options.host.durable = store.has_value();
    options.host.validate();
    if (!store) return {monoid, options.host};
    auto [rows, watermark] = detail::open_store(*store->files, *store->database);
    if (options.host.tier == stored_tier) options.host.tier = stored_server_tier(rows);
    return {monoid, options.host, std::move(rows), watermark};
  }

  /// Null while it takes work; otherwise what to throw.
  [[nodiscard]] std::exception_ptr unavailable() const {
    if (!closed_ && failure_) return failure_;
    if (!closed_ && host_.halted()) return refusal(true);
    return stage_ == Stage::running ? nullptr : std::make_exception_ptr(ClientClosed(closed_text));
  }

  [[nodiscard]] bool has_updates() const {
    return updates_ != nullptr && (updates_->active() || drain_error_);
  }

  void advance_to(Stage stage) {
    if (stage_ == Stage::running && updates_ != nullptr) {
      updates_->shut(stop_reason_);
      // Another thread's last update may be in the buffer and not yet noted.
      std::ignore = updates_->note_update();
    }
    stage_ = std::max(stage_, stage);
  }

  /// Once a close has had them. A Python exception refers to its client, and would keep that alive.
  void forget_errors() {
    if (closed_ && stage_ == Stage::ended) failure_ = drain_error_ = close_error_ = nullptr;
  }

  void step(SessionOutput& out) {
    if (stop_wanted_ || now_ >= stop_at_) advance_to(Stage::closing);
    if (stage_ < Stage::stopping) clock_watch_.tell(host_.node(), options_.clock, now_, log_);
    if (stage_ < Stage::stopping) take_turns(out);
    collect_updates();
    // Not before the flush: a store whose node has begun to retire would take no updates.
    Node<M>& node = host_.node();
    if (closed_ && !host_.serves() && !drain_error_ && !host_.halted() &&
        node.flushed(node.flush())) {
      node.retire();
    }
    static_cast<HostOutput&>(out) = host_.poll(now_);
    if (closed_) report_doubt(/*by_close=*/true);
    if (host_.serves() && node.phase() == Phase::retired && stop_at_ == Time::max()) {
      // `handoff drain` asks again and again, and needs a moment to hear that it is done.
      stop_at_ = now_ + std::chrono::seconds(2);
      const std::string text = " has drained, and its data file is no longer needed";
      log_.push_back({LogLine::Level::info, node.id().quoted() + text});
    }
    if (should_stop()) advance_to(Stage::stopping);
    out.ended = end_waits(now_);
    if (stage_ == Stage::stopping) host_.scrub_now();
    if (stage_ != Stage::stopping || !host_.settled()) return;
    if (const auto& cause = host_.halted()) fail(std::make_exception_ptr(IdReused(*cause)), *cause);
    advance_to(Stage::stopped);
  }

  /// As in received(), a monoid that fails on a message ends only that message's connection.
  void take_turns(SessionOutput& out) try {
    host_.take_turns(now_, out.resumed);
  } catch (const std::exception& fault) {
    log_.push_back(
        {LogLine::Level::error, "the monoid failed: " + detail::printable(fault.what())});
  }

  [[nodiscard]] bool should_stop() const {
    if (host_.halted()) return true;
    if (stage_ != Stage::closing) return false;
    // A failing monoid is no refusal here: to give up early on one that recovers would lose
    // updates. Once the updates are safe, a farewell that does not finish costs at most an idle
    // slot.
    return stop_wanted_ || now_ >= stop_at_ || host_.node().phase() == Phase::retired ||
           refusal(false) || host_.farewell_is_futile();
  }

  /// The first update leaves at once, and those that follow it gather for `linger`.
  void collect_updates() {
    if (!has_updates() || (stage_ == Stage::running && now_ < drain_at_)) return;
    const bool updated = updates_->active() && updates_->look();
    if (!updated && !drain_error_ && stage_ == Stage::running) return;
    try_to_drain();
    const Duration retry = drain_error_ ? options_.host.tuning.retry_min : Duration{0};
    drain_at_ = now_ + std::max(options_.linger, retry);
  }

  void drain() {
    if (updates_ != nullptr && stage_ < Stage::stopped && !host_.halted()) {
      updates_->drain(host_.node());
    }
  }

  /// The buffer keeps what the monoid would not add. That may succeed once `own` is handed off.
  void try_to_drain() {
    try {
      drain();
      drain_error_ = nullptr;
    } catch (const std::exception& fault) {
      if (std::exchange(drain_error_, std::current_exception())) return;
      const std::string text = "the monoid failed, so updates wait for another try: ";
      log_.push_back({LogLine::Level::error, text + detail::describe(fault)});
    }
  }

  Wait timed(Wait::For goal, Duration timeout, Time now) {
    timeout = detail::bounded(timeout);
    Wait wait{.goal = goal, .timeout = timeout, .deadline = now + timeout};
    wait.error = unavailable();
    wait.over = wait.error != nullptr;
    if (!wait.over) drain();
    wait.flush_ticket = wait.over ? 0 : host_.node().flush();
    return wait;
  }

  std::shared_ptr<Wait> begin(Wait given) {
    auto wait = std::make_shared<Wait>(std::move(given));
    wait->over = wait->over || has_succeeded(*wait) || (stage_ == Stage::ended && is_over(*wait));
    if (!wait->over) waits_.push_back(wait);
    return wait;
  }

  [[nodiscard]] bool has_succeeded(const Wait& wait) const {
    switch (wait.goal) {
      case Wait::For::start: return host_.started();
      case Wait::For::connect: return host_.was_accepted();
      case Wait::For::flush: return host_.node().flushed(wait.flush_ticket);
      case Wait::For::refresh:
        return !is_in_doubt(wait) && host_.node().refreshed(wait.refresh_ticket);
      case Wait::For::close:
      case Wait::For::end: break;
    }
    return false;
  }

  [[nodiscard]] bool is_in_doubt(const Wait& wait) const {
    return (wait.goal == Wait::For::flush || wait.goal == Wait::For::refresh) &&
           host_.node().in_doubt(wait.flush_ticket);
  }

  /// Takes what is in doubt from the node. The line is logged before a batch deletes it from the
  /// store, so it is on record even if nobody gets to see the error.
  void report_doubt(bool by_close) {
    std::optional<Value<M>> value = host_.node().take_doubt();
    if (!value) return;
    const M& monoid = host_.node().monoid();
    if (by_close && doubt_at_close_)
      monoid.plus(*value, doubt_at_close_->template value<Value<M>>());
    std::string shown;
    try {
      shown = handoff::show(monoid, *value);
    } catch (const std::exception& fault) {
      shown = "a value that cannot be shown (" + detail::describe(fault) + ')';
    }
    const std::string text =
        "updates for a server that is gone may or may not have been counted, and will not be sent "
        "again: ";
    log_.push_back({LogLine::Level::warning,
                    text + detail::printable(shown, options_.host.tuning.frame_bytes)});
    doubt_.emplace(text + detail::printable(shown), *std::move(value));
    if (by_close) doubt_at_close_ = doubt_;
  }

  /// Sets the error of a wait that has failed.
  bool is_over(Wait& wait) {
    if (has_succeeded(wait)) return true;
    if (is_in_doubt(wait)) {
      report_doubt(closed_);
      if (doubt_) {
        wait.error = std::make_exception_ptr(*doubt_);
        return true;
      }
    }
    if (stage_ == Stage::ended) {
      wait.error = error_at_end(wait);
      return true;
    }
    if (!wait.timed() || (now_ < wait.deadline && !is_hopeless(wait))) {
      wait.commits.reset();
      return false;
    }
    if (!is_stored(wait)) return false;
    wait.error = refusal(true);
    if (!wait.error) wait.error = timeout_of(wait);
    return true;
  }

  [[nodiscard]] bool is_hopeless(const Wait& wait) const {
    return refusal(false, wait.deadline - wait.timeout) ||
           (wait.goal == Wait::For::connect && host_.is_turned_away());
  }

  /// Whether the store has all that was pending when the wait failed, however busy the node stays.
  bool is_stored(Wait& wait) {
    if (!options_.host.durable) return true;
    if (!wait.commits) {
      try_to_drain();
      wait.commits = host_.commits() + 2;
    }
    return host_.settled() || host_.commits() >= *wait.commits;
  }

  [[nodiscard]] std::exception_ptr refusal(bool at_all, Time since = Time::max()) const {
    try {
      host_.throw_if_refused(at_all, since);
      return nullptr;
    } catch (const Error&) {
      return std::current_exception();
    }
  }

  [[nodiscard]] std::exception_ptr error_at_end(const Wait& wait) const {
    if (wait.goal == Wait::For::close) return wait.reports ? close_error_ : nullptr;
    if (failure_ || !wait.timed()) return failure_;
    return std::make_exception_ptr(
        ClientClosed(std::string("the client was closed during the ") + wait.verb()));
  }

  [[nodiscard]] std::exception_ptr timeout_of(const Wait& wait) const {
    const std::string seconds =
        detail::show_plain(std::chrono::duration<double>(wait.timeout).count()) + " s";
    if (wait.goal == Wait::For::connect) {
      return std::make_exception_ptr(
          Timeout("no server accepted the client in " + seconds + causes("; none has answered")));
    }
    if (host_.node().flushed(wait.flush_ticket)) {
      return std::make_exception_ptr(
          Timeout("the updates are safe, but no root's value came in " + seconds + causes("")));
    }
    std::string left = options_.pending_phrase;
    left.replace(left.find("{}"), 2, pending_text().value_or("0"));
    return std::make_exception_ptr(FlushTimeout(
        std::string("the ") + wait.verb() + " did not end in " + seconds + ", " + left + causes()));
  }

  /// A close has one error, which must tell of both the doubt and whatever else is left.
  [[nodiscard]] std::exception_ptr doubt_beside(const std::exception_ptr& other) const {
    if (!doubt_at_close_) return other;
    try {
      detail::throw_if(other);
      return std::make_exception_ptr(*doubt_at_close_);
    } catch (const std::exception& fault) {
      return std::make_exception_ptr(
          InDoubt(doubt_at_close_->what() + ("; also, " + detail::describe(fault)),
                  doubt_at_close_->template value<Value<M>>()));
    }
  }

  /// Returns what a close must throw.
  std::exception_ptr report_what_is_left() {
    const std::optional<std::string> left = pending_text();
    if (!left) {
      if (failure_ || host_.node().phase() == Phase::retired) return failure_;
      log_.push_back({LogLine::Level::info,
                      "closed with all updates flushed, but before the servers could be told"});
      return nullptr;
    }
    // A failure to store or to drain outranks a timeout, which promises that the file has the rest.
    std::exception_ptr error = failure_ ? failure_ : drain_error_;
    const std::string name = detail::printable(options_.data_name, max_text_bytes);
    const std::string text =
        (closed_ ? "closed with " : "stopped with ") + *left + " pending, and " +
        (options_.host.durable && !error ? "it is kept in " + name + " for the next start"
                                         : "it may be lost") +
        causes();
    log_.push_back({LogLine::Level::warning, text});
    if (!error) error = refusal(true);
    return error ? error : std::make_exception_ptr(FlushTimeout(text));
  }

  /// None if nothing is pending. A monoid that cannot sum or show it must not hide that some is.
  [[nodiscard]] std::optional<std::string> pending_text() const {
    try {
      const Value<M> left = pending();
      if (handoff::is_zero(host_.node().monoid(), left)) return std::nullopt;
      return detail::printable(handoff::show(host_.node().monoid(), left));
    } catch (const std::exception& fault) {
      return "a value that cannot be shown (" + detail::describe(fault) + ')';
    }
  }

  [[nodiscard]] std::string causes(const char* otherwise = "; no server has confirmed it") const {
    const auto listed = [](const std::string& problem) { return "; " + problem; };
    return host_.problems().empty() ? otherwise : detail::list_text(host_.problems(), listed, "");
  }

  SessionOptions options_;
  Host<M> host_;
  detail::ClockWatch clock_watch_;
  UpdateSource<M>* updates_ = nullptr;
  std::string stop_reason_ = closed_text;
  Stage stage_ = Stage::running;
  bool closed_ = false;
  bool stop_wanted_ = false;
  Time now_{0};
  Time drain_at_ = Time::min();
  Time stop_at_ = Time::max();
  std::vector<std::weak_ptr<Wait>> waits_;
  std::vector<LogLine> log_;
  std::exception_ptr failure_;
  std::exception_ptr drain_error_;
  std::exception_ptr close_error_;
  std::optional<InDoubt> doubt_;  // the last that was reported, for every wait that it spoils
  std::optional<InDoubt> doubt_at_close_;
};

}  // namespace handoff

#pragma once

#include <algorithm>
#include <any>
#include <chrono>
#include <cstdint>
#include <exception>
#include <handoff/node/options.hpp>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>

namespace handoff {

/// A wait ran out of time. The work goes on, so wait again, and never repeat an update.
struct Timeout : Error {
  using Error::Error;
};

/// Some updates are not on a server's disk yet. Client::pending gives them.
struct FlushTimeout : Timeout {
  using Timeout::Timeout;
};

/// Some updates were on their way to a server that is gone, and may or may not have been counted.
/// They are reported once, and never sent again. Flush again to confirm the other updates.
class InDoubt : public Error {
 public:
  InDoubt(const std::string& text, std::any value)
      : Error(text), value_(std::make_shared<const std::any>(std::move(value))) {}

  /// Their sum. `V` is the value type of the client's monoid, or this throws std::bad_any_cast.
  template <class V>
  [[nodiscard]] const V& value() const {
    return std::any_cast<const V&>(*value_);
  }

 private:
  std::shared_ptr<const std::any> value_;  // so that to copy the error cannot throw
};

/// A client was used after close(), or in a forked child.
struct ClientClosed : Error {
  using Error::Error;
};

/// Something that a caller waits for at a Session. To stop waiting, just let go of it.
struct Wait {
  enum class For : std::uint8_t { start, flush, refresh, close, end, connect };

  For goal;
  bool over = false;
  std::exception_ptr error{};  ///< once it is over: what the caller must throw
  std::any waiter{};           ///< for the shell: whom to wake

  // The rest is the session's.
  bool reports = false;  // it is the first close, whose caller hears what was left
  Duration timeout{};
  Time deadline = Time::max();
  std::uint64_t flush_ticket = 0;
  std::uint64_t refresh_ticket = 0;
  std::optional<std::uint64_t> commits{};  // once it has failed: when the store has all pending

  [[nodiscard]] bool timed() const { return deadline != Time::max(); }
  [[nodiscard]] const char* verb() const {
    if (goal == For::connect) return "wait for a server";
    return goal == For::flush ? "flush" : "refresh";
  }
};

namespace detail {

/// A longer span would overflow a deadline, and is as good as for ever.
inline Duration bounded(Duration span) {
  if (span < Duration{0}) throw std::invalid_argument("a span of time cannot be negative");
  return std::min<Duration>(span, std::chrono::years(100));
}

inline void throw_if(const std::exception_ptr& error) {
  if (error) std::rethrow_exception(error);
}

}  // namespace detail
}  // namespace handoff

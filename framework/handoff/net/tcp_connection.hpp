#pragma once

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <handoff/host/connections.hpp>
#include <handoff/host/url.hpp>
#include <handoff/net/ready_set.hpp>
#include <handoff/net/stream.hpp>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff::detail {

/// What happens on connections. Each of these is the Host's member of the same name.
class ConnectionEvents {
 public:
  virtual ~ConnectionEvents() = default;

  virtual Connection accepted() = 0;
  virtual void connected(Connection connection) = 0;
  /// False stops the reading until TcpConnection::resume.
  virtual bool received(Connection connection, std::string_view bytes) = 0;
  virtual void congested(Connection connection, bool is_congested) = 0;
  virtual void closed(Connection connection, std::string_view cause, bool untrusted) = 0;
};

struct DialTarget {
  Url url;
  Tls* tls = nullptr;  // null for plain TCP
  // A dial goes on where the last one left off, since the host may end it before it has tried all.
  std::size_t failed_addresses = 0;
};

/// One TCP connection. Its pending operations keep it alive.
///
/// While a server's plain connection carries only small messages, its socket is *lent* to a
/// ReadySet, and is read and written directly. For anything else it goes back to Asio.
class TcpConnection : public std::enable_shared_from_this<TcpConnection> {
 public:
  TcpConnection(Connection connection, Socket socket, ConnectionEvents& events)
      : connection_(connection), events_(&events), stream_(std::move(socket)) {}

  /// `tls` is null for plain TCP.
  void answer(Tls* tls, ReadySet& ready) {
    if (tls == nullptr) ready_ = &ready;
    shake_hands(tls, nullptr);
  }

  /// `target` must outlive the connection.
  void dial(DialTarget& target) {
    const Url& url = target.url;
    ErrorCode not_an_address;
    const auto address = asio::ip::make_address(url.host, not_an_address);
    if (!not_an_address) {
      addresses_ = {{address, url.port}};
      connect(target);
      return;
    }
    resolver_.emplace(stream_.socket().get_executor());
    resolver_->async_resolve(
        url.host, std::to_string(url.port), Resolver::numeric_service,
        [self = shared_from_this(), &target](ErrorCode error, const Resolver::results_type& found) {
          if (!self->goes_on(error)) return;
          self->addresses_.assign(found.begin(), found.end());
          self->connect(target);
        });
  }

  void write(std::string bytes) {
    if (state_ != State::open) return;
    if (is_lent()) {
      const ssize_t sent = ::send(lent_, bytes.data(), bytes.size(), send_flags);
      if (sent > 0) bytes.erase(0, static_cast<std::size_t>(sent));
      if (bytes.empty()) return;
      take_back();
    }
    if (queued_.empty()) {
      queued_ = std::move(bytes);
    } else {
      queued_ += bytes;
    }
    if (writing_.empty()) write_queued();
    note_congestion();
  }

  /// The ReadySet has found input.
  void read_lent() {
    if (!is_lent()) return;
    std::array<char, min_read_bytes> bytes;  // NOLINT(*-member-init): recv fills it
    const ssize_t got = ::recv(lent_, bytes.data(), bytes.size(), MSG_DONTWAIT);
    if (got < 0 && errno == EAGAIN) return;
    const std::size_t size = got > 0 ? static_cast<std::size_t>(got) : 0;
    paused_ = size > 0 && !events_->received(connection_, {bytes.data(), size});
    // Asio finds the end or the error again, and reports it.
    if (paused_ || size == 0 || size == bytes.size()) take_back();
  }

  void resume() {
    if (std::exchange(paused_, false) && state_ != State::closed) read();
  }

  /// Whether the socket has input.
  bool has_unread() {
    pollfd socket{is_lent() ? lent_ : stream_.socket().native_handle(), POLLIN, 0};
    return ::poll(&socket, 1, 0) > 0;
  }

  /// Closes after what was written, and reports nothing more.
  ///
  /// To close with input unread would reset the connection, and the other side might lose the
  /// answer that says why. So it is given a moment to close first.
  void finish() {
    if (state_ != State::open) {
      abort();
      return;
    }
    state_ = State::finishing;
    take_back();
    resume();
    timer_.emplace(stream_.socket().get_executor(), std::chrono::seconds(2));
    timer_->async_wait([self = shared_from_this()](ErrorCode) { self->abort(); });
    if (writing_.empty()) write_queued();
  }

  /// Closes now, and reports nothing more.
  void abort() {
    state_ = State::closed;
    if (is_lent()) {
      ready_->remove(lent_);
      ::close(std::exchange(lent_, -1));
    }
    close_quietly(stream_.socket());
    if (resolver_) resolver_->cancel();
    if (timer_) timer_->cancel();
  }

 private:
  enum class State : std::uint8_t { starting, open, finishing, closed };

  using Resolver = asio::ip::basic_resolver<asio::ip::tcp, Socket::executor_type>;

  static constexpr std::size_t min_read_bytes = 1024;
  static constexpr std::size_t max_read_bytes = std::size_t{64} << 10U;

#ifdef MSG_NOSIGNAL
  static constexpr int send_flags = MSG_DONTWAIT | MSG_NOSIGNAL;
#else
  static constexpr int send_flags = MSG_DONTWAIT;
#endif

  [[nodiscard]] bool is_lent() const { return lent_ >= 0; }

  /// Only after a few small reads, since to change hands costs more than it saves on one.
  bool lend() {
    constexpr unsigned enough = 4;
    if (small_reads_ < enough || ready_ == nullptr || state_ != State::open) return false;
    Socket& socket = stream_.socket();
    if (!writing_.empty() || !ready_->add(socket.native_handle(), connection_)) return false;
    ErrorCode ignored;
    protocol_ = socket.local_endpoint(ignored).protocol();
    lent_ = socket.release();
    return true;
  }

  void take_back() {
    if (!is_lent()) return;
    ready_->remove(lent_);
    ErrorCode error;
    // NOLINTNEXTLINE(bugprone-unused-return-value): void without Asio's old API
    stream_.socket().assign(protocol_, lent_, error);
    if (error) ::close(lent_);  // the next read then fails
    lent_ = -1;
    small_reads_ = 0;
    if (!paused_) read();
  }

  bool goes_on(ErrorCode error) {
    if (!error || state_ == State::closed) return state_ != State::closed;
    const bool wanted = state_ != State::finishing;
    const std::optional<std::string> distrust = stream_.distrust();
    abort();
    if (wanted) {
      events_->closed(connection_, distrust.value_or(Stream::explain(error)), distrust.has_value());
    }
    return false;
  }

  /// An address that drops every packet gives no error, so each but the last has a time limit.
  void connect(DialTarget& target) {
    const bool last = addresses_tried_ + 1 == addresses_.size();
    close_quietly(stream_.socket());
    if (!last) {
      timer_.emplace(stream_.socket().get_executor(), std::chrono::seconds(2));
      timer_->async_wait([self = shared_from_this(), tried = addresses_tried_](ErrorCode) {
        if (self->addresses_tried_ == tried) close_quietly(self->stream_.socket());
      });
    }
    const auto& address = addresses_.at(target.failed_addresses % addresses_.size());
    stream_.socket().async_connect(address,
                                   [self = shared_from_this(), last, &target](ErrorCode error) {
                                     ++self->addresses_tried_;
                                     self->timer_.reset();
                                     const bool failed = error || !self->stream_.socket().is_open();
                                     if (failed) ++target.failed_addresses;
                                     if (failed && !last && self->state_ != State::closed) {
                                       self->connect(target);
                                     } else if (self->goes_on(error)) {
                                       self->shake_hands(target.tls, &target.url.host);
                                     }
                                   });
  }

  /// `host` is null if this side listens.
  void shake_hands(Tls* tls, const std::string* host) {
    tune();
    stream_.handshake(tls, host, [self = shared_from_this(), host](ErrorCode error) {
      if (!self->goes_on(error)) return;
      self->state_ = State::open;
      if (host != nullptr) self->events_->connected(self->connection_);
      self->read();
    });
  }

  /// A socket on which one of these fails is already dead, as its first read will show.
  void tune() {
    const int fd = stream_.socket().native_handle();
    const auto set = [fd](int level, int name, int value) {
      ::setsockopt(fd, level, name, &value, sizeof value);
    };
    ::fcntl(fd, F_SETFD, FD_CLOEXEC);
    set(IPPROTO_TCP, TCP_NODELAY, 1);
    set(SOL_SOCKET, SO_KEEPALIVE, 1);
#ifdef TCP_KEEPIDLE
    // A dead machine is noticed in two minutes, not in two hours.
    set(IPPROTO_TCP, TCP_KEEPIDLE, 60);
    set(IPPROTO_TCP, TCP_KEEPINTVL, 15);
    set(IPPROTO_TCP, TCP_KEEPCNT, 4);
#endif
  }

  void read() {
    stream_.read_some(asio::buffer(input_),
                      [self = shared_from_this()](ErrorCode error, std::size_t size) {
                        if (self->goes_on(error)) self->take(size);
                      });
  }

  /// The buffer is large only while reads fill it, since most connections are idle.
  void take(std::size_t size) {
    paused_ = state_ == State::open && !events_->received(connection_, {input_.data(), size});
    small_reads_ = size < min_read_bytes ? small_reads_ + 1 : 0;
    const std::size_t next = size < min_read_bytes ? min_read_bytes : max_read_bytes;
    if (next != input_.size()) input_ = std::vector<char>(next);
    if (state_ != State::closed && !paused_ && !lend()) read();
  }

  void write_queued() {
    std::exchange(queued_, {}).swap(writing_);
    if (!writing_.empty()) {
      stream_.write(asio::buffer(writing_),
                    [self = shared_from_this()](ErrorCode error, std::size_t) {
                      if (!self->goes_on(error)) return;
                      self->write_queued();
                      self->note_congestion();
                    });
    } else if (state_ == State::finishing) {
      ::shutdown(stream_.socket().native_handle(), SHUT_WR);
    }
  }

  void note_congestion() {
    const bool congested = writing_.size() + queued_.size() > max_message_bytes;
    if (std::exchange(congested_, congested) != congested) {
      events_->congested(connection_, congested);
    }
  }

  Connection connection_;
  ConnectionEvents* events_;
  Stream stream_;
  State state_ = State::starting;
  bool congested_ = false;
  bool paused_ = false;
  ReadySet* ready_ = nullptr;  // null if the socket is never lent
  int lent_ = -1;
  asio::ip::tcp protocol_ = asio::ip::tcp::v4();
  unsigned small_reads_ = 0;
  std::vector<char> input_ = std::vector<char>(min_read_bytes);
  std::string writing_;
  std::string queued_;
  std::vector<asio::ip::tcp::endpoint> addresses_;
  std::size_t addresses_tried_ = 0;
  std::optional<Resolver> resolver_;
  std::optional<asio::steady_timer> timer_;
};

}  // namespace handoff::detail

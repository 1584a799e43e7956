#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <functional>
#include <handoff/host/url.hpp>
#include <handoff/net/options.hpp>
#include <handoff/net/tcp_connection.hpp>
#include <list>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

namespace handoff::detail {

using Clock = std::chrono::steady_clock;

inline Time now() { return std::chrono::duration_cast<Time>(Clock::now().time_since_epoch()); }

/// A host's sockets. Only wake() and the two steps of a reload of TLS may be called from another
/// thread than the one that waits.
class Transport {
 public:
  /// Checks every URL, and takes the port, so that these faults come before any file is made.
  Transport(const ServerOptions& options, const Credentials& tokens, ConnectionEvents& events)
      : events_(&events), log_(options.log), tls_files_(options.tls) {
    const bool serves = options.tier != client_tier;
    const bool token = !(serves ? tokens.peer_token : tokens.client_token).empty();
    for (const std::string& text : options.peers) {
      const Url url = checked(text, token, options.insecure);
      if (url.port == 0) throw std::invalid_argument(text + " cannot be dialled: its port is 0");
      if (is_tls(url) && !dialling_tls_) dialling_tls_.emplace(options.tls, false);
      targets_.push_back({url, is_tls(url) ? &*dialling_tls_ : nullptr});
    }
    if (serves) listen(checked(options.listen, !tokens.empty(), options.insecure), options.tls);
  }

  /// Where it listens, with the real port.
  [[nodiscard]] const std::string& url() const { return url_; }

  void log(const LogLine& line) const try {
    if (log_) log_(line);
  } catch (...) {  // NOLINT(bugprone-empty-catch): there is nowhere left to report it
  }

  void wake() {
    asio::post(io_, [] {});
  }

  void on_signals(const std::vector<int>& signals, std::function<void()> work) {
    if (signals.empty()) return;
    asio::signal_set& set = signals_.emplace_back(io_);
    for (const int signal : signals) set.add(signal);
    await_signal(set, std::move(work));
  }

  struct LoadedTls {
    std::optional<Tls> dialling;
    std::optional<Tls> listening;
  };

  /// Reads the files again, and throws if one is bad.
  [[nodiscard]] std::shared_ptr<LoadedTls> load_tls() const {
    auto loaded = std::make_shared<LoadedTls>();
    const auto uses_tls = [](const DialTarget& target) { return target.tls != nullptr; };
    if (std::ranges::any_of(targets_, uses_tls)) loaded->dialling.emplace(tls_files_, false);
    if (url_.starts_with("tls:")) loaded->listening.emplace(tls_files_, true);
    return loaded;
  }

  /// For new connections. OpenSSL keeps the old settings alive for those that have them.
  void use_tls(std::shared_ptr<LoadedTls> loaded) {
    asio::post(io_, [this, loaded = std::move(loaded)] {
      dialling_tls_ = std::move(loaded->dialling);
      listening_tls_ = std::move(loaded->listening);
    });
  }

  void accept() {
    if (!acceptor_.is_open()) return;
    acceptor_.async_accept([this](ErrorCode error, Socket socket) {
      if (!acceptor_.is_open()) return;
      if (error) {
        pause_accepting(error);
        return;
      }
      accept_fails_ = false;
      add(events_->accepted(), std::move(socket))
          .answer(listening_tls_ ? &*listening_tls_ : nullptr, ready_);
      accept();
    });
  }

  void carry_out(Traffic& traffic) {
    for (const auto& [connection, url] : traffic.dials)
      add(connection, Socket(io_)).dial(targets_.at(url));
    for (Write& write : traffic.writes) {
      const auto tcp = sockets_.find(write.connection);
      if (tcp != sockets_.end()) tcp->second->write(std::move(write.bytes));
    }
    for (const Connection connection : traffic.closes) {
      if (const auto tcp = take(connection)) tcp->finish();
    }
    for (const LogLine& line : traffic.log) log(line);
  }

  /// Reads again from a connection for which ConnectionEvents::received gave false.
  void resume(Connection connection) {
    if (const auto* tcp = lookup(sockets_, connection)) (*tcp)->resume();
  }

  bool has_unread(Connection connection) {
    const auto* tcp = lookup(sockets_, connection);
    return tcp != nullptr && (*tcp)->has_unread();
  }

  [[nodiscard]] std::size_t connections() const { return sockets_.size(); }

  /// Lets go of a connection at once.
  void drop(Connection connection) {
    if (const auto tcp = take(connection)) tcp->abort();
  }

  /// Waits for something to happen, then takes what else has, so that all of it shares one poll.
  /// It takes only so much, or a connection that never pauses would keep every reply back.
  void wait(std::optional<Time> deadline) {
    constexpr std::size_t max_reads = 256;
    std::size_t reads = read_lent();
    const Duration left = deadline && reads == 0 ? *deadline - now() : Duration{0};
    if (reads == 0 && (!deadline || left > Duration{0})) {
      ready_.wake_on_input();
      if (deadline) {
        io_.run_one_for(left);
      } else {
        io_.run_one();
      }
    }
    for (std::size_t more = 1; more > 0 && reads < max_reads; reads += more) more = read_lent();
    std::size_t turns = 16 + (2 * std::min(sockets_.size(), max_reads));
    while (turns > 0 && io_.poll_one() > 0) --turns;
  }

  void close() {
    close_quietly(acceptor_);
    signals_.clear();
    for (const auto& [connection, tcp] : std::exchange(sockets_, {})) tcp->abort();
  }

 private:
  static bool is_tls(const Url& url) { return url.scheme == "tls"; }

  std::size_t read_lent() {
    return ready_.for_ready([this](Connection connection) {
      if (const auto* tcp = lookup(sockets_, connection)) (*tcp)->read_lent();
    });
  }

  void await_signal(asio::signal_set& set, std::function<void()> work) {
    set.async_wait([this, &set, work = std::move(work)](ErrorCode error, int) {
      if (error || signals_.empty()) return;
      work();
      await_signal(set, work);
    });
  }

  static Url checked(const std::string& text, bool token, bool insecure) {
    Url url = Url::parse(text);
    if (url.scheme == "nats") {
      throw std::invalid_argument(text + ": C++ speaks tcp:// and tls://; NATS needs Python");
    }
    url.require_safe(is_tls(url), token, insecure);
    return url;
  }

  void listen(Url url, const TlsFiles& files) {
    using asio::ip::tcp;
    if (is_tls(url) == files.certificate.empty()) {
      throw std::invalid_argument(url.str() + (is_tls(url) ? " needs a certificate"
                                                           : " would not use the certificate: "
                                                             "listen at a tls:// URL"));
    }
    if (is_tls(url)) listening_tls_.emplace(files, true);
    try {
      const auto flags = tcp::resolver::passive | tcp::resolver::numeric_service;
      const auto found = tcp::resolver(io_).resolve(url.host, std::to_string(url.port), flags);
      // IPv4 comes first, as in Python: `localhost` often names ::1 on a machine without IPv6.
      const auto v4 = std::ranges::find_if(
          found, [](const auto& entry) { return entry.endpoint().address().is_v4(); });
      // This sets SO_REUSEADDR, so a restart need not wait for old connections to expire.
      acceptor_ = Acceptor(io_, (v4 == found.end() ? found.begin() : v4)->endpoint());
    } catch (const boost::system::system_error& error) {
      throw ListenError("cannot listen at " + url.str() + ": " + error.code().message());
    }
    ::fcntl(acceptor_.native_handle(), F_SETFD, FD_CLOEXEC);
    url.port = acceptor_.local_endpoint().port();
    url_ = url.str();
  }

  /// Without a free descriptor the listener stays ready, and to try again at once would spin.
  void pause_accepting(ErrorCode error) {
    if (!std::exchange(accept_fails_, true)) {
      log({LogLine::Level::warning, "cannot accept a connection: " + error.message()});
    }
    accept_pause_.expires_after(std::chrono::milliseconds(100));
    accept_pause_.async_wait([this](ErrorCode) { accept(); });
  }

  std::shared_ptr<TcpConnection> take(Connection connection) {
    const auto found = sockets_.find(connection);
    if (found == sockets_.end()) return nullptr;
    std::shared_ptr<TcpConnection> tcp = std::move(found->second);
    sockets_.erase(found);
    return tcp;
  }

  TcpConnection& add(Connection connection, Socket socket) {
    return *(sockets_[connection] =
                 std::make_shared<TcpConnection>(connection, std::move(socket), *events_));
  }

  using Acceptor = asio::basic_socket_acceptor<asio::ip::tcp, Executor>;

  ConnectionEvents* events_;
  Logger log_;
  TlsFiles tls_files_;
  std::string url_;
  std::vector<DialTarget> targets_;
  std::optional<Tls> dialling_tls_;
  std::optional<Tls> listening_tls_;
  asio::io_context io_{1};
  asio::executor_work_guard<Executor> work_{io_.get_executor()};
  ReadySet ready_{io_};
  Acceptor acceptor_{io_};
  asio::steady_timer accept_pause_{io_};
  bool accept_fails_ = false;
  std::list<asio::signal_set> signals_;
  Table<Connection, std::shared_ptr<TcpConnection>> sockets_;
};

}  // namespace handoff::detail

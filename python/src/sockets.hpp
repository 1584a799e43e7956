#pragma once

#ifdef __linux__
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>
#endif

#include <algorithm>
#include <array>
#include <chrono>
#include <cstddef>
#include <handoff/core/table.hpp>
#include <handoff/host/connections.hpp>
#include <span>
#include <string_view>
#include <tuple>
#include <unordered_map>
#include <utility>
#include <vector>

#include "tables/gil.hpp"

namespace handoff::python {

/// Reads and writes many plain TCP sockets in one call, so that a small message runs no Python.
///
/// It borrows each socket from asyncio, and gives it back at anything unusual: a large read, a
/// write that does not fit, an error or the end. So buffers, back-pressure and closing stay with
/// asyncio, which does everything on a system without epoll. For the loop's thread alone.
class Sockets {
 public:
  static constexpr std::size_t large_bytes = 4096;

  Sockets() = default;
  Sockets(const Sockets&) = delete;
  Sockets& operator=(const Sockets&) = delete;
  ~Sockets() { close(); }

  /// Returns a descriptor that is readable when a socket or the pipe is, or -1 if there is none.
  /// From then on read() empties the pipe.
  int open(int wake_pipe) {
#ifdef __linux__
    epoll_ = ::epoll_create1(EPOLL_CLOEXEC);
    input_.resize(sockets_at_once * large_bytes);
#endif
    wake_pipe_ = wake_pipe;
    if (!watch(wake_pipe, no_connection)) close();
    return epoll_;
  }

  void close() {
#ifdef __linux__
    if (epoll_ >= 0) ::close(std::exchange(epoll_, -1));
#endif
    borrowed_.clear();
  }

  [[nodiscard]] std::size_t size() const { return borrowed_.size(); }

  /// Returns whether it took the socket, which must then stay open until it is given back.
  bool borrow(Connection connection, int socket) {
    return watch(socket, connection) && borrowed_.emplace(connection, socket).second;
  }

  void give_back(Connection connection) {
#ifdef __linux__
    if (const int* socket = handoff::detail::lookup(borrowed_, connection))
      ::epoll_ctl(epoll_, EPOLL_CTL_DEL, *socket, nullptr);
#endif
    borrowed_.erase(connection);
  }

  /// Calls `take(connection, bytes)` for a bounded amount, from each socket in turn, and returns
  /// the connections that it has given back. `take` returns whether to read on, and must not throw.
  ///
  /// For as long as `patience`, it waits for more until the pipe is written to. That keeps the loop
  /// out of the interpreter while the disk's thread needs the GIL.
  std::vector<Connection> read(Duration patience, bool needs_gil, const auto& take) {
    const WithoutGil throughout(!needs_gil);
    const auto until = std::chrono::steady_clock::now() + patience;
    const auto waits = [&] {
      return !woken_ && given_back_.empty() && std::chrono::steady_clock::now() < until;
    };
    woken_ = false;
    bool is_full = true;
    for (std::size_t taken = 0; taken < bytes_at_once && (is_full || waits());) {
      {
        const WithoutGil meanwhile(needs_gil);
        is_full = gather(waits() ? 1 : 0);
      }
      for (const auto& [connection, bytes] : pieces_) {
        taken += std::max(bytes.size(), least_bytes);
        if (!take(connection, bytes)) stop_reading(connection);
      }
    }
    return std::exchange(given_back_, {});
  }

  /// Keeps a poll's writes for send(), so that the poll's batch can leave for the disk first.
  void queue(std::vector<Write> writes) { writes_ = std::move(writes); }

  /// Returns what asyncio must write instead. It has given those connections back.
  std::vector<Write> send() {
    std::vector<Write> writes = std::exchange(writes_, {});
    if (borrowed_.empty() || writes.empty()) return writes;
    const WithoutGil meanwhile;
    std::vector<Write> left;
    for (Write& write : writes) {
      if (const int* socket = handoff::detail::lookup(borrowed_, write.connection)) {
        const std::size_t sent = send_some(*socket, write.bytes);
        if (sent == write.bytes.size()) continue;
        write.bytes.erase(0, sent);
        give_back(write.connection);
      }
      left.push_back(std::move(write));
    }
    return left;
  }

 private:
  static constexpr Connection no_connection = 0;
  static constexpr int sockets_at_once = 64;
  static constexpr std::size_t bytes_at_once = std::size_t{64} << 10U;
  static constexpr std::size_t least_bytes = 64;  // what a shorter read counts as

  void stop_reading(Connection connection) {
    if (borrowed_.contains(connection)) given_back_.push_back(connection);
    give_back(connection);
  }

#ifdef __linux__
  [[nodiscard]] bool watch(int descriptor, Connection connection) const {
    epoll_event event{.events = EPOLLIN, .data = {.u64 = connection}};
    return ::epoll_ctl(epoll_, EPOLL_CTL_ADD, descriptor, &event) == 0;
  }

  static std::size_t send_some(int socket, std::string_view bytes) {
    const ssize_t sent = ::send(socket, bytes.data(), bytes.size(), MSG_NOSIGNAL);
    return static_cast<std::size_t>(std::max<ssize_t>(sent, 0));
  }

  /// Reads once from each of the next few sockets; epoll lists those that are ready in rotation.
  /// Returns whether it may have left some out.
  bool gather(int milliseconds) {
    pieces_.clear();
    std::array<epoll_event, sockets_at_once> events{};
    const int ready = ::epoll_wait(epoll_, events.data(), sockets_at_once, milliseconds);
    char* room = input_.data();
    for (const epoll_event& event :
         std::span(events.begin(), events.begin() + std::max(ready, 0))) {
      const Connection connection = event.data.u64;
      if (connection == no_connection) {
        std::ignore = ::read(wake_pipe_, room, large_bytes);
        woken_ = true;
        continue;
      }
      // A read would clear an error, and asyncio could no longer tell its cause.
      const ssize_t got =
          event.events == EPOLLIN ? ::recv(borrowed_.at(connection), room, large_bytes, 0) : 0;
      const auto size = static_cast<std::size_t>(std::max<ssize_t>(got, 0));
      if (size > 0) pieces_.emplace_back(connection, std::string_view(room, size));
      room += size;
      if (size == 0 || size == large_bytes) stop_reading(connection);
    }
    return ready == sockets_at_once;
  }
#else
  static bool watch(int /*descriptor*/, Connection /*connection*/) { return false; }
  static std::size_t send_some(int /*socket*/, std::string_view /*bytes*/) { return 0; }
  static bool gather(int /*milliseconds*/) { return false; }
#endif

  int epoll_ = -1;
  int wake_pipe_ = -1;
  bool woken_ = false;
  std::unordered_map<Connection, int> borrowed_;
  std::vector<Connection> given_back_;
  std::vector<char> input_;
  std::vector<std::pair<Connection, std::string_view>> pieces_;  // of `input_`
  std::vector<Write> writes_;
};

}  // namespace handoff::python

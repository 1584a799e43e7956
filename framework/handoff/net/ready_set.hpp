#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <handoff/net/asio.hpp>
#include <utility>

#ifdef __linux__
#include <sys/epoll.h>

#include <boost/asio/posix/basic_stream_descriptor.hpp>
#endif

namespace handoff::detail {

#ifdef __linux__

/// Sockets that are watched apart from Asio, which tries every read before it waits. Between a
/// request and its reply that try always fails, so it doubles a server's calls of recv.
class ReadySet {
 public:
  explicit ReadySet(asio::io_context& io) : epoll_(io) {}

  [[nodiscard]] bool empty() const { return size_ == 0; }

  /// False if the socket must stay with Asio.
  bool add(int socket, std::uint64_t name) {
    if (!epoll_.is_open() && !open()) return false;
    epoll_event event{.events = EPOLLIN, .data = {.u64 = name}};
    if (::epoll_ctl(epoll_.native_handle(), EPOLL_CTL_ADD, socket, &event) != 0) return false;
    ++size_;
    return true;
  }

  void remove(int socket) {
    ::epoll_ctl(epoll_.native_handle(), EPOLL_CTL_DEL, socket, nullptr);
    --size_;
  }

  /// Calls `read(name)` for up to `at_once` sockets that have input, and returns how many. Those
  /// that are left out come first the next time.
  std::size_t for_ready(const auto& read) {
    if (empty()) return 0;
    std::array<epoll_event, at_once> events;  // NOLINT(*-member-init): the kernel fills it
    const int found = ::epoll_wait(epoll_.native_handle(), events.data(), int{at_once}, 0);
    const std::size_t count = found > 0 ? static_cast<std::size_t>(found) : 0;
    for (std::size_t at = 0; at < count; ++at) read(std::uint64_t{events[at].data.u64});
    return count;
  }

  /// Makes Asio's next wait end when one of these sockets has input.
  void wake_on_input() {
    if (empty() || std::exchange(awaited_, true)) return;
    epoll_.async_wait(Descriptor::wait_read, [this](ErrorCode) { awaited_ = false; });
  }

 private:
  using Descriptor = asio::posix::basic_stream_descriptor<Executor>;

  static constexpr std::size_t at_once = 128;

  bool open() {
    const int fd = ::epoll_create1(EPOLL_CLOEXEC);
    if (fd < 0) return false;
    ErrorCode error;
    epoll_.assign(fd, error);  // NOLINT(bugprone-unused-return-value): void without Asio's old API
    if (error) ::close(fd);
    return !error;
  }

  Descriptor epoll_;
  std::size_t size_ = 0;
  bool awaited_ = false;
};

#else

/// Without epoll, every socket stays with Asio.
class ReadySet {
 public:
  explicit ReadySet(asio::io_context& /*io*/) {}

  [[nodiscard]] bool empty() const { return true; }
  bool add(int /*socket*/, std::uint64_t /*name*/) { return false; }
  void remove(int /*socket*/) {}
  std::size_t for_ready(const auto& /*read*/) { return 0; }
  void wake_on_input() {}
};

#endif

}  // namespace handoff::detail

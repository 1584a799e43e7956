#pragma once

// The parts of Asio that the shell uses. HANDOFF_NET_TLS, which CMake defines where it finds
// OpenSSL, must be the same in a whole program.

// Asio 1.74 uses std::exchange without including it.
#include <utility>
// This comment keeps that include first.
#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/signal_set.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/write.hpp>

#ifdef HANDOFF_NET_TLS
#include <boost/asio/ssl.hpp>
#endif

namespace handoff::detail {

namespace asio = boost::asio;

using ErrorCode = boost::system::error_code;

/// A concrete executor spares each operation the cost of a type-erased one.
using Executor = asio::io_context::executor_type;
using Socket = asio::basic_stream_socket<asio::ip::tcp, Executor>;

void close_quietly(auto& socket) {
  ErrorCode ignored;
  socket.close(ignored);  // NOLINT(bugprone-unused-return-value): void without Asio's old API
}

}  // namespace handoff::detail

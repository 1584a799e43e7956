#pragma once

#include <array>
#include <chrono>
#include <filesystem>
#include <handoff/host/command.hpp>
#include <handoff/net/asio.hpp>
#include <handoff/net/options.hpp>
#include <string>

namespace handoff::test::shell {

using namespace std::chrono_literals;
namespace fs = std::filesystem;

/// A folder, and a port at which nothing listens until a server does.
class Site {
 public:
  Site() {
    fs::create_directory(folder_);
    holder_.set_option(Acceptor::reuse_address(true));
    holder_.bind({boost::asio::ip::address_v4::loopback(), 0});
  }
  Site(const Site&) = delete;
  Site& operator=(const Site&) = delete;
  ~Site() { fs::remove_all(folder_); }

  fs::path operator/(const std::string& name) const { return folder_ / name; }

  [[nodiscard]] std::string url() const {
    return "tcp://127.0.0.1:" + std::to_string(holder_.local_endpoint().port());
  }

  [[nodiscard]] ServerOptions server() const {
    return {.data = folder_ / "server.db", .listen = url(), .log = {}};
  }

  [[nodiscard]] ClientOptions client() const {
    return {.servers = {url()}, .close_timeout = 0s, .log = {}};
  }

  /// The JSON with which the server here answers.
  std::string ask(Command command) {
    boost::asio::ip::tcp::socket socket(io_);
    socket.connect(holder_.local_endpoint());
    boost::asio::write(socket, boost::asio::buffer(command.request()));
    std::array<char, 4096> bytes{};
    while (true) {
      const std::size_t size = socket.read_some(boost::asio::buffer(bytes));
      if (const auto answer = command.feed({bytes.data(), size})) return *answer;
    }
  }

 private:
  using Acceptor = boost::asio::ip::tcp::acceptor;

  fs::path folder_ = fs::temp_directory_path() / Id::random().str();
  boost::asio::io_context io_;
  Acceptor holder_{io_, boost::asio::ip::tcp::v4()};
};

}  // namespace handoff::test::shell

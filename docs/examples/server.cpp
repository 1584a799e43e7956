// `example_server DATA URL` serves a custom type until SIGTERM. Without arguments it tries itself.
// A third argument names a file of client tokens, which SIGHUP makes it read again.

#include <cassert>
#include <csignal>
#include <exception>
#include <filesystem>
#include <handoff/net/client.hpp>
#include <handoff/net/server.hpp>
#include <iostream>
#include <string>

#include "requests.hpp"

namespace {

void serve(const std::filesystem::path& data, const std::string& url,
           const std::filesystem::path& tokens) {
  handoff::Server<RequestsPlugin> server({.data = data,
                                          .listen = url,
                                          .stop_signals = {SIGTERM, SIGINT},
                                          .token_files = {.client = tokens},
                                          .reload_signals = {SIGHUP}});
  std::cout << server.url() << '\n' << std::flush;
  server.wait();
}

void try_out(const std::filesystem::path& data) {
  const handoff::Server<RequestsPlugin> server({.data = data, .listen = "tcp://127.0.0.1:0"});

  // With `wait`, a wrong type or token is an error here, and not a line in a log.
  handoff::Client<RequestsPlugin> client(
      {.servers = {server.url()}, .label = "example", .wait = handoff::default_timeout});
  client.record(0.25);  // local, from any thread
  client.record(1.5);
  client.flush();  // both are on the server's disk
  client.refresh();
  assert(client.value().count == 2 && client.value().slowest == 1.5);
  client.close();
}

}  // namespace

int main(int argc, char** argv) try {
  if (argc == 3 || argc == 4) {
    serve(argv[1], argv[2], argc == 4 ? argv[3] : "");
  } else if (argc == 1) {
    const auto folder = std::filesystem::temp_directory_path() / handoff::Id::random().str();
    std::filesystem::create_directory(folder);
    try_out(folder / "requests.db");
    std::filesystem::remove_all(folder);
  } else {
    std::cerr << "usage: example_server DATA URL [TOKEN_FILE]\n";
    return 2;
  }
  return 0;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}

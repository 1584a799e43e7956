#pragma once

// The C++ side of the tests in Python. It is also compiled against the headers of a release, so it
// uses only what that release has.
//
//   serve TYPE NAME=VALUE...     prints its URL, and serves until SIGTERM
//   client TYPE NAME=VALUE...    adds each `add`, refreshes and prints the value
//   steps TYPE NAME=VALUE...     a client that answers each line: add EVENT, flush, refresh or
//   close command VERB NAME=VALUE...   asks the server whose socket is the standard input

#include <unistd.h>

#include <array>
#include <chrono>
#include <csignal>
#include <exception>
#include <handoff/host/command.hpp>
#include <handoff/net/client.hpp>
#include <handoff/net/server.hpp>
#include <handoff/plugins/counter/counter.hpp>
#include <handoff/plugins/counter_map/counter_map.hpp>
#include <iostream>
#include <map>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "../../docs/examples/requests.hpp"

namespace handoff::test::program {

struct Settings {
  std::map<std::string, std::vector<std::string>> all;

  std::string one(const std::string& name, const std::string& otherwise = {}) {
    return all[name].empty() ? otherwise : all[name].back();
  }
};

template <Plugin P>
void serve(Settings& settings) {
  ServerOptions options{.data = settings.one("data"),
                        .listen = settings.one("listen", "tcp://127.0.0.1:0"),
                        .tier = static_cast<Tier>(std::stoul(settings.one("tier", "0"))),
                        .peers = settings.all["peer"],
                        .credentials = {settings.one("token"), settings.one("peer-token")},
                        .tls = {settings.one("ca"), settings.one("cert"), settings.one("key")},
                        .stop_signals = {SIGTERM}};
  if (!settings.one("id").empty()) options.id = settings.one("id");
  Server<P> server(options);
  std::cout << server.url() << '\n' << std::flush;
  server.wait();
}

template <Plugin P, class Parse>
void act(const std::string& role, Settings& settings, const Parse& parse) {
  if (role == "serve") {
    serve<P>(settings);
    return;
  }
  const std::chrono::milliseconds timeout(std::stol(settings.one("timeout-ms", "60000")));
  Client<P> client({.servers = settings.all["server"],
                    .data = settings.one("data"),
                    .token = settings.one("token"),
                    .ca = settings.one("ca"),
                    .close_timeout = timeout,
                    .log = {}});
  if (role == "steps") {
    for (std::string line; std::getline(std::cin, line);) {
      if (line.starts_with("add ")) client.record(parse(line.substr(4)));
      if (line == "flush") client.flush(timeout);
      if (line == "close") client.close(timeout);
      if (line == "refresh") {
        client.refresh(Selection::everything(), timeout);
        std::cout << handoff::show(P::monoid(), client.value());
      }
      std::cout << '\n' << std::flush;
    }
    return;
  }
  for (const std::string& event : settings.all["add"]) client.record(parse(event));
  client.refresh(Selection::everything(), timeout);
  std::cout << handoff::show(P::monoid(), client.value()) << '\n';
  client.close(timeout);
}

inline void ask(const std::string& verb, Settings& settings) {
  const std::map<std::string, Purpose> purposes{
      {"status", Purpose::status}, {"drain", Purpose::drain}, {"forget", Purpose::forget}};
  const std::string subject = settings.one("id");
  Command command(purposes.at(verb), settings.one("token"), subject.empty() ? Id() : Id(subject));
  const std::string request = command.request();
  if (std::cmp_not_equal(::write(STDIN_FILENO, request.data(), request.size()), request.size())) {
    throw std::runtime_error("the request was not sent");
  }
  std::array<char, 4096> buffer{};
  while (true) {
    const ssize_t size = ::read(STDIN_FILENO, buffer.data(), buffer.size());
    if (size <= 0) throw std::runtime_error("the server did not answer");
    if (const auto answer = command.feed({buffer.data(), static_cast<std::size_t>(size)})) {
      std::cout << *answer << '\n';
      return;
    }
  }
}

inline void run(const std::vector<std::string>& words) {
  Settings settings;
  for (auto word = words.begin() + 2; word != words.end(); ++word) {
    const std::size_t equals = word->find('=');
    settings.all[word->substr(0, equals)].push_back(word->substr(equals + 1));
  }
  if (words[0] == "command") {
    ask(words[1], settings);
  } else if (words[1] == CounterPlugin::name) {
    act<CounterPlugin>(words[0], settings, [](const std::string& n) { return std::stoull(n); });
  } else if (words[1] == CounterMapPlugin::name) {
    act<CounterMapPlugin>(words[0], settings, [](const std::string& key) { return key; });
  } else if (words[1] == RequestsPlugin::name) {
    act<RequestsPlugin>(words[0], settings, [](const std::string& x) { return std::stod(x); });
  } else {
    throw std::invalid_argument("unknown type " + words[1]);
  }
}

inline bool is_role(const std::string& word) {
  return word == "serve" || word == "client" || word == "steps" || word == "command";
}

inline int exit_status(const std::vector<std::string>& words) try {
  run(words);
  return 0;
} catch (const MonoidMismatch& error) {
  std::cerr << "MonoidMismatch: " << error.what() << '\n';
  return 1;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}

}  // namespace handoff::test::program

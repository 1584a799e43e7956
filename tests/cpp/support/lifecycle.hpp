#pragma once

#include <algorithm>
#include <atomic>
#include <catch2/catch_test_macros.hpp>
#include <chrono>
#include <cstdint>
#include <filesystem>
#include <fstream>
#include <functional>
#include <handoff/host/session.hpp>
#include <map>
#include <memory>
#include <sstream>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "folder.hpp"

// Reads tests/fixtures/lifecycle.txt, and plays it in a world that has a member for each verb.

namespace handoff::test::lifecycle {

/// A sum whose `plus` can be made to throw.
struct Sum {
  using value_type = std::uint64_t;
  static constexpr bool monotone = true;

  std::string type{};
  std::shared_ptr<std::atomic<int>> unlucky = std::make_shared<std::atomic<int>>(0);

  [[nodiscard]] std::string_view name() const { return "sum"; }
  [[nodiscard]] std::string params() const { return "x," + type; }
  [[nodiscard]] value_type zero() const { return 0; }
  void join(value_type& x, const value_type& y) const { x = std::max(x, y); }

  void plus(value_type& x, const value_type& y) const {
    if (y == 13 && unlucky->fetch_sub(1) > 0) throw std::runtime_error("unlucky");
    x += y;
  }
};

struct Settings {
  bool data = false;
  Sum monoid{};
  std::string token{};
  std::string above{};
  Duration wait{0};
};

struct Scenario {
  std::string title;
  std::vector<std::string> steps;
};

inline std::vector<std::string> split(const std::string& text, char separator) {
  std::vector<std::string> parts;
  std::istringstream in(text);
  for (std::string part; std::getline(in, part, separator);) parts.push_back(part);
  return parts;
}

inline std::vector<Scenario> scenarios() {
  std::ifstream file(std::filesystem::path(tests_folder()) / "fixtures/lifecycle.txt");
  std::vector<Scenario> all;
  for (std::string line; std::getline(file, line);) {
    if (line.starts_with('=')) {
      all.push_back({line, {}});
    } else if (!line.empty() && !line.starts_with('#')) {
      all.back().steps.push_back(line);
    }
  }
  REQUIRE(all.size() > 20);
  return all;
}

template <class World>
class Player {
 public:
  explicit Player(World& world) : world_(&world) {}

  void play(const Scenario& scenario) {
    for (std::string step : scenario.steps) {
      INFO(scenario.title << "\n" << step);
      const bool repeats = step.starts_with("until ");
      if (repeats) step.erase(0, step.find(' ') + 1);
      const std::size_t arrow = step.find(" -> ");
      const std::string expected = arrow == std::string::npos ? "ok" : step.substr(arrow + 4);
      const std::string name = expected.substr(0, expected.find(' '));
      const std::string text = expected.substr(std::min(name.size() + 1, expected.size()));
      const std::vector<std::string> words = split(step.substr(0, arrow), ' ');
      std::string outcome = attempt(words);
      const auto is_expected = [&] {
        return outcome.starts_with(name) && outcome.find(text) != std::string::npos;
      };
      for (int tries = 0; repeats && !is_expected() && tries < 6000; ++tries) {
        world_->sleep(std::chrono::milliseconds(10));
        outcome = attempt(words);
      }
      INFO(outcome);
      REQUIRE(is_expected());
    }
  }

 private:
  std::string attempt(const std::vector<std::string>& words) {
    const auto named = [](const char* name, const Error& error) {
      return name + (' ' + std::string(error.what()));
    };
    try {
      return act(words);
    } catch (const FlushTimeout& error) {
      return named("FlushTimeout", error);
    } catch (const Timeout& error) {
      return named("Timeout", error);
    } catch (const ClientClosed& error) {
      return named("ClientClosed", error);
    } catch (const AccessDenied& error) {
      return named("AccessDenied", error);
    } catch (const ServerRefused& error) {
      return named("ServerRefused", error);
    } catch (const MonoidMismatch& error) {
      return named("MonoidMismatch", error);
    } catch (const StoreLocked& error) {
      return named("StoreLocked", error);
    } catch (const StoreError& error) {
      return named("StoreError", error);
    }
  }

  std::string act(const std::vector<std::string>& words) {
    World& world = *world_;
    const std::string& verb = words.at(0);
    const std::string& first = words.at(1);
    const std::map<std::string, std::function<std::uint64_t()>> readings{
        {"pending", [&] { return world.pending(); }},
        {"value", [&] { return world.value(); }},
        {"file", [&] { return world.pending_in_file(); }},
        {"total", [&] { return world.total(first); }},
        {"slots", [&] { return world.slots(first); }}};
    if (readings.contains(verb)) {
      const std::string found = std::to_string(readings.at(verb)());
      return found == words.back() ? "ok" : "found " + found;
    }
    const std::map<std::string, std::function<void()>> actions{
        {"server", [&] { world.serve(first, settings(words, servers_monoid_)); }},
        {"client", [&] { world.connect(split(first, ','), settings(words, {})); }},
        {"stop", [&] { world.stop(first); }},
        {"replace", [&] { world.replace(first); }},
        {"reload", [&] { world.reload(first, lines(words.at(2))); }},
        {"drain", [&] { world.drain(first); }},
        {"add", [&] { world.add(std::stoull(first)); }},
        {"flush", [&] { world.flush(span(first)); }},
        {"refresh", [&] { world.refresh(span(first)); }},
        {"close", [&] { world.close(span(first)); }},
        {"unlucky", [&] { *servers_monoid_.unlucky = std::stoi(first); }},
        {"damage", [&] { world.damage(first, words.at(2)); }}};
    actions.at(verb)();
    return "ok";
  }

  static Duration span(const std::string& word) {
    const std::chrono::duration<double> seconds(word == "forever" ? 1e9 : std::stod(word));
    return std::chrono::round<Duration>(seconds);
  }

  static std::string lines(std::string list) {
    std::ranges::replace(list, ',', '\n');
    return list;
  }

  static Settings settings(const std::vector<std::string>& words, const Sum& monoid) {
    Settings given{.monoid = monoid};
    for (const std::string& word : words) {
      const std::string value = word.substr(word.find('=') + 1);
      given.data = given.data || word == "data";
      if (word.starts_with("type=")) given.monoid.type = value;
      if (word.starts_with("token=")) given.token = value;
      if (word.starts_with("wait=")) given.wait = span(value);
      if (word.starts_with("above=")) given.above = value;
    }
    return given;
  }

  World* world_;
  Sum servers_monoid_;
};

}  // namespace handoff::test::lifecycle

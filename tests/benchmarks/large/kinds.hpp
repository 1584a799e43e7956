#pragma once

#include <cstddef>
#include <cstdint>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/hyperloglog.hpp>
#include <handoff/monoids/map_of.hpp>
#include <handoff/monoids/quantiles.hpp>
#include <handoff/monoids/record.hpp>
#include <string>

#include "columns.hpp"

// The kinds of large value. What a page holds follows from its number, here and in redis_peer.py.
//
//   put(x, key, number)     gives a new key what that page holds
//   holds(x, key, number)   whether the key has just that
//   views(x, key), size(x)  a key's count, and the number of keys

namespace handoff::bench::large {

inline std::uint64_t views_of(std::uint64_t number) { return 1 + (number % 7); }

struct Counts {
  static MapOf<Count> monoid() { return {}; }
  static void put(auto& x, const std::string& key, std::uint64_t n) { x.emplace(key, views_of(n)); }
  static bool holds(const auto& x, const std::string& key, std::uint64_t n) {
    return views(x, key) == views_of(n);
  }
  static std::uint64_t views(const auto& x, const std::string& key) { return monoid().at(x, key); }
  static std::size_t size(const auto& x) { return x.size(); }
};

struct Records {
  struct Page {
    std::uint64_t views = 0;
    Value<HyperLogLog> users;
    Value<Quantiles> ms;
  };

  static const auto& monoid() {
    static const auto pages = map_of(record(field("views", &Page::views, Count{}),
                                            field("users", &Page::users, HyperLogLog{}),
                                            field("ms", &Page::ms, Quantiles{})));
    return pages;
  }
  static Page page(std::uint64_t n) {
    return monoid().inner().of(views_of(n), "user" + std::to_string(n),
                               static_cast<double>(1 + (n % 500)));
  }
  static void put(auto& x, const std::string& key, std::uint64_t n) { x.emplace(key, page(n)); }
  static bool holds(const auto& x, const std::string& key, std::uint64_t n) {
    const auto entry = x.find(key);
    return entry != x.end() && handoff::equal(monoid().inner(), entry->second, page(n));
  }
  static std::uint64_t views(const auto& x, const std::string& key) {
    return monoid().at(x, key).views;
  }
  static std::size_t size(const auto& x) { return x.size(); }
};

struct Custom {
  static Columns monoid() { return {}; }
  static std::uint64_t errors_of(std::uint64_t n) { return n % 16 == 1 ? 1 : 0; }
  static std::uint64_t at(const Columns::Column& column, const std::string& key) {
    const auto entry = column.find(key);
    return entry == column.end() ? 0 : entry->second;
  }
  static void put(auto& x, const std::string& key, std::uint64_t n) {
    x[0].emplace(key, views_of(n));
    if (errors_of(n) != 0) x[1].emplace(key, errors_of(n));
  }
  static bool holds(const auto& x, const std::string& key, std::uint64_t n) {
    return views(x, key) == views_of(n) && at(x[1], key) == errors_of(n);
  }
  static std::uint64_t views(const auto& x, const std::string& key) { return at(x[0], key); }
  static std::size_t size(const auto& x) { return x[0].size(); }
};

}  // namespace handoff::bench::large

#pragma once

#include <cstdint>
#include <functional>
#include <handoff/handoff.hpp>
#include <optional>
#include <string>
#include <string_view>
#include <tuple>
#include <vector>

#include "input.hpp"

// Whatever decodes must encode to the same bytes, and must be safe to use.

namespace handoff::fuzz {

template <HandoffMonoid M>
void merge_or_refuse(Replica<M>& replica, std::string_view bytes) {
  const Replica<M> before = replica;
  if (accepted([&] { replica.merge(bytes); })) {
    require(Replica<M>::from_bytes(replica.to_bytes()) == replica, "a merged state can be stored");
  } else {
    require(replica == before, "a refused merge changes nothing");
  }
}

template <HandoffMonoid M>
void replica_of(Input& input) {
  const std::uint64_t print = fingerprint(M{});
  const std::string state = wrapped(Kind::replica, print, input.piece());
  Replica<M> replica("a", input.below(3));
  if (accepted([&] { replica = Replica<M>::from_bytes(state); })) {
    require(replica.to_bytes() == state, "a replica has one encoding");
  }
  while (!input.empty()) {
    const Kind kind = input.flag() ? Kind::replica : Kind::message;
    const std::string bytes = wrapped(kind, print, input.piece());
    accepted([&] {
      require(to_bytes(message_from_bytes<M>(bytes)) == bytes, "a message has one encoding");
    });
    merge_or_refuse(replica, bytes);
  }
}

inline void block_of_numbers(std::string_view code) {
  NumberSet set;
  if (!accepted([&] { set.restore({1000, std::string(code)}); })) return;
  for (const std::uint64_t number : set.numbers()) set.erase(number, [](std::uint64_t) {});
  require(set.empty(), "a block holds each of its numbers");
}

/// The envelope, replicas, their messages and their blocks of parked slots.
inline void replica(std::string_view bytes) {
  accepted([&] { Envelope::open(bytes); });
  block_of_numbers(bytes);
  Input input(bytes);
  input.flag() ? replica_of<Count>(input) : replica_of<MapOf<Count>>(input);
}

template <HandoffMonoid M>
void values_of(const M& monoid, Input& input) {
  const auto decoded = [&](std::string_view bytes) {
    Value<M> x = monoid.zero();
    if (accepted([&] { x = decode_value(monoid, bytes); })) {
      require(encode_value(monoid, x) == bytes, "a value has one encoding");
    }
    return x;
  };
  const Value<M> x = decoded(input.piece());
  const Value<M> y = decoded(input.rest());
  Value<M> sum = x;
  Value<M> join = x;
  monoid.plus(sum, y);
  monoid.join(join, y);
  require(leq(monoid, join, sum), "the join is at most the sum");
  for (const Value<M>* result : {&sum, &join}) {
    require(accepted([&] { decode_value(monoid, encode_value(monoid, *result)); }),
            "a sum and a join can be stored");
    require(!show(monoid, *result).empty(), "a value can be shown");
    accepted([&] { static_cast<void>(monoid.read(*result)); });
  }
}

struct Page {
  std::uint64_t views = 0;
  Value<Window<Count>> recent;
};

/// Every monoid of the catalogue.
inline void value(std::string_view bytes) {
  Input input(bytes);
  const auto page = record(field("views", &Page::views, Count{}),
                           field("recent", &Page::recent, Window(Count{}, 2)));
  switch (input.below(23)) {
    case 0: values_of(Max<double>{}, input); break;
    case 1: values_of(Min<std::int64_t>{}, input); break;
    case 2: values_of(SetUnion<std::string>{}, input); break;
    case 3: values_of(SetUnion<std::int64_t>{}, input); break;
    case 4: values_of(DecimalSum(2), input); break;
    case 5: values_of(Histogram{1, 10, 100}, input); break;
    case 6: values_of(Quantiles(0.01), input); break;
    case 7: values_of(HyperLogLog(5, 0), input); break;
    case 8: values_of(HyperLogLog(8, 1), input); break;
    case 9: values_of(Window(map_of(Count{}), 3), input); break;
    case 10: values_of(map_of(page), input); break;
    case 11: values_of(FloatSum{}, input); break;
    case 12: values_of(Moments{}, input); break;
    case 13: values_of(Counts{3, 50}, input); break;
    case 14: values_of(CountMin(16, 3), input); break;
    case 15: values_of(BloomFilter(10, 0.1), input); break;
    case 16: values_of(BloomFilter(500), input); break;
    case 17: values_of(BottomK(2), input); break;
    case 18: values_of(TopK(3), input); break;
    case 19: values_of(Latest{}, input); break;
    case 21: values_of(Resettable<Once<Moments>>{}, input); break;
    case 22: values_of(Window(map_of(Count{}), 3, std::chrono::seconds(1)), input); break;
    default:
      values_of(MapOf<Count, std::tuple<std::string, std::int64_t, KeyBytes>>{}, input);
      break;
  }
}

}  // namespace handoff::fuzz

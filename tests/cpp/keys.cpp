// Map keys that are integers, bytes or tuples. tests/python/test_keys.py has the same bytes.

#include <catch2/catch_test_macros.hpp>
#include <cstddef>
#include <cstdint>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/map_of.hpp>
#include <limits>
#include <map>
#include <stdexcept>
#include <string>
#include <string_view>
#include <tuple>

namespace handoff::test::keys {
namespace {

using namespace std::string_literals;
using ById = MapOf<Count, std::int64_t>;
using BySite = MapOf<Count, std::tuple<std::string, std::int64_t>>;
using ByAll = MapOf<Count, std::tuple<std::string, int, KeyBytes>>;

static_assert(sizeof(MapOf<Count>) == 1 && sizeof(BySite) == 1);

template <class Key>
concept TakenAsId = requires(Key key) { ById().of(key, 1); };
static_assert(TakenAsId<unsigned> && !TakenAsId<bool> && !TakenAsId<double>);

TEST_CASE("typed keys have Python's signatures and bytes") {
  CHECK(signature(map_by<std::uint16_t>(Count())) == "map(count;key=int)");
  CHECK(signature(MapOf<Count, KeyBytes>()) == "map(count;key=bytes)");
  const ByAll map;
  const auto x = map.of({"eu", 300, KeyBytes{"\0\xff"s}}, 5);
  CHECK(signature(map) == "map(count;key=(str,int,bytes))");
  CHECK(encode_value(map, x) == "\x01\x0d\x81\x65u\0\xa2\x02\x2c\x80\x01\x01\xfe\x02\0\x05"s);
  CHECK(map.show(x) == R"({("eu", 300, b"\x00\xff"): 5})");
  CHECK(map.read(x).at({"eu", 300, KeyBytes{"\0\xff"s}}) == 5);
  CHECK(map.at(x, {"eu", 301, KeyBytes{}}) == 0);
}

TEST_CASE("integer keys sort as numbers at every length") {
  std::map<std::int64_t, std::string> held;
  for (unsigned bits = 0; bits < 64; ++bits) {
    const auto low = static_cast<std::int64_t>((std::uint64_t{1} << bits) - 1);
    for (const std::int64_t n : {low, (low / 2) + 1, -low, -low - 1}) held[n] = ById::encode_key(n);
  }
  std::string previous;
  for (const auto& [number, key] : held) {
    CHECK(previous < key);
    CHECK(key.find('\xff') == key.npos);
    CHECK(ById::decode_key(key) == number);
    previous = key;
  }
}

TEST_CASE("a key that its C++ type cannot hold is refused") {
  using Unsigned = MapOf<Count, std::uint64_t>;
  const std::uint64_t most = std::numeric_limits<std::uint64_t>::max();
  CHECK_THROWS_AS(Unsigned().of(-1, 1), std::invalid_argument);
  CHECK_THROWS_AS(ById().of(most, 1), std::overflow_error);
  CHECK_THROWS_AS(BySite().of({"\xff", 1}, 1), std::invalid_argument);
  // It is still a value of the type, which a server must be able to pass on.
  const auto x = decode_value(ById(), encode_value(Unsigned(), Unsigned().of(most, 1)));
  CHECK(ById().show(x) == "{18446744073709551615: 1}");
  CHECK_THROWS_AS(ById().read(x), std::overflow_error);
}

TEST_CASE("each key has one encoding") {
  for (const std::string& key :
       {""s, "1"s, "\xa1"s, "\xa1\0"s, "\xa1\x80"s, "\x9e\x7f"s, "\xa0\xa0"s,
        "\xaa\x02" + std::string(9, '\0'), "\x95\x7e" + std::string(9, '\0')}) {
    CHECK_THROWS_AS(ById().validate({{key, 1}}), std::invalid_argument);
  }
  for (const std::string& key :
       {"\x81x"s, "\x81x\0"s, "\x80x\0\xa0"s, "\x81\x01\0\xa0"s, "\x81\x01\x03\0\xa0"s,
        "\x81\xfe\x01\0\xa0"s, "\x81\xff\0\xa0"s, "\x81\xc3\0\xa0"s}) {
    CHECK_THROWS_AS(decode_value(BySite(), encode_value(BySite(), {{key, 1}})), DecodeError);
  }
}

TEST_CASE("a selection takes typed keys and a tuple's first parts") {
  const BySite map;
  auto x = map.of({"eu", 1}, 1);
  for (const auto& y : {map.of({"eu", 2}, 1), map.of({"europe", 1}, 1)}) map.plus(x, y);
  const auto selected = [&](const Selection& selection) {
    std::size_t count = 0;
    LeafWalk walk([&](std::string_view /*path*/) { ++count; }, &selection);
    map.leaves(x, walk);
    return count;
  };
  CHECK(selected(BySite::select_prefix("eu")) == 2);
  CHECK(selected(BySite::select_prefix("eu", 2)) == 1);
  CHECK(selected(BySite::select({{"europe", 1}, {"us", 1}})) == 1);
  CHECK(selected(BySite::select({{"europe", 1}})) == 1);
  CHECK(ById::select({5}).keys == ById::select({5U}).keys);
  CHECK(ById::select({5}).keys.size() == 1);
}

}  // namespace
}  // namespace handoff::test::keys

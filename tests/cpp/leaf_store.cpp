#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <cstddef>
#include <cstdint>
#include <handoff/codec/value.hpp>
#include <handoff/core/random.hpp>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/map_of.hpp>
#include <handoff/node/packed/passes.hpp>
#include <map>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace {

using namespace handoff;
using detail::LeafStore;

using CellKey = std::pair<std::string, std::uint64_t>;
using CellModel = std::map<CellKey, std::pair<std::string, std::uint64_t>>;  // bytes and position

CellModel cells_since(const LeafStore& store, std::uint64_t since, const std::string& from = {}) {
  CellModel cells;
  for (LeafStore::Scan scan = store.scan(from, since); scan; scan.next()) {
    scan->for_each_cell([&](const detail::Cell& cell) {
      if (cell.changed <= since) return;
      cells[{scan->path(), cell.column}] = {std::string(cell.packed), cell.changed};
    });
  }
  return cells;
}

void write_cells(LeafStore& store, const std::map<CellKey, std::string>& changes,
                 CellModel& model) {
  std::vector<detail::Edit> edits;
  for (const auto& [key, bytes] : changes) {
    edits.push_back({key.first, key.second, bytes});
    if (bytes.empty()) {
      model.erase(key);
    } else if (model[key].first != bytes) {
      model[key] = {bytes, store.end() + 1};
    }
  }
  store.write(edits);
}

TEST_CASE("a leaf store is an ordered map with a log, and its changed blocks bring it back") {
  Random random(2);
  LeafStore store;
  CellModel model;
  std::map<std::uint64_t, std::string> disk;
  std::size_t most_blocks = 0;
  const auto any_path = [&] { return std::to_string(random.below(4000)); };
  for (int round = 0; round < 60; ++round) {
    std::map<CellKey, std::string> changes;
    for (std::uint64_t n = random.below(round % 10 == 0 ? 2000 : 20); n > 0; --n) {
      const std::size_t size = random.chance(0.01) ? 3000 : 100 * random.below(4);
      changes[{any_path(), random.below(3)}] = std::string(size, random.chance(0.5) ? 'a' : 'b');
    }
    write_cells(store, changes, model);
    if (round % 7 == 6) {
      const std::vector ranges{detail::PathRange::under(any_path().substr(0, 2)),
                               detail::PathRange{round == 48 ? "" : "999", "a"}};
      store.erase(round == 48 ? std::span(ranges).subspan(1) : std::span(ranges));
      std::erase_if(model, [&](const auto& cell) {
        return cell.first.first.starts_with(ranges[0].from) || cell.first.first >= ranges[1].from;
      });
    }
    most_blocks = std::max(most_blocks, store.blocks());
    if (random.chance(0.5)) continue;
    store.take_changes([&](std::uint64_t number, std::string_view bytes) {
      if (bytes.empty()) REQUIRE(disk.erase(number) == 1);
      if (!bytes.empty()) disk[number] = bytes;
    });
    const std::vector<std::pair<std::uint64_t, std::string_view>> rows(disk.begin(), disk.end());
    LeafStore restored = LeafStore::restore(rows, store.last_removal(), 3);
    REQUIRE(restored.end() == store.end());
    REQUIRE(restored.size() == store.size());
    REQUIRE(restored.bytes() == store.bytes());
    REQUIRE(restored.blocks() == store.blocks());
    REQUIRE((cells_since(restored, 0) == model));
    const std::uint64_t since = random.below(store.end() + 1);
    const std::string from = any_path();
    CellModel expected = model;
    std::erase_if(expected, [&](const auto& it) {
      return it.second.second <= since || it.first.first < from;
    });
    REQUIRE((cells_since(store, since, from) == expected));
    if (random.chance(0.2)) store = std::move(restored);
  }
  CHECK(most_blocks > 256);  // several groups
}

detail::LeafStore store_of_two_blocks() {
  std::vector<detail::Edit> edits;
  for (int n = 10; n < 50; ++n) edits.push_back({std::to_string(n), 0, std::string(60, 'x')});
  detail::LeafStore store;
  store.write(edits);
  REQUIRE(store.blocks() == 2);
  return store;
}

TEST_CASE("a change is still found after its block has joined an older one") {
  detail::LeafStore store = store_of_two_blocks();
  store.write(std::vector<detail::Edit>{{"49", 0, "new"}});
  store.erase(std::vector<detail::PathRange>{{"30", "49"}});
  store.erase(std::vector<detail::PathRange>{{"11", "30"}});
  REQUIRE(store.blocks() == 1);
  CHECK(store.scan({}, 1).find("49"));
}

TEST_CASE("a cursor rises with each page, also where another pass has stopped before") {
  const detail::LeafStore store = store_of_two_blocks();
  detail::Passes passes;
  for (const int page_size : {2, 1}) {
    for (detail::Cursor cursor; cursor.seen == 0;) {
      int left = page_size;
      const detail::Cursor next = passes.go_on(store, cursor, [&](auto& scan, bool /*due*/) {
        if (left-- == 0) return false;
        scan.next();
        return true;
      });
      REQUIRE(next > cursor);
      cursor = next;
    }
  }
}

TEST_CASE("blocks that are malformed or overlap are refused") {
  const auto block = [](const std::vector<std::string>& paths, std::uint64_t column = 0) {
    detail::BlockWriter out;
    std::string body;
    detail::append_cell(body, 1, {column, 1, "x"});
    for (const std::string& path : paths) out.add(path, 1, body);
    return out.bytes();
  };
  const auto restore = [](const std::string& first, const std::string& second) {
    const std::vector<std::pair<std::uint64_t, std::string_view>> rows{{0, first}, {1, second}};
    return LeafStore::restore(rows, 0, 1).size();
  };
  CHECK(restore(block({"c"}), block({"a", "b"})) == 3);
  CHECK_THROWS_AS(restore(block({"b"}), block({"a", "c"})), DecodeError);
  CHECK_THROWS_AS(restore(block({"a"}), block({"a"})), DecodeError);
  CHECK_THROWS_AS(restore(block({"a"}), block({"c", "b"})), DecodeError);
  CHECK_THROWS_AS(restore(block({"a"}), block({"b"}, 1)), DecodeError);
  CHECK_THROWS_AS(restore(block({"a"}), block({"b"}).substr(0, 6)), DecodeError);
  CHECK_THROWS_AS(restore(block({"a"}), ""), DecodeError);
}

TEST_CASE("a packed leaf does not repeat its keys, and any bytes come back") {
  const auto maps = map_of(map_of(Count{}));
  const std::string leaf = encode_value(maps, maps.of("/page/123456", "ann@example.org", 7));
  const std::string packed = detail::pack_leaf(leaf,
                                               "/page/123456\xff"
                                               "ann@example.org\xff");
  CHECK(packed.size() == 12);
  Random random(4);
  const auto any_text = [&] {
    std::string text(random.below(30), 'a');
    for (char& letter : text) letter = "aab\xff"[random.below(random.chance(0.2) ? 4 : 3)];
    return text;
  };
  for (int n = 0; n < 2000; ++n) {
    const std::string path = any_text();
    const std::string bytes = any_text() + path.substr(random.below(path.size() + 1)) + any_text();
    REQUIRE(detail::unpack_leaf(detail::pack_leaf(bytes, path), path) == bytes);
  }
  CHECK_THROWS_AS(detail::unpack_leaf(packed, "/page"), DecodeError);
}

TEST_CASE("a pass over a log ends and misses nothing, whatever changes meanwhile") {
  Random random(3);
  LeafStore store;
  detail::Passes passes;
  CellModel model;
  CellModel copy;
  detail::Cursor cursor;
  for (int pass = 0; pass < 4; ++pass) {
    CellModel at_start;
    std::size_t pages = 0;
    do {
      std::map<CellKey, std::string> changes;
      for (int change = 0; change < 10; ++change) {
        changes[{std::to_string(random.below(100 + store.end())), 0}] = std::to_string(store.end());
      }
      write_cells(store, changes, model);
      if (pages == 0) at_start = model;
      if (pages == 3) passes.forget_places();
      REQUIRE(++pages <= at_start.size());
      int room = 2;
      const detail::Cursor before = cursor;
      cursor = passes.go_on(store, cursor, [&](LeafStore::Scan& scan, bool due) {
        if (due && room-- == 0) return false;
        if (due) copy[{scan->path(), 0}] = model.at({scan->path(), 0});
        scan.next();
        return true;
      });
      REQUIRE(cursor > before);
      REQUIRE(cursor.is_within(store.end()));
    } while (cursor.in_pass());
    for (const auto& [key, cell] : at_start) CHECK(copy[key].second >= cell.second);
  }
  CHECK_FALSE(detail::Cursor{.seen = 3}.is_within(2));
  CHECK_FALSE(detail::Cursor{.seen = 1, .span = ~std::uint64_t{0}}.is_within(2));
}

}  // namespace

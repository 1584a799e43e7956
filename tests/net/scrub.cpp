// Slices of a scrub on a real file, between commits and across restarts.

#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <cstdint>
#include <filesystem>
#include <fstream>
#include <handoff/core/random.hpp>
#include <handoff/host/scrub_slice.hpp>
#include <handoff/net/data_file.hpp>
#include <map>
#include <optional>
#include <sstream>
#include <string>
#include <system_error>
#include <utility>
#include <vector>

namespace handoff::test::slices {
namespace {

/// A data file, and what it should hold.
class Table {
 public:
  explicit Table(std::uint64_t seed) : random_(seed) {
    std::filesystem::create_directory(folder_);
    reopen();
  }
  Table(const Table&) = delete;
  Table& operator=(const Table&) = delete;
  ~Table() {
    file_.reset();
    std::error_code ignored;
    std::filesystem::remove_all(folder_, ignored);
  }

  SqlAccess& database() { return *file_->access().database; }

  void reopen() {
    const StoreAccess access = file_.emplace(folder_ / "db").access();
    const std::vector<Row> rows = detail::open_store(*access.files, *access.database).first;
    const auto same = [](const Row& row, const auto& entry) {
      return row.key == entry.first && row.value == entry.second;
    };
    REQUIRE(std::ranges::equal(rows, expected_, same));
  }

  /// Writes or deletes rows of all sizes, whose keys and values have the word.
  void churn(const std::string& word, int count) {
    std::vector<Row> batch;
    for (int n = 0; n < count; ++n) {
      std::size_t most = random_.chance(0.5) ? 3000 : 60;
      if (random_.chance(0.01)) most = 40'000;
      Row row{std::to_string(random_.below(4000)) + word, {}};
      if (random_.chance(0.8)) row.value.append(word).append(random_.below(most), '.').append(word);
      batch.push_back(row);
    }
    commit(batch);
  }

  void erase(const std::string& word) {
    std::vector<Row> batch;
    for (const auto& [key, value] : expected_) {
      if (key.ends_with(word)) batch.push_back({key, {}});
    }
    commit(batch);
  }

  void commit(const std::vector<Row>& batch) {
    file_->commit(batch, {});
    for (const Row& row : batch) {
      expected_[row.key] = row.value;
      if (row.value.empty()) expected_.erase(row.key);
    }
  }

  [[nodiscard]] bool has_on_disk(const std::string& word) const {
    std::ostringstream bytes;
    for (const char* name : {"db", "db-wal"}) bytes << std::ifstream(folder_ / name).rdbuf();
    return bytes.str().find(word) != std::string::npos;
  }

  [[nodiscard]] std::uintmax_t log_bytes() const { return file_size(folder_ / "db-wal"); }

 private:
  std::filesystem::path folder_ =
      std::filesystem::temp_directory_path() / ("handoff-" + Id::random().str());
  Random random_;
  std::optional<detail::DataFile> file_;
  std::map<std::string, std::string> expected_;
};

void fill_and_erase(Table& table) {
  for (int round = 0; round < 12; ++round) {
    table.churn("<kept>", 500);
    table.churn("<gone>", 100);
  }
  table.erase("<gone>");
  REQUIRE(table.has_on_disk("<gone>"));
}

TEST_CASE("a scrub in slices keeps every commit made meanwhile, and starts over after a restart") {
  const Scrub stops_in = GENERATE(Scrub::nothing, Scrub::copy, Scrub::discard);
  Table table(static_cast<std::uint64_t>(stops_in));
  fill_and_erase(table);
  table.database().execute(StoreFormat::checkpoint);
  bool stopped = false;
  int slices = 0;
  for (std::optional<ScrubRest> rest = ScrubRest(); rest; ++slices) {
    REQUIRE(rest->cause.empty());
    if (rest->left == stops_in && !std::exchange(stopped, true)) {
      table.reopen();
      rest = ScrubRest();
    }
    table.churn("<kept>", 100);
    rest = scrub_store(table.database(), rest->left);
    REQUIRE(table.log_bytes() < 3'000'000);
  }
  CHECK(slices >= 6);
  CHECK(stopped == (stops_in != Scrub::nothing));
  CHECK_FALSE(table.has_on_disk("<gone>"));
  CHECK(table.database().query("SELECT count(*) FROM sqlite_master WHERE type = 'table'") == "1");
  table.reopen();
}

TEST_CASE("a scrub moves a row that is larger than a slice, and a table that empties meanwhile") {
  Table table(1);
  table.commit({{"a<first>", "1"}, {"b<first>", std::string(3'000'000, '.')}, {"c<first>", "3"}});
  const std::optional<ScrubRest> rest = scrub_store(table.database(), Scrub::rewrite);
  REQUIRE((rest && rest->left == Scrub::copy));
  if (GENERATE(false, true)) table.erase("<first>");
  table.commit({{"d", "4"}});
  for (auto left = rest; left; left = scrub_store(table.database(), left->left)) {
    REQUIRE(left->cause.empty());
  }
  table.reopen();
}

}  // namespace
}  // namespace handoff::test::slices

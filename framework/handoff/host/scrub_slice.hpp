#pragma once

#include <algorithm>
#include <cstdint>
#include <exception>
#include <handoff/host/store_opening.hpp>
#include <optional>
#include <string>

// A deleted row's bytes stay in the data file and in its log until a *scrub* clears both.
// `secure_delete` zeroes each page that is freed, but a page that SQLite rebalances keeps copies of
// rows that left it. So a scrub frees every page: it copies the rows to a spare table, swaps the
// two, and deletes the old one. `rows` is whole throughout, and nothing else is ever read.

namespace handoff {

/// The steps of a scrub, in order. A shell runs one slice after a commit: see scrub_store().
enum class Scrub : std::uint8_t {
  nothing,
  rewrite,  ///< the start
  clear,    ///< deletes a spare table that a kill or a fault has left
  copy,
  discard,
  empty_log,
};

/// What is left of a scrub after a slice. The store is unharmed, and the Host asks for it later.
struct ScrubRest {
  Scrub left = Scrub::rewrite;
  std::string cause;  ///< of a fault; empty if the slice has merely done its share
};

namespace detail {

/// Takes a scrub as far as a bounded number of bytes allows.
class ScrubSlice {
 public:
  explicit ScrubSlice(SqlAccess& database) : database_(database) {}

  std::optional<ScrubRest> run(Scrub step) {
    // Behind a reader, the log would grow by several times the store.
    if (step != Scrub::rewrite && database_.query("PRAGMA wal_checkpoint(FULL)") != "0") {
      return ScrubRest{step, reader};
    }
    if (step != Scrub::empty_log) {
      database_.execute("BEGIN IMMEDIATE");
      while (step != Scrub::empty_log && budget_ > 0) step = advance(step);
      database_.execute("COMMIT");
    }
    if (step != Scrub::empty_log) return ScrubRest{step, {}};
    if (database_.query(StoreFormat::checkpoint) != "0") return ScrubRest{step, reader};
    return std::nullopt;
  }

  /// After run() has thrown. The checkpoint is for a disk that the slice has filled with log.
  void give_up() {
    for (const char* sql : {"ROLLBACK", unmirror, StoreFormat::checkpoint}) {
      try {
        database_.execute(sql);
      } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): the first fault is told
      }
    }
  }

 private:
  static constexpr std::int64_t slice_bytes = std::int64_t{512} * 1024;
  /// What a row costs beyond its bytes.
  static constexpr std::int64_t row_bytes = 512;
  static constexpr const char* reader = "another process, such as a backup, is reading it";

  /// The spare table is always a copy of the rows from some rowid up. A new row gets the highest,
  /// so the part that is left to copy never grows. The triggers end with the connection.
  static constexpr const char* mirror =
      "CREATE TABLE spare (key BLOB PRIMARY KEY, value BLOB NOT NULL);"
      "CREATE TEMP TRIGGER inserted AFTER INSERT ON main.rows BEGIN"
      " INSERT INTO spare (rowid, key, value) VALUES (new.rowid, new.key, new.value); END;"
      "CREATE TEMP TRIGGER updated AFTER UPDATE ON main.rows BEGIN"
      " UPDATE spare SET value = new.value WHERE rowid = old.rowid; END;"
      "CREATE TEMP TRIGGER deleted AFTER DELETE ON main.rows BEGIN"
      " DELETE FROM spare WHERE rowid = old.rowid; END";
  static constexpr const char* unmirror =
      "DROP TRIGGER IF EXISTS inserted; DROP TRIGGER IF EXISTS updated;"
      "DROP TRIGGER IF EXISTS deleted";
  static constexpr const char* uncopied =
      "rows WHERE rowid < coalesce((SELECT min(rowid) FROM spare), 9223372036854775807)";
  static constexpr const char* swap =
      "ALTER TABLE rows RENAME TO old; ALTER TABLE spare RENAME TO rows;"
      "ALTER TABLE old RENAME TO spare";

  Scrub advance(Scrub step) {
    if (step == Scrub::rewrite) {
      database_.execute(unmirror);
      if (number("SELECT count(*) FROM sqlite_master WHERE name = 'spare'") > 0)
        return Scrub::clear;
      return begin_copy();
    }
    if (step == Scrub::copy) return copy();
    if (const auto first = take("spare")) {
      database_.execute(("DELETE FROM spare WHERE rowid >= " + *first).c_str());
      return step;
    }
    database_.execute("DROP TABLE spare");
    return step == Scrub::clear ? begin_copy() : Scrub::empty_log;
  }

  Scrub begin_copy() {
    // A copy that filled the disk would make a commit fail, which stops the server.
    const std::int64_t size = number("PRAGMA page_count") * number("PRAGMA page_size");
    const auto needed = static_cast<std::uint64_t>(size + std::min(size, 16 * slice_bytes));
    if (database_.free_bytes() < needed) {
      // What this slice has cleared stays cleared.
      database_.execute("COMMIT");
      throw StoreError("a scrub needs " + std::to_string(needed) + " bytes of free disk");
    }
    database_.execute(mirror);
    return Scrub::copy;
  }

  Scrub copy() {
    if (const auto first = take(uncopied)) {
      const std::string sql =
          "INSERT INTO spare (rowid, key, value) SELECT rowid, key, value FROM ";
      database_.execute((sql + uncopied + " AND rowid >= " + *first).c_str());
      return Scrub::copy;
    }
    // This counts in the indexes, which are small. The copy was read from the table, so without it
    // a row that damage had hidden would go, and with it all that shows the damage.
    if (number("SELECT count(*) FROM rows") != number("SELECT count(*) FROM spare")) {
      throw StoreError("it is damaged: its table and its index differ");
    }
    database_.execute(unmirror);
    database_.execute(swap);
    return Scrub::discard;
  }

  /// Spends the budget on the last rows of `source`, and on one at least. Gives their lowest rowid.
  std::optional<std::string> take(const std::string& source) {
    for (std::int64_t count = 1 + (budget_ / row_bytes);;) {
      const std::string last = " FROM (SELECT rowid AS id, length(key) + length(value) + " +
                               std::to_string(row_bytes) + " AS cost FROM " + source +
                               " ORDER BY rowid DESC LIMIT " + std::to_string(count) + ')';
      const std::int64_t cost = number("SELECT coalesce(sum(cost), 0)" + last);
      if (cost == 0) return std::nullopt;
      if (cost <= budget_ || count == 1) {
        // What a partial take leaves is not worth more statements.
        budget_ = cost > budget_ / 2 ? 0 : budget_ - cost;
        return database_.query(("SELECT min(id)" + last).c_str());
      }
      count = std::max<std::int64_t>(1, count * budget_ / cost * 7 / 8);
    }
  }

  std::int64_t number(const std::string& sql) { return std::stoll(database_.query(sql.c_str())); }

  SqlAccess& database_;
  std::int64_t budget_ = slice_bytes;
};

}  // namespace detail

/// One slice of a scrub, of half a MiB or one row. Gives nothing once the scrub has ended. Never
/// waits for a reader, such as a backup, since commits would wait too.
inline std::optional<ScrubRest> scrub_store(SqlAccess& database, Scrub scrub) {
  if (scrub == Scrub::nothing) return std::nullopt;
  database.execute("PRAGMA busy_timeout = 0");
  detail::ScrubSlice slice(database);
  std::optional<ScrubRest> rest;
  try {
    rest = slice.run(scrub);
  } catch (const std::exception& error) {
    rest = {scrub == Scrub::empty_log ? scrub : Scrub::rewrite, detail::describe(error)};
    slice.give_up();
  }
  database.execute(StoreFormat::patience);
  return rest;
}

/// A whole scrub, for a store that serves nobody. Gives the fault that ended it, if one did.
inline std::optional<ScrubRest> scrub_whole_store(SqlAccess& database) {
  std::optional<ScrubRest> rest = ScrubRest();
  while (rest && rest->cause.empty()) rest = scrub_store(database, rest->left);
  return rest;
}

}  // namespace handoff

#pragma once

#include <sqlite3.h>

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <handoff/net/store_files.hpp>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <system_error>
#include <vector>

namespace handoff::detail {

/// The SQLite calls on a data file, which a Session opens. One thread at a time.
class DataFile final : SqlAccess {
 public:
  explicit DataFile(const std::filesystem::path& name) : files_(name.string()) {}

  ~DataFile() override {
    if (files_.needs_checkpoint()) attempt(database_, StoreFormat::checkpoint);
  }

  StoreAccess access() { return {&files_, this}; }

  /// The rows are on the disk when this returns. After it has thrown, do not call it again.
  void commit(const std::vector<Row>& rows, std::string_view watermark) {
    files_.require_in_place();
    run(begin_, "BEGIN IMMEDIATE", {});
    for (std::span<const Row> rest = rows; !rest.empty();) rest = rest.subspan(write_some(rest));
    run(commit_, "COMMIT", {});
    files_.write_watermark(watermark);
  }

 private:
  struct Close {
    void operator()(sqlite3* database) const { sqlite3_close_v2(database); }
    void operator()(sqlite3_stmt* statement) const { sqlite3_finalize(statement); }
  };
  using Database = std::unique_ptr<sqlite3, Close>;
  using Statement = std::unique_ptr<sqlite3_stmt, Close>;

  bool is_busy(const std::string& sql) override {
    Database probe;
    return open(probe, 0) == SQLITE_OK && attempt(probe, sql.c_str()) == SQLITE_BUSY;
  }

  void connect() override { expect(open(database_, SQLITE_OPEN_CREATE), SQLITE_OK); }
  void execute(const char* sql) override { expect(attempt(database_, sql), SQLITE_OK); }

  std::string query(const char* sql) override {
    const Statement statement = prepare(sql);
    expect(sqlite3_step(statement.get()), SQLITE_ROW);
    return column(statement, 0);
  }

  std::optional<std::vector<Row>> rows(const char* sql) override {
    const Statement select = prepare(sql);
    std::vector<Row> all;
    int step = SQLITE_ROW;
    while ((step = sqlite3_step(select.get())) == SQLITE_ROW) {
      if (sqlite3_column_type(select.get(), 0) != SQLITE_BLOB ||
          sqlite3_column_type(select.get(), 1) != SQLITE_BLOB) {
        return std::nullopt;
      }
      all.push_back({column(select, 0), column(select, 1)});
    }
    expect(step, SQLITE_DONE);
    return all;
  }

  std::uint64_t free_bytes() override { return files_.free_bytes(); }

  static int attempt(const Database& database, const char* sql) {
    return sqlite3_exec(database.get(), sql, nullptr, nullptr, nullptr);
  }

  int open(Database& database, int flags) const {
    sqlite3* handle = nullptr;
    // NOLINTNEXTLINE(bugprone-signed-bitwise): SQLite's flags are signed
    const int all_flags = flags | SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX;
    const int result = sqlite3_open_v2(files_.path().c_str(), &handle, all_flags, nullptr);
    database.reset(handle);
    return result;
  }

  static std::string column(const Statement& statement, int index) {
    const auto* bytes = static_cast<const char*>(sqlite3_column_blob(statement.get(), index));
    return {bytes, bytes + sqlite3_column_bytes(statement.get(), index)};
  }

  void expect(int result, int expected) const {
    if (result == expected) return;
    std::string cause = printable(sqlite3_errmsg(database_.get()));
    const int system = sqlite3_system_errno(database_.get());
    if (system != 0 && (result == SQLITE_IOERR || result == SQLITE_CANTOPEN)) {
      cause += ": " + std::generic_category().message(system);
    }
    if (result == SQLITE_CORRUPT) cause = "it is damaged: " + cause;
    throw StoreError(cause);
  }

  [[nodiscard]] Statement prepare(const char* sql) const {
    sqlite3_stmt* statement = nullptr;
    expect(sqlite3_prepare_v2(database_.get(), sql, -1, &statement, nullptr), SQLITE_OK);
    return Statement(statement);
  }

  /// Writes the first rows, and returns how many. A statement for many halves the time of each.
  std::size_t write_some(std::span<const Row> rows) {
    const auto deletes = [](const Row& row) { return row.value.empty(); };
    if (deletes(rows.front())) {
      run(erase_, StoreFormat::erase, {rows.front().key});
      return 1;
    }
    rows = rows.first(std::min(rows.size(), upserts_.size()));
    const auto count = static_cast<std::size_t>(std::ranges::find_if(rows, deletes) - rows.begin());
    Statement& upsert = upserts_.at(count - 1);
    if (!upsert) upsert = prepare(upsert_of(count).c_str());
    for (int index = 0; const auto& [key, value] : rows.first(count)) {
      bind(upsert, ++index, key);
      bind(upsert, ++index, value);
    }
    finish(upsert);
    return count;
  }

  static std::string upsert_of(std::size_t rows) {
    std::string sql = StoreFormat::upsert;
    const std::size_t after_first = sql.find(')') + 1;
    while (--rows > 0) sql.insert(after_first, ", (?, ?)");
    return sql;
  }

  /// SQLite takes no copy of the blob, so finish() unbinds it.
  void bind(const Statement& statement, int index, std::string_view blob) const {
    expect(sqlite3_bind_blob64(statement.get(), index, blob.data(), blob.size(), nullptr),
           SQLITE_OK);
  }

  void finish(const Statement& statement) const {
    expect(sqlite3_step(statement.get()), SQLITE_DONE);
    sqlite3_reset(statement.get());
    sqlite3_clear_bindings(statement.get());
  }

  /// Prepares the statement on its first use.
  void run(Statement& statement, const char* sql, std::initializer_list<std::string_view> blobs) {
    if (!statement) statement = prepare(sql);
    for (int index = 0; const std::string_view blob : blobs) bind(statement, ++index, blob);
    finish(statement);
  }

  StoreFiles files_;
  Database database_;
  Statement begin_;
  std::array<Statement, 16> upserts_;  // for one row, for two, and so on
  Statement erase_;
  Statement commit_;
};

/// Returns `body()`, and adds the file's name to what that throws about it.
auto about_file(const std::filesystem::path& path, const auto& body) {
  const auto named = [&](const Error& error) {
    return "data file " + quote(path.string()) + ": " + error.what();
  };
  try {
    return body();
  } catch (const StoreLocked& error) {
    throw StoreLocked(named(error));
  } catch (const StoreMismatch& error) {
    throw StoreMismatch(named(error));
  } catch (const MonoidMismatch& error) {
    throw MonoidMismatch(named(error));
  } catch (const DecodeError& error) {
    throw StoreError(named(error));
  } catch (const StoreError& error) {
    throw StoreError(named(error));
  }
}

}  // namespace handoff::detail

#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/host/store.hpp>
#include <limits>
#include <optional>
#include <string>
#include <utility>
#include <vector>

// Every check on the way from a data file's name to its rows. A shell supplies the calls.

namespace handoff {

/// The files of one store, each named by what follows the data file's name. Faults are StoreErrors.
class FileAccess {
 public:
  struct Facts {
    bool is_folder = false;
    std::uint64_t bytes = 0;
    std::uint64_t hard_links = 0;
  };

  virtual ~FileAccess() = default;

  virtual std::optional<Facts> find(const char* suffix) = 0;
  /// Makes the lock file if need be. False if another holds it.
  virtual bool lock() = 0;
  virtual std::string read_lock(std::size_t max_bytes) = 0;
  virtual void empty_lock() = 0;
  /// From now on, no commit may be made unless the name still leads to this file.
  virtual void pin(const char* suffix, const char* description) = 0;
  virtual void sync_folder() = 0;
};

/// One SQLite database. Faults throw.
class SqlAccess {
 public:
  virtual ~SqlAccess() = default;

  /// Runs statements on a connection of their own. No fault but a busy database counts.
  virtual bool is_busy(const std::string& sql) = 0;
  /// Creates the file if need be. The members below need this.
  virtual void connect() = 0;
  virtual void execute(const char* sql) = 0;
  /// The first column of the first row, as text.
  virtual std::string query(const char* sql) = 0;
  /// None if some key or value is not a blob.
  virtual std::optional<std::vector<Row>> rows(const char* sql) = 0;
  /// The room on the database's disk.
  virtual std::uint64_t free_bytes() { return std::numeric_limits<std::uint64_t>::max(); }
};

struct StoreAccess {
  FileAccess* files;
  SqlAccess* database;
};

namespace detail {

inline void lock_store(FileAccess& files) {
  if (files.find("").value_or(FileAccess::Facts{}).is_folder) throw StoreError("it is a directory");
  if (files.lock()) return;
  throw StoreLocked("another server or client is using it, and it can be in use by only one");
}

/// The rows of a data file or of a backup, all as of one moment, in the order of their keys.
inline std::vector<Row> read_store(SqlAccess& database, bool backup) {
  database.execute("PRAGMA trusted_schema = OFF; BEGIN");
  StoreFormat::check(std::stoll(database.query("PRAGMA application_id")),
                     std::stoll(database.query("PRAGMA user_version")), backup);
  if (const std::string verdict = database.query(StoreFormat::verify); verdict != "ok") {
    throw StoreError("it is damaged: " + printable(verdict.substr(verdict.rfind('\n') + 1)));
  }
  std::optional<std::vector<Row>> rows = database.rows(StoreFormat::select);
  // One flipped bit makes a blob text, and the next write of that key would add a second row.
  if (!rows) throw StoreError("it is damaged: a row does not hold bytes");
  database.execute("COMMIT");
  std::ranges::sort(*rows, {}, &Row::key);
  return *std::move(rows);
}

/// Locks a data file, creates it if need be, and readies it for commits. Gives rows and watermark.
inline std::pair<std::vector<Row>, std::string> open_store(FileAccess& files, SqlAccess& database) {
  lock_store(files);
  const std::optional<FileAccess::Facts> file = files.find("");
  if (!file) files.empty_lock();
  // SQLite would overwrite a file of one byte as if it were empty.
  if (file && file->bytes == 1) StoreFormat::check(0, 0);
  if (file && file->hard_links > 1) {
    throw StoreError("it has several hard links, so it cannot be locked: remove the other names");
  }
  const std::string probe = std::string("PRAGMA busy_timeout = 200; ") + StoreFormat::probe;
  if (file && !files.find("-shm") && database.is_busy(probe)) {
    throw StoreLocked("it is in use under another name");
  }
  database.connect();
  files.pin("", "it");
  files.pin(StoreFormat::lock_suffix, "its lock file");
  database.execute(StoreFormat::patience);
  const bool blank = database.query("PRAGMA application_id") == "0" &&
                     database.query("SELECT count(*) FROM sqlite_master") == "0";
  std::vector<Row> rows = blank ? std::vector<Row>() : read_store(database, false);
  std::string watermark = files.read_lock(StoreFormat::watermark_bytes);
  // The lock file is written only after a commit, so even a torn one shows that rows are missing.
  if (rows.empty() && !watermark.empty()) {
    throw StoreError(
        "it holds 0 commits, but some were made: it is damaged. Restore a backup, or delete it "
        "and start under a new id");
  }
  if (blank) database.execute(StoreFormat::create);
  database.execute(StoreFormat::configure);
  StoreFormat::check_journal(database.query(StoreFormat::journal));
  files.pin("-wal", "its write-ahead log");
  // Not only for a new file: the start that made it may have been killed before this.
  files.sync_folder();
  return {std::move(rows), std::move(watermark)};
}

/// After open_store(), once nothing can refuse the file any more. False if it was up to date.
inline bool upgrade_store(SqlAccess& database) {
  if (std::stoll(database.query("PRAGMA user_version")) == StoreFormat::version) return false;
  database.execute(StoreFormat::upgrade);
  return true;
}

}  // namespace detail
}  // namespace handoff

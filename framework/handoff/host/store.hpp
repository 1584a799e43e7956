#pragma once

#include <algorithm>
#include <cstdint>
#include <handoff/host/hello.hpp>
#include <handoff/host/known_ids.hpp>
#include <handoff/host/options.hpp>
#include <handoff/node/storage/opening.hpp>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff {

/// Another process has the data file open.
struct StoreLocked : StoreError {
  using StoreError::StoreError;
};

/// The SQLite data file, as every shell must keep it.
///
/// Beside FILE lies FILE-lock. Its owner holds an exclusive flock on it, and after each commit
/// overwrites it with the batch's watermark, without a sync. SQLite takes a damaged write-ahead log
/// for an unfinished one and drops its tail; the watermark shows that loss.
struct StoreFormat {
  static constexpr std::int64_t application_id = 0x484F4646;         // "HOFF"
  static constexpr std::int64_t backup_application_id = 0x484F4642;  // "HOFB"
  static constexpr std::int64_t version = 3;                         // user_version
  static constexpr std::int64_t oldest_version = 1;
  static constexpr const char* lock_suffix = "-lock";
  static constexpr std::size_t watermark_bytes = 27;

  /// A file that was moved in use has left its lock file behind. So if there is no FILE-shm, run
  /// this on a connection of its own: it finds the database busy if that is open under an old name.
  static constexpr const char* probe = "PRAGMA locking_mode = EXCLUSIVE; PRAGMA user_version;";
  /// On each connection that writes, once check() has passed. The log is cut back to 32 MiB, far
  /// above the 4 MB that it reuses between checkpoints. The final read opens it. Scrubs rely on
  /// `secure_delete`, and `temp_store` keeps rows from passing through a file in another folder.
  static constexpr const char* configure =
      "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;"
      "PRAGMA trusted_schema = OFF; PRAGMA journal_size_limit = 33554432;"
      "PRAGMA secure_delete = ON; PRAGMA temp_store = MEMORY; PRAGMA user_version;";
  /// For check_journal(), after `configure`.
  static constexpr const char* journal = "PRAGMA journal_mode";
  static constexpr const char* checkpoint = "PRAGMA wal_checkpoint(TRUNCATE)";
  static constexpr const char* patience = "PRAGMA busy_timeout = 5000";
  /// Only in a file that has no tables. Without auto_vacuum a file keeps the size of its peak.
  /// In a table WITHOUT ROWID, each search would read the whole of every large row on its way.
  static constexpr const char* create =
      "PRAGMA auto_vacuum = FULL; BEGIN IMMEDIATE;"
      "CREATE TABLE rows (key BLOB PRIMARY KEY, value BLOB NOT NULL);"
      "PRAGMA application_id = 1213154886; PRAGMA user_version = 3; COMMIT;";
  /// From version 1 or 2, once the Host has accepted the rows, and before its first commit.
  static constexpr const char* upgrade =
      "BEGIN IMMEDIATE; ALTER TABLE rows RENAME TO old;"
      "CREATE TABLE rows (key BLOB PRIMARY KEY, value BLOB NOT NULL);"
      "INSERT INTO rows SELECT key, value FROM old; DROP TABLE old;"
      "PRAGMA user_version = 3; COMMIT;";
  /// Must give "ok" before the rows are trusted: their checksums cannot show that one is missing.
  static constexpr const char* verify = "PRAGMA integrity_check(1)";
  static constexpr const char* select = "SELECT key, value FROM rows";
  static constexpr const char* upsert =
      "INSERT INTO rows VALUES (?1, ?2) ON CONFLICT (key) DO UPDATE SET value = excluded.value";
  static constexpr const char* erase = "DELETE FROM rows WHERE key = ?1";

  /// Throws StoreError unless these two pragmas are those of a data file, or of a backup.
  static void check(std::int64_t found_id, std::int64_t found_version, bool backup = false) {
    if (found_id != application_id && found_id != backup_application_id) {
      throw StoreError("it is not a handoff data file, or it is damaged");
    }
    if (found_version < oldest_version || found_version > version) {
      throw StoreError("it has format version " + std::to_string(found_version) +
                       ", and this release reads versions " + std::to_string(oldest_version) +
                       " to " + std::to_string(version));
    }
    if (found_id == backup_application_id && !backup) {
      throw StoreError(
          "it is a backup, which would count twice if it ran under its old id: "
          "use `handoff restore`");
    }
    if (found_id == application_id && backup) {
      throw StoreError("it is a data file and not a backup: use `handoff backup` on it first");
    }
  }

  /// Where SQLite cannot keep a write-ahead log, it stays in its old mode and reports no error.
  static void check_journal(std::string_view mode) {
    if (mode == "wal") return;
    throw StoreError("SQLite cannot keep a write-ahead log there: use a local disk");
  }
};

static_assert(StoreFormat::application_id == 1213154886 && StoreFormat::version == 3);

namespace detail {

/// The rows that a host keeps beside its node's. Their keys start with a capital letter.
class HostRows {
 public:
  static constexpr std::string_view about_key = "A";
  static constexpr std::string_view commits_key = "G";
  static constexpr std::string_view history_key = "M";
  static constexpr std::string_view scrub_key = "S";

  /// Takes the host's rows out of `rows`.
  HostRows(std::vector<Row>& rows, std::uint64_t fingerprint, std::string type_name,
           std::string signature = {})
      : fingerprint_(fingerprint),
        type_name_(std::move(type_name)),
        signature_(std::move(signature)) {
    const auto first = std::stable_partition(rows.begin(), rows.end(), [](const Row& row) {
      return row.key != about_key && row.key != history_key && row.key != commits_key &&
             row.key != scrub_key && row.key != known_key && !row.key.starts_with(peer_prefix);
    });
    for (auto row = first; row != rows.end(); ++row) load(*row);
    if (!rows.empty() && (first == rows.begin() || store_.empty() || commits_ == 0)) {
      throw DecodeError("damaged rows: some that every store has are missing");
    }
    rows.erase(first, rows.end());
  }

  /// Of any row, the node's too. Throws DecodeError unless its checksums hold.
  static std::string_view body(const Row& row) {
    const Envelope envelope = Envelope::open(row.value);
    InputArchive archive(envelope.body);
    if (envelope.kind != Kind::row || archive.fixed(checksum_bytes) != crc32(row.key)) {
      throw DecodeError("damaged rows: a value is stored under another key than its own");
    }
    return envelope.body.substr(checksum_bytes);
  }

  [[nodiscard]] const std::string& signature() const { return signature_; }
  /// The bytes of a History; empty if the store was never migrated.
  [[nodiscard]] const std::string& history() const { return history_; }
  [[nodiscard]] Row history_row() const { return make(std::string(history_key), history_); }
  [[nodiscard]] const std::map<Id, Tier>& peers() const { return peers_; }
  [[nodiscard]] const KnownIds& known() const { return known_; }
  [[nodiscard]] KnownIds& known() { return known_; }

  /// The first release never scrubbed, and its stores are the ones without a signature.
  [[nodiscard]] bool owes_scrub() const { return scrub_marked_ || (commits_ > 0 && !described_); }

  /// Records in a batch whether a scrub is owed. With `always`, even if the store says so already.
  void mark_scrub(std::vector<Row>& rows, bool owed, bool always) {
    if (std::exchange(scrub_marked_, owed) == owed && !always) return;
    rows.push_back(owed ? make(std::string(scrub_key)) : Row{std::string(scrub_key), {}});
  }

  [[nodiscard]] bool is_scrub_marked() const { return scrub_marked_; }

  /// Refuses a store that is behind its watermark. One that is empty, torn or of another store
  /// proves nothing. A store without rows has no number to compare, so any watermark counts.
  void check_watermark(std::string_view bytes) const {
    std::optional<Envelope> envelope;
    try {
      envelope = Envelope::open(bytes);
    } catch (const DecodeError&) {
      return;
    }
    if (envelope->kind != Kind::watermark) return;
    if (!store_.empty() && envelope->fingerprint != store_number()) return;
    const std::uint64_t reached = little_endian(envelope->body.substr(0, sizeof commits_));
    if (reached <= commits_) return;
    throw StoreError("it holds " + std::to_string(commits_) + " commits, but " +
                     std::to_string(reached) + " were made: it is damaged, or an older copy was " +
                     "put in its place. Use `handoff backup` and then `handoff restore`");
  }

  /// Always of StoreFormat::watermark_bytes, so that it can overwrite the last.
  [[nodiscard]] std::string watermark() const {
    return Envelope::wrap(Kind::watermark, store_number(), [this](OutputArchive& archive) {
      archive.fixed(commits_, sizeof commits_);
    });
  }

  /// Adds the host's changes to a batch, unless both are empty. `peers` is sorted by id.
  void complete(std::vector<Row>& rows, const std::vector<Peer>& peers, const Id& fresh_id) {
    if (!std::exchange(described_, true)) {
      if (store_.empty()) store_ = fresh_id;
      rows.push_back(make(std::string(about_key), type_name_, store_, signature_));
    }
    std::erase_if(peers_, [&](const auto& known) {
      const Peer peer{known.first, known.second};
      const auto found = std::ranges::lower_bound(peers, peer.id, {}, &Peer::id);
      const bool gone = found == peers.end() || *found != peer;
      if (gone) rows.push_back({peer_key(peer.id), {}});
      return gone;
    });
    for (const Peer& peer : peers) {
      if (peers_.try_emplace(peer.id, peer.tier).second) {
        rows.push_back(make(peer_key(peer.id), peer.id, peer.tier));
      }
    }
    if (known_.take_change()) rows.push_back(make(std::string(known_key), known_));
    if (!rows.empty()) rows.push_back(make(std::string(commits_key), ++commits_));
  }

 private:
  static constexpr std::string_view known_key = "L";
  static constexpr std::string_view peer_prefix = "P";

  static std::string peer_key(const Id& id) { return std::string(peer_prefix) + id.str(); }

  [[nodiscard]] std::uint64_t store_number() const { return siphash13({}, store_.bytes()); }

  template <class... Fields>
  [[nodiscard]] Row make(std::string key, const Fields&... fields) const {
    std::string value = Envelope::wrap(Kind::row, fingerprint_, [&](OutputArchive& archive) {
      archive.fixed(crc32(key), checksum_bytes);
      (archive(fields), ...);
    });
    return {std::move(key), std::move(value)};
  }

  void load(const Row& row) {
    InputArchive archive(body(row));
    if (row.key == commits_key) {
      archive(commits_);
    } else if (row.key == scrub_key) {
      scrub_marked_ = true;
    } else if (row.key == known_key) {
      archive(known_);
    } else if (row.key == history_key) {
      archive(history_);
    } else if (row.key == about_key) {
      const auto stored_name = archive.read<std::string>();
      archive(store_);
      described_ = archive.remaining() > 0;
      if (Envelope::open(row.value).fingerprint == fingerprint_) return;
      // The first release stored no signature.
      const auto stored = described_ ? archive.read<std::string>() : std::string();
      throw MonoidMismatch("wrong type: the store has " + printable(stored_name) + ", not " +
                           printable(type_name_) +
                           compare_types({stored_name, stored}, {type_name_, signature_}) +
                           ". Open it with its own type, or change that with `handoff migrate`");
    } else {
      const auto id = archive.read<Id>();
      peers_[id] = archive.read<Tier>();
    }
  }

  std::uint64_t fingerprint_;
  std::string type_name_;
  std::string signature_;
  std::string history_;
  bool described_ = false;  // the store has the signature
  Id store_;                // names this file, whatever ids its node has had
  std::uint64_t commits_ = 0;
  bool scrub_marked_ = false;
  std::map<Id, Tier> peers_;  // so that a server can cache tokens for one that is down
  KnownIds known_;
};

}  // namespace detail

struct StoredType {
  std::string name;       ///< what `--type` called the monoid when the store was made
  std::string signature;  ///< empty in a store that only the first release has opened
};

inline StoredType stored_type(const std::vector<Row>& rows) {
  const auto about = std::ranges::find(rows, detail::HostRows::about_key, &Row::key);
  if (about == rows.end()) return {};
  InputArchive archive(detail::HostRows::body(*about));
  StoredType type{archive.read<std::string>(), {}};
  archive.read<Id>();
  if (archive.remaining() > 0) archive(type.signature);
  return type;
}

inline std::string stored_type_name(const std::vector<Row>& rows) { return stored_type(rows).name; }

/// The tier of the server whose rows these are. Any other rows give 0.
inline Tier stored_server_tier(const std::vector<Row>& rows) {
  const auto header = std::ranges::find(rows, detail::row_key(detail::RowKind::header), &Row::key);
  if (header == rows.end()) return 0;
  InputArchive archive(detail::HostRows::body(*header));
  archive.read<Id>();
  const auto tier = archive.read<Tier>();
  return tier < client_tier ? tier : 0;
}

template <HandoffMonoid M>
struct RestoredStore : Restored<M> {
  Peer old;  ///< the node that was backed up, which its peers should now forget
};

/// The rows of a new data file, from those of a backup. See restore().
template <HandoffMonoid M>
RestoredStore<M> restore_store(const M& monoid, std::vector<Row> backup, const Id& new_id) {
  const std::uint64_t fingerprint = handoff::fingerprint(monoid);
  const std::string type_name = stored_type_name(backup);
  const std::string signature = handoff::signature(monoid);
  const detail::HostRows old(backup, fingerprint, signature, signature);
  if (old.peers().contains(new_id)) {
    throw std::invalid_argument("a restore needs a new id, and " + new_id.quoted() +
                                " is a peer's");
  }
  std::vector<Peer> peers;
  for (const auto& [id, tier] : old.peers()) peers.push_back({id, tier});
  RestoredStore<M> result{restore(monoid, backup, new_id), {}};
  std::erase_if(backup,
                [](const Row& row) { return row.key != detail::row_key(detail::RowKind::header); });
  const auto header = detail::DurableState<M>::from_rows(monoid, backup);
  result.old = {header.state.id, header.state.tier};
  if (!old.history().empty()) result.rows.push_back(old.history_row());
  std::vector<Row> none;
  detail::HostRows fresh(none, fingerprint, type_name, signature);
  fresh.known() = old.known();
  fresh.known().restored_from(result.old.id);
  fresh.complete(result.rows, peers, new_id);
  return result;
}

}  // namespace handoff

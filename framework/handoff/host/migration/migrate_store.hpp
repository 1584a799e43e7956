#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <handoff/host/migration/plan.hpp>
#include <handoff/host/migration/transcoder.hpp>
#include <handoff/host/scrub_slice.hpp>
#include <handoff/host/store_opening.hpp>
#include <iterator>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff::detail {

/// Migrates one store's rows, in memory.
class RowMigration {
 public:
  /// Decides what to do, or throws. `old_type` may be null if the store has the new type.
  RowMigration(std::vector<Row> rows, std::string_view watermark, const Layout* old_type,
               const Layout& new_type, const MigrateOptions& options)
      : rows_(std::move(rows)),
        type_name_(options.type_name.empty() ? new_type.signature : options.type_name),
        fingerprint_(siphash13({}, new_type.signature)) {
    if (rows_.empty()) throw StoreError("it is empty");
    const std::uint64_t present = Envelope::open(rows_.front().value).fingerprint;
    const StoredType stored = stored_type(rows_);
    std::vector<Row> copy = rows_;
    const HostRows host(copy, present, stored.name, stored.signature);
    host.check_watermark(watermark);
    history_ = History::from_bytes(host.history());
    report_.old_type = report_.new_type = present == fingerprint_ ? new_type.signature  //
                                                                  : stored.signature;
    if (old_type == nullptr) {
      require(present == fingerprint_, "the old type must be given");
      return;
    }
    if (old_type->signature == new_type.signature) {
      require(options.rename.empty() && options.drop.empty() && options.into.empty(),
              "the old and the new type are the same, so clients and servers could not tell "
              "which they meet: choose another name for a field");
    }
    MigrationPlan plan(*old_type, new_type, options);
    if (present != fingerprint_ && present == siphash13({}, old_type->signature)) {
      plan.extend(history_, stored.name, type_name_);
      prepare(*old_type, new_type, plan.steps());
      if (plan.gives_a_step()) check_times_at_ = options.now;
    } else if (!was_made(plan) && present != fingerprint_) {
      throw MonoidMismatch("wrong type: the store has " + printable(stored.name) + ", not " +
                           printable(old_type->signature) +
                           compare_types({stored.name, stored.signature},
                                         {old_type->signature, old_type->signature}));
    }
  }

  [[nodiscard]] const Migration& report() const { return report_; }
  [[nodiscard]] bool is_needed() const { return transcoder_.has_value(); }
  [[nodiscard]] bool has_history() const { return !history_.generations.empty(); }

  /// All rows of the migrated store. Their keys may differ, since paths follow the type.
  template <HandoffMonoid M>
  [[nodiscard]] std::vector<Row> rows(const M& monoid) {
    std::vector<Row> all = transcoded();
    std::vector<Row> of_node = all;
    watermark_ = HostRows(of_node, fingerprint_, type_name_).watermark();
    auto state = DurableState<M>::from_rows(monoid, of_node);
    if (check_times_at_) check_times(state.state, *check_times_at_);
    std::erase_if(all, [](const Row& row) { return is_leaf(row.key); });
    for (Row& row : std::move(state).all_rows()) {
      if (is_leaf(row.key) || is_packed_row(row.key)) all.push_back(std::move(row));
    }
    return all;
  }

  /// The batch that turns the store into `migrated`, which came from rows().
  [[nodiscard]] std::vector<Row> batch(std::vector<Row> migrated) const {
    std::ranges::sort(migrated, {}, &Row::key);
    std::vector<Row> changes;
    for (const Row& row : rows_) {
      if (!std::ranges::binary_search(migrated, row.key, {}, &Row::key)) {
        changes.push_back({row.key, {}});
      }
    }
    std::ranges::move(migrated, std::back_inserter(changes));
    return changes;
  }

  /// For the lock file, after rows().
  [[nodiscard]] const std::string& watermark() const { return watermark_; }

 private:
  static bool is_leaf(std::string_view key) {
    const auto kind = static_cast<RowKind>(key.front());
    return kind == RowKind::own || kind == RowKind::root;
  }

  /// Under a step that its numbers were not made with, a window would lose all its data at a root's
  /// first tick, or every update until the clock reached its head.
  template <HandoffMonoid M>
  void check_times(const State<M>& state, WallTime now) {
    Retiming found{.now = now};
    const auto look_at = [&](Value<M> x) { handoff::retime(state.monoid, x, found); };
    look_at(state.own);
    for (const auto& root : state.roots) look_at(root.second);
    const auto unfit = [](const std::string& fault) {
      return "a window's numbers do not fit its step: " + fault + ". A bucket must be the Unix " +
             "time divided by the step. If only a wrong event is to blame, erase its key first, " +
             "or drop the window's field to start it anew";
    };
    require(found.ahead.empty(), unfit(found.ahead));
    require(found.next_expiry > now - std::chrono::years(10),
            unfit("it has data that would have expired at " + show_time(found.next_expiry)));
    if (!found.expired.empty()) {
      report_.notes.push_back("a root will drop what has expired, as it starts: " + found.expired);
    }
  }

  /// Whether the history has this step. Throws if it has only another between the same types.
  bool was_made(MigrationPlan& plan) const {
    History asked;
    plan.extend(asked, {}, {});
    const Generation& from = asked.generations.front();
    const Generation& to = asked.generations.back();
    const std::vector<Generation>& past = history_.generations;
    bool otherwise = false;
    for (std::size_t next = 1; next < past.size(); ++next) {
      const Generation& before = past[next - 1];
      if (before.signature != from.signature || past[next].signature != to.signature) continue;
      if (past[next].sources_in(before) == to.sources_in(from)) return true;
      otherwise = true;
    }
    require(!otherwise,
            "the file was migrated between these types, but with other renames or drops");
    return false;
  }

  void prepare(const Layout& old_type, const Layout& new_type,
               const std::vector<std::string>& steps) {
    const Generation& to = history_.generations.back();
    const Generation& from = *std::prev(history_.generations.end(), 2);
    MemberReaders readers;
    readers.add(old_type);
    if (readers.missing(from.members) != nullptr) {
      throw MonoidMismatch("the old type has the file's signature, but is made of other parts");
    }
    readers.add(new_type);
    transcoder_.emplace(from.members, to.members, readers);
    report_ = {from.signature, to.signature, steps, {}};
    if (!from.can_read(to)) {
      report_.notes.emplace_back(
          "clients of the old type will be counted, but their reads will time out, as it is not "
          "monotone");
    }
  }

  /// Each leaf has a row of its own, under its old path.
  [[nodiscard]] std::vector<Row> transcoded() const {
    const Generation& from = *std::prev(history_.generations.end(), 2);
    std::vector<Row> all;
    all.reserve(rows_.size() + 2);
    PackedRows blocks;
    for (const Row& row : rows_) {
      if (row.key.empty() || Envelope::open(row.value).fingerprint != from.fingerprint()) {
        throw DecodeError("damaged rows: they are of several types");
      }
      if (row.key == HostRows::history_key || row.key == HostRows::scrub_key) continue;
      InputArchive body(HostRows::body(row));
      if (is_packed_row(row.key)) {
        blocks.load_row(body, RowKey(row.key));
      } else {
        all.push_back(stamped(row.key, body_of(row.key, body)));
      }
    }
    std::move(blocks).unpack([&](const std::string& key, const std::string& leaf) {
      InputArchive body(leaf);
      all.push_back(stamped(key, body_of(key, body)));
    });
    // So that the next start clears the old rows' bytes, if this process does not live to.
    all.push_back(stamped(std::string(HostRows::scrub_key), {}));
    std::string history;
    OutputArchive archive(history);
    archive(history_.to_bytes());
    all.push_back(stamped(std::string(HostRows::history_key), history));
    return all;
  }

  /// A row that holds no value is copied unread, whatever its kind.
  [[nodiscard]] std::string body_of(const std::string& key, InputArchive& in) const {
    std::string body;
    OutputArchive out(body);
    if (key == HostRows::about_key) {
      in.read<std::string>();
      out(type_name_, in.read<Id>(), report_.new_type);
      if (in.remaining() > 0) in.read<std::string>();
    } else if (key == HostRows::commits_key) {
      out(in.read<std::uint64_t>() + 1);
    } else if (const bool token = static_cast<RowKind>(key.front()) == RowKind::token;
               transcoder_ && (token || is_leaf(key) || key == row_key(RowKind::doubt))) {
      if (token) out(in.read<Clocks>());
      (*transcoder_)(in, body);
    }
    return body.append(in.raw(in.remaining()));
  }

  [[nodiscard]] Row stamped(const std::string& key, std::string_view body) const {
    return {key, Envelope::wrap(Kind::row, fingerprint_, [&](OutputArchive& archive) {
              archive.fixed(crc32(key), checksum_bytes);
              archive.raw(body);
            })};
  }

  std::vector<Row> rows_;
  std::string type_name_;
  std::uint64_t fingerprint_;
  History history_;
  Migration report_;
  std::optional<Transcoder> transcoder_;  // if there is something to do
  std::optional<WallTime> check_times_at_;
  std::string watermark_;
};

/// Commits a batch in one transaction, and then writes the watermark.
using Commit = std::function<void(const std::vector<Row>& batch, const std::string& watermark)>;

/// The whole of a migration. A shell supplies the calls. A dry run takes no lock.
template <HandoffMonoid M>
Migration migrate_store(StoreAccess store, const Commit& commit, const Layout* old_type,
                        const M& monoid, const MigrateOptions& options) {
  SqlAccess& database = *store.database;
  const std::optional<FileAccess::Facts> file = store.files->find("");
  if (!file) throw StoreError("there is no such file");
  if (file->bytes == 0 && !file->is_folder) throw StoreError("it is empty");
  std::pair<std::vector<Row>, std::string> opened;
  if (options.dry_run) {
    database.connect();
    opened.first = read_store(database, false);
  } else {
    opened = open_store(*store.files, database);
  }
  RowMigration migration(std::move(opened.first), opened.second, old_type,
                         handoff::layout_of(monoid), options);
  if (migration.is_needed()) {
    std::vector<Row> rows = migration.rows(monoid);
    if (options.dry_run) return migration.report();
    if (options.announce) options.announce(migration.report());
    upgrade_store(database);
    commit(migration.batch(std::move(rows)), migration.watermark());
  }
  Migration report = migration.report();
  // Also if there was nothing to do, since an earlier run may have been killed here.
  if (!migration.has_history() || options.dry_run) return report;
  if (const auto fault = scrub_whole_store(database)) {
    report.notes.push_back("old data stays on the disk until the next start: " + fault->cause);
  }
  return report;
}

}  // namespace handoff::detail

#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/node/change_log.hpp>
#include <handoff/node/storage/rows.hpp>
#include <string>
#include <string_view>
#include <tuple>
#include <utility>
#include <vector>

namespace handoff::detail {

/// What has changed in a ledger: the rows to store and, at a root, the leaves that peers lack.
template <HandoffMonoid M>
class Journal {
 public:
  Journal(bool durable, bool root) : durable_(durable), tracks_leaves_(durable || root) {}

  [[nodiscard]] bool durable() const { return durable_; }
  [[nodiscard]] bool tracks_leaves() const { return tracks_leaves_; }

  /// The leaves of `own` and of the root entries, by row key.
  [[nodiscard]] const ChangeLog& leaves() const { return leaves_; }

  /// Starts from a store that has `rows`, and that must come to hold `ledger`.
  void open(const DurableState<M>& ledger, const std::vector<Row>& rows, bool rewrite) {
    if (rows.empty()) return;
    const std::vector<std::string> keys = row_keys(ledger);
    for (const std::string& key : keys) {
      const auto kind = static_cast<RowKind>(key.front());
      if (kind == RowKind::own || kind == RowKind::root) leaves_.touch(key);
    }
    leaves_.mark_swept();
    written_ = leaves_.end();
    if (rewrite) dirty_ = keys;
    for (const Row& row : rows) {
      if (!std::binary_search(keys.begin(), keys.end(), row.key)) dirty_.push_back(row.key);
    }
  }

  template <class... Ids>
  void touch(RowKind kind, const Ids&... ids) {
    if (durable_) mark(row_key(kind, ids...));
  }

  void touch_own(std::string_view path) { leaves_.touch(row_key(RowKind::own).append(path)); }

  void touch_root(const Id& root, std::string_view path) {
    leaves_.touch(row_key(RowKind::root, root).append(path));
  }

  /// `own` has gone into a token.
  void own_emptied() {
    leaves_.since(0, [this](const std::string& key) { mark(key); });
    leaves_.clear();
    written_ = leaves_.end();
  }

  void sweep(const State<M>& state) {
    leaves_.sweep([&](const std::string& key) {
      const bool gone = !stored_leaf(state, RowKey(key));
      if (gone && durable_) mark(key);
      return gone;
    });
  }

  [[nodiscard]] bool changed(const DurableState<M>& ledger) const {
    return durable_ && (!dirty_.empty() || written_ != leaves_.end() || header_ != header(ledger));
  }

  /// The rows that changed since the last call, by ascending key. If it throws, they stay changed.
  std::vector<Row> take_rows(const DurableState<M>& ledger) {
    std::vector<Row> rows;
    if (!changed(ledger)) return rows;
    if (header_ != header(ledger)) dirty_.push_back(row_key(RowKind::header));
    leaves_.since(written_, [this](const std::string& key) { dirty_.push_back(key); });
    deduplicate();
    rows.reserve(dirty_.size());
    for (const std::string& key : dirty_) rows.push_back(make_row(ledger, key));
    dirty_ = decltype(dirty_)();
    distinct_ = 0;
    written_ = leaves_.end();
    header_ = header(ledger);
    return rows;
  }

  template <class Archive>
  void save(Archive& archive) const {
    archive(dirty_, leaves_, durable_ ? written_ : 0, header_);
  }

 private:
  using Header = std::tuple<std::uint64_t, std::uint64_t, Phase, std::uint64_t, std::uint64_t>;

  static Header header(const DurableState<M>& ledger) {
    return {ledger.boot, ledger.epoch, ledger.phase, ledger.state.sck, ledger.state.dck};
  }

  void mark(std::string key) {
    constexpr std::size_t slack = 1024;
    dirty_.push_back(std::move(key));
    if (dirty_.size() > (2 * distinct_) + slack) deduplicate();
  }

  void deduplicate() {
    std::sort(dirty_.begin(), dirty_.end());
    dirty_.erase(std::unique(dirty_.begin(), dirty_.end()), dirty_.end());
    distinct_ = dirty_.size();
  }

  bool durable_;
  bool tracks_leaves_;
  std::vector<std::string> dirty_;
  std::size_t distinct_ = 0;
  ChangeLog leaves_;
  std::uint64_t written_ = 0;  // rows were taken up to this position
  Header header_{};
};

}  // namespace handoff::detail

#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <handoff/node/change_log.hpp>
#include <handoff/node/storage/row.hpp>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff::detail {

/// The keys of the rows that have changed since the last batch. Leaves of values are kept in a log
/// instead of a list, because a root also needs to know which of them each other root lacks.
class DirtyRows {
 public:
  /// The header's numbers. They change in many places, so they are compared and never touched.
  using Header = std::array<std::uint64_t, 5>;

  DirtyRows(bool durable, bool root) : durable_(durable), tracks_leaves_(durable || root) {}

  [[nodiscard]] bool tracks_leaves() const { return tracks_leaves_; }

  /// The leaves of `own` and of the root entries, by row key.
  [[nodiscard]] const ChangeLog& leaves() const { return leaves_; }

  /// Starts from a store that has `rows`, and that must come to have exactly the sorted `keys`.
  void open(const std::vector<std::string>& keys, const std::vector<Row>& rows, bool rewrite_all) {
    for (const std::string& key : keys) {
      const auto kind = static_cast<RowKind>(key.front());
      if (kind == RowKind::own || kind == RowKind::root) leaves_.touch(key);
    }
    leaves_.mark_swept();
    written_ = leaves_.end();
    if (rewrite_all) keys_ = keys;
    for (const Row& row : rows) {
      if (!std::binary_search(keys.begin(), keys.end(), row.key)) keys_.push_back(row.key);
    }
  }

  template <class... Ids>
  void touch(RowKind kind, const Ids&... ids) {
    if (durable_) add(row_key(kind, ids...));
  }

  void touch_parked(std::uint64_t block) {
    if (durable_) add(parked_row_key(block));
  }

  void touch_waived(std::uint64_t block) {
    if (durable_) add(numbered_row_key(RowKind::waived, block));
  }

  void touch_erasure(std::uint64_t id) {
    if (durable_) add(numbered_row_key(RowKind::erasure, id));
  }

  void touch_own(std::string_view path) { leaves_.touch(row_key(RowKind::own).append(path)); }

  void touch_root(const Id& root, std::string_view path) {
    leaves_.touch(row_key(RowKind::root, root).append(path));
  }

  /// The leaf under this key has expired, which is no change that a peer needs.
  void touch_vanished(const std::string& key) { add(key); }

  /// `own` has gone into a token, so the rows of all its leaves must be deleted.
  void own_emptied() {
    leaves_.since(0, [this](const std::string& key) { add(key); });
    leaves_.clear();
    written_ = leaves_.end();
  }

  /// Now and then, deletes the rows of leaves that vanished by themselves. See ChangeLog::sweep.
  void sweep(const auto& is_gone, bool at_once = false) {
    const auto delete_if_gone = [&](const std::string& key) {
      const bool gone = is_gone(key);
      if (gone && durable_) add(key);
      return gone;
    };
    leaves_.sweep(delete_if_gone, at_once);
  }

  [[nodiscard]] bool any(const Header& header) const {
    return durable_ && (!keys_.empty() || written_ != leaves_.end() || header_ != header);
  }

  /// Gives `make_row(key)` for each dirty key, in ascending order. If it throws, they stay dirty.
  std::vector<Row> take(const Header& header, const auto& make_row) {
    std::vector<Row> rows;
    if (!any(header)) return rows;
    if (header_ != header) keys_.push_back(row_key(RowKind::header));
    leaves_.since(written_, [this](const std::string& key) { keys_.push_back(key); });
    deduplicate();
    rows.reserve(keys_.size());
    for (const std::string& key : keys_) rows.push_back(make_row(key));
    keys_ = decltype(keys_)();
    distinct_ = 0;
    written_ = leaves_.end();
    header_ = header;
    return rows;
  }

  void save(auto& archive) const { archive(keys_, leaves_, durable_ ? written_ : 0, header_); }

 private:
  void add(std::string key) {
    constexpr std::size_t slack = 1024;
    keys_.push_back(std::move(key));
    if (keys_.size() > (2 * distinct_) + slack) deduplicate();
  }

  void deduplicate() {
    std::sort(keys_.begin(), keys_.end());
    keys_.erase(std::unique(keys_.begin(), keys_.end()), keys_.end());
    distinct_ = keys_.size();
  }

  bool durable_;
  bool tracks_leaves_;
  std::vector<std::string> keys_;  // may have repeats
  std::size_t distinct_ = 0;       // how many were left by the last deduplicate()
  ChangeLog leaves_;
  std::uint64_t written_ = 0;  // the position in leaves_ at the last batch
  Header header_{};            // as of the last batch
};

}  // namespace handoff::detail

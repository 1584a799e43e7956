#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <handoff/core/table.hpp>
#include <handoff/node/storage/row.hpp>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff::detail {

/// The keys of the rows that have changed since the last batch. A LeafStore keeps its own account.
class DirtyRows {
 public:
  /// The header's numbers. They change in many places, so they are compared and never touched.
  using Header = std::array<std::uint64_t, 5>;

  explicit DirtyRows(bool durable) : durable_(durable) {}

  [[nodiscard]] bool durable() const { return durable_; }

  /// While it is blank, batches come as ever, but the rows named here are left unmade.
  void blank(bool is_blank) { blank_ = is_blank; }

  template <class... Ids>
  void touch(RowKind kind, const Ids&... ids) {
    touched_ = true;
    if (durable_ && !blank_) add_key_of(kind, ids...);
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

  void touch_key(std::string key) {
    if (durable_) add(std::move(key));
  }

  [[nodiscard]] bool any(const Header& header) const {
    return durable_ && (touched_ || !keys_.empty() || header_ != header);
  }

  /// Gives `make_row(key)` for each dirty key, in ascending order. If it throws, they stay dirty.
  std::vector<Row> take(const Header& header, const auto& make_row) {
    std::vector<Row> rows;
    if (!any(header)) return rows;
    if (blank_) {
      rows = std::vector<Row>(1);
      rows.front().key += static_cast<char>(RowKind::header);
    } else {
      if (header_ != header) keys_.push_back(row_key(RowKind::header));
      deduplicate();
      rows.reserve(keys_.size());
      for (const std::string& key : keys_) rows.push_back(make_row(key));
    }
    touched_ = false;
    keys_ = decltype(keys_)();
    distinct_ = 0;
    header_ = header;
    return rows;
  }

  void save(auto& archive) const { archive(keys_, header_); }

 private:
  template <class... Ids>
  [[gnu::noinline]] void add_key_of(RowKind kind, const Ids&... ids) {
    add(row_key(kind, ids...));
  }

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
  bool blank_ = false;
  bool touched_ = false;
  std::vector<std::string> keys_;  // may have repeats
  std::size_t distinct_ = 0;       // how many were left by the last deduplicate()
  Header header_{};                // as of the last batch
};

}  // namespace handoff::detail

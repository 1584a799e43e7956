#pragma once

#include <cstddef>
#include <cstdint>
#include <handoff/codec/envelope.hpp>
#include <handoff/core/table.hpp>
#include <handoff/node/packed/passes.hpp>
#include <handoff/node/packed/selector.hpp>
#include <handoff/node/storage/row.hpp>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

// The rows of a LeafStore: one for each block, and an index.

namespace handoff::detail {

struct BlockIndex {
  std::uint64_t blocks = 0;
  std::uint64_t end = 0;  // the log ends here, or at the last change in a block
  std::vector<Id> roots;
  PathLayout layout;
  std::map<std::uint64_t, std::uint64_t> ends;  // of a root's log, at the end of its latest starts

  /// A store with nothing in it, and no past, needs no row.
  [[nodiscard]] bool is_blank() const { return blocks == 0 && end == 0; }

  void close_start(std::uint64_t boot, std::uint64_t reached) {
    constexpr std::size_t max_starts = 16;
    ends[boot] = reached;
    while (ends.size() > max_starts) ends.erase(ends.begin());
  }

  /// What still holds of a cursor from an earlier start. One that is beyond where that start ended
  /// is from a future that was rolled back.
  [[nodiscard]] std::optional<Cursor> carry_over(std::uint64_t boot, const Cursor& cursor) const {
    const std::uint64_t* reached = lookup(ends, boot);
    if (reached == nullptr || !cursor.is_within(*reached)) return std::nullopt;
    return Cursor{.seen = cursor.seen};
  }

  friend bool operator==(const BlockIndex&, const BlockIndex&) = default;

  void serialize(auto& archive) { archive(blocks, end, roots, layout, ends); }
};

inline bool is_packed_row(std::string_view key) {
  return key.starts_with(static_cast<char>(RowKind::block)) || key == row_key(RowKind::index);
}

/// Gathers those rows, in any order. The bytes that it reads must outlive it.
class PackedRows {
 public:
  void load_row(InputArchive& archive, const RowKey& key) {
    if (key.kind == RowKind::block) {
      blocks_.emplace_back(key.number(), archive.raw(archive.remaining()));
      return;
    }
    if (!key.path.empty()) InputArchive::fail("a row's key does not fit the rest of the store");
    archive(index_.emplace());
  }

  [[nodiscard]] bool empty() const { return !index_ && blocks_.empty(); }

  /// Throws DecodeError unless they are whole.
  [[nodiscard]] std::pair<LeafStore, BlockIndex> finish() && {
    if (!index_ || index_->blocks != blocks_.size()) {
      throw DecodeError("damaged rows: some blocks of leaves, or their index, are missing");
    }
    std::vector<Id> roots = index_->roots;
    std::ranges::sort(roots);
    std::ranges::sort(blocks_, {}, [](const auto& block) { return block.first; });
    const auto same = [](const auto& a, const auto& b) { return a.first == b.first; };
    if (std::ranges::adjacent_find(roots) != roots.end() ||
        std::ranges::adjacent_find(blocks_, same) != blocks_.end()) {
      throw DecodeError("damaged rows: a root or a block comes twice");
    }
    LeafStore store = LeafStore::restore(blocks_, index_->end, 1 + roots.size());
    return {std::move(store), *std::move(index_)};
  }

  /// Calls `visit(key, bytes)` on each leaf, as if it had a row of its own.
  void unpack(const auto& visit) && {
    if (empty()) return;
    const auto whole = std::move(*this).finish();
    for (LeafStore::Scan scan = whole.first.scan(); scan; scan.next()) {
      scan->for_each_cell([&](const Cell& cell) {
        const std::string owner = cell.column == 0
                                      ? row_key(RowKind::own)
                                      : row_key(RowKind::root, whole.second.roots[cell.column - 1]);
        visit(owner + scan->path(), unpack_leaf(cell.packed, scan->path()));
      });
    }
  }

 private:
  std::vector<std::pair<std::uint64_t, std::string_view>> blocks_;
  std::optional<BlockIndex> index_;
};

}  // namespace handoff::detail

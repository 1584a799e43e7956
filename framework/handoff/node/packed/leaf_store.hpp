#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/node/packed/block.hpp>
#include <iterator>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff::detail {

/// Sets a cell or, with no bytes, removes it.
struct Edit {
  std::string path;
  std::uint64_t column = 0;
  std::string packed;
};

/// The paths from one on, and before another if there is one.
struct PathRange {
  std::string from;
  std::optional<std::string> to;

  static PathRange only(const std::string& path) { return {path, path + '\0'}; }

  static PathRange under(const std::string& prefix) {
    const std::size_t last = prefix.find_last_not_of('\xff');
    if (last == std::string::npos) return {prefix, std::nullopt};
    std::string to = prefix.substr(0, last + 1);
    to.back() = static_cast<char>(static_cast<unsigned char>(to.back()) + 1);
    return {prefix, std::move(to)};
  }

  [[nodiscard]] bool ends_by(std::string_view path) const { return to && *to <= path; }
};

/// The work of handling a leaf, in bytes beyond its own. See Tuning::slice_bytes.
inline constexpr std::size_t leaf_work = 128;

/// An ordered map from paths to cells of bytes, which is also a log: each write has a position, and
/// a scan can pass over all that has not changed since one. A path's text is kept once, however
/// many cells it has, and shares its start with the path before it.
class LeafStore {
  struct Block {
    std::uint64_t number = 0;  // names its row
    std::string first;         // its first path
    std::string bytes;
    std::uint64_t latest = 0;  // at least the position of its last change
    bool dirty = true;
    bool stored = false;
  };

  /// Blocks are kept in groups, so that neither an insertion nor a scan has to touch them all.
  struct Group {
    std::vector<Block> blocks;
    std::uint64_t latest = 0;
    bool dirty = true;
  };

  struct Spot {
    std::size_t group = 0;
    std::size_t block = 0;
  };

 public:
  struct Column {
    std::size_t cells = 0;
    std::uint64_t latest = 0;
  };

  /// Goes through the entries that changed after a position, in order. A change to the store ends
  /// its life.
  class Scan {
   public:
    Scan(const LeafStore& store, std::string_view from, std::uint64_t since)
        : store_(&store), since_(since) {
      if (since < store.end_ && !store.empty()) jump(from);
    }

    explicit operator bool() const { return valid_; }
    const BlockReader& operator*() const { return entry_; }
    const BlockReader* operator->() const { return &entry_; }

    void next() { advance({}); }

    /// Goes forward to the first entry from `path` on, unless it is there already.
    void seek(std::string_view path) {
      if (!valid_ || path <= entry_.path()) return;
      const Block* following = store_->after(spot_);
      if (following == nullptr || path < following->first) {
        advance(path);
      } else {
        jump(path);
      }
    }

    void pass(const PathRange& range) {
      if (range.to) seek(*range.to);
      valid_ = valid_ && range.to.has_value();
    }

    /// Seeks, and tells whether there is an entry at exactly that path.
    bool find(std::string_view path) {
      seek(path);
      return valid_ && entry_.path() == path;
    }

   private:
    void jump(std::string_view path) {
      spot_ = store_->locate(path);
      if (enter()) advance(path);
    }

    void advance(std::string_view from) {
      do {
        while (entry_.next()) {
          if (entry_.path() >= from && (since_ == 0 || entry_.changed() > since_)) return;
        }
        ++spot_.block;
      } while (enter());
    }

    /// Opens the first block from spot_ on that has changed.
    bool enter() {
      valid_ = false;
      for (; spot_.group < store_->groups_.size(); spot_ = {spot_.group + 1, 0}) {
        const Group& group = store_->groups_[spot_.group];
        for (; group.latest > since_ && spot_.block < group.blocks.size(); ++spot_.block) {
          if (group.blocks[spot_.block].latest <= since_) continue;
          entry_ = BlockReader(group.blocks[spot_.block].bytes);
          valid_ = true;
          return true;
        }
      }
      return false;
    }

    const LeafStore* store_;
    std::uint64_t since_;
    Spot spot_;
    BlockReader entry_;
    bool valid_ = false;
  };

  /// Two blocks of this size fit a page of SQLite. A larger entry has a block to itself.
  static constexpr std::size_t max_block_bytes = 1900;

  [[nodiscard]] Scan scan(std::string_view from = {}, std::uint64_t since = 0) const {
    return {*this, from, since};
  }

  /// The position of the latest write. The first is 1.
  [[nodiscard]] std::uint64_t end() const { return end_; }
  /// Where the log ended at the last removal, which may have taken the last change with it.
  [[nodiscard]] std::uint64_t last_removal() const { return last_removal_; }
  [[nodiscard]] bool empty() const { return groups_.empty(); }
  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] std::size_t bytes() const { return bytes_; }
  [[nodiscard]] std::size_t blocks() const { return blocks_; }
  [[nodiscard]] std::size_t work() const { return bytes_ + (size_ * leaf_work); }
  [[nodiscard]] const std::vector<Column>& columns() const { return columns_; }

  /// `edits` are in order of path and column, with no repeats. A cell that gets the bytes which it
  /// has is no change, unless `forced`; nor is a removal. Returns how many cells it removed.
  std::size_t write(std::span<const Edit> edits, bool forced = false) {
    Writing writing{.position = end_ + 1, .forced = forced};
    while (!edits.empty()) {
      if (empty()) groups_.emplace_back().blocks.push_back(new_block());
      const Spot spot = locate(edits.front().path);
      const Block* following = after(spot);
      const auto here = [&](const Edit& edit) { return edit.path < following->first; };
      const auto stop =
          following == nullptr ? edits.end() : std::ranges::partition_point(edits, here);
      rewrite(spot, {edits.begin(), stop}, writing);
      edits = {stop, edits.end()};
    }
    return writing.removed;
  }

  /// Removes the entries in these ranges, which are in order.
  void erase(std::span<const PathRange> ranges) {
    while (!ranges.empty()) {
      const Scan first = scan(ranges.front().from);
      if (!first) return;
      if (ranges.front().ends_by(first->path())) {
        ranges = ranges.subspan(1);
        continue;
      }
      const Spot spot = locate(first->path());
      BlockWriter out;
      for (BlockReader in(at(spot).bytes); in.next();) {
        while (!ranges.empty() && ranges.front().ends_by(in.path())) ranges = ranges.subspan(1);
        if (ranges.empty() || in.path() < ranges.front().from) {
          out.add(in);
        } else {
          --size_;
          in.for_each_cell([this](const Cell& cell) { --columns_[cell.column].cells; });
        }
      }
      replace(spot, std::move(out.bytes()), /*shrunk=*/true);
    }
  }

  /// Positions are not used again.
  void clear() {
    for (const Group& group : groups_) {
      for (const Block& block : group.blocks) note_removal(block);
    }
    groups_ = decltype(groups_)();
    columns_.clear();
    size_ = bytes_ = blocks_ = 0;
    next_number_ = 0;
    last_removal_ = end_;
  }

  [[nodiscard]] bool has_changes() const {
    return !removed_.empty() || std::ranges::any_of(groups_, &Group::dirty);
  }

  /// Calls `visit(number, bytes)` on each block that has changed since the last call, by number.
  /// One that is gone has no bytes.
  void take_changes(const auto& visit) {
    std::vector<std::pair<std::uint64_t, std::string_view>> changes;
    for (Group& group : groups_) {
      if (!std::exchange(group.dirty, false)) continue;
      for (Block& block : group.blocks) {
        if (std::exchange(block.dirty, false)) changes.emplace_back(block.number, block.bytes);
        block.stored = true;
      }
    }
    for (const std::uint64_t number : std::exchange(removed_, {})) changes.emplace_back(number, "");
    std::ranges::stable_sort(changes, {}, [](const auto& change) { return change.first; });
    for (std::size_t n = 0; n < changes.size(); ++n) {
      // A number may have been used again since its removal.
      if (n == 0 || changes[n].first != changes[n - 1].first) {
        visit(changes[n].first, changes[n].second);
      }
    }
  }

  /// From what take_changes() gave, in any order. The log ends at `end` or later. Throws
  /// DecodeError unless the blocks are well formed, disjoint, and within `columns`.
  static LeafStore restore(std::span<const std::pair<std::uint64_t, std::string_view>> stored,
                           std::uint64_t end, std::size_t columns) {
    LeafStore store;
    store.end_ = store.last_removal_ = end;
    store.columns_.resize(columns);
    std::vector<std::pair<Block, std::string>> blocks;  // each with its last path
    blocks.reserve(stored.size());
    for (const auto& [number, bytes] : stored) {
      auto& [block, last] = blocks.emplace_back();
      block = {.number = number, .first = {}, .bytes = std::string(bytes), .dirty = false};
      block.stored = true;
      last = store.admit(block);
    }
    std::ranges::sort(blocks, {}, [](const auto& it) { return std::string_view(it.first.first); });
    for (std::size_t n = 0; n < blocks.size(); ++n) {
      Block& block = blocks[n].first;
      if (n > 0 && blocks[n - 1].second >= block.first) ByteReader::fail("blocks overlap");
      if (n % (max_group / 2) == 0) store.groups_.emplace_back().dirty = false;
      Group& group = store.groups_.back();
      group.latest = std::max(group.latest, block.latest);
      group.blocks.push_back(std::move(block));
    }
    return store;
  }

  void save(auto& archive) const {
    archive(end_, blocks_, removed_);
    for (const Group& group : groups_) {
      for (const Block& block : group.blocks) archive(block.number, block.bytes);
    }
  }

 private:
  static constexpr std::size_t max_group = 256;
  static constexpr std::uint64_t max_position = std::uint64_t{1} << 62U;

  struct Writing {
    std::uint64_t position = 0;
    bool forced = false;
    std::size_t removed = 0;
  };

  Block& at(Spot spot) { return groups_[spot.group].blocks[spot.block]; }

  [[nodiscard]] const Block* after(Spot spot) const {
    const std::vector<Block>& blocks = groups_[spot.group].blocks;
    if (spot.block + 1 < blocks.size()) return &blocks[spot.block + 1];
    return spot.group + 1 < groups_.size() ? &groups_[spot.group + 1].blocks.front() : nullptr;
  }

  /// The block in which `path` belongs. The store must not be empty.
  [[nodiscard]] Spot locate(std::string_view path) const {
    const auto last_from = [&](const auto& items, const auto& first_of) {
      const auto reached = [&](const auto& item) { return first_of(item) <= path; };
      const auto start = std::next(items.begin());
      return static_cast<std::size_t>(std::partition_point(start, items.end(), reached) - start);
    };
    const std::size_t group =
        last_from(groups_, [](const Group& it) -> auto& { return it.blocks.front().first; });
    return {group,
            last_from(groups_[group].blocks, [](const Block& it) -> auto& { return it.first; })};
  }

  Block new_block() {
    ++blocks_;
    return {.number = next_number_++, .first = {}, .bytes = {}};
  }

  void note_removal(const Block& block) {
    if (block.stored) removed_.push_back(block.number);
  }

  void rewrite(Spot spot, std::span<const Edit> edits, Writing& writing) {
    const std::size_t removed = writing.removed;
    bool raised = false;
    BlockReader in(at(spot).bytes);
    BlockWriter out;
    out.bytes().reserve(at(spot).bytes.size());
    std::string body;
    bool more = in.next();
    while (!edits.empty()) {
      const std::string& path = edits.front().path;
      if (more && in.path() < path) {
        out.add_before(in, path);
        more = in.next();
      }
      const bool known = more && in.path() == path;
      const std::uint64_t birth = known ? in.birth() : writing.position;
      const auto is_due = [&] { return !edits.empty() && edits.front().path == path; };
      const auto apply = [&](const Cell* old) {
        raised |= edit_cell(edits.front(), old, birth, body, writing);
        edits = edits.subspan(1);
      };
      body.clear();
      if (known) {
        in.for_each_cell([&](const Cell& cell) {
          while (is_due() && edits.front().column < cell.column) apply(nullptr);
          if (is_due() && edits.front().column == cell.column) {
            apply(&cell);
          } else {
            append_cell(body, birth, cell);
          }
        });
        more = in.next();
        --size_;
      }
      while (is_due()) apply(nullptr);
      if (body.empty()) continue;
      out.add(path, birth, body);
      ++size_;
    }
    if (more) out.add_rest(in);
    if (raised) groups_[spot.group].latest = at(spot).latest = end_ = writing.position;
    if (raised || writing.removed > removed || out.bytes().empty()) {
      replace(spot, std::move(out.bytes()), writing.removed > removed);
    }
  }

  /// Appends what is left of the cell. True if that is a change.
  bool edit_cell(const Edit& edit, const Cell* old, std::uint64_t birth, std::string& body,
                 Writing& writing) {
    if (edit.column >= columns_.size()) columns_.resize(edit.column + 1);
    Column& column = columns_[edit.column];
    if (edit.packed.empty()) {
      if (old != nullptr) {
        --column.cells;
        ++writing.removed;
      }
      return false;
    }
    if (old != nullptr && old->packed == edit.packed && !writing.forced) {
      append_cell(body, birth, *old);
      return false;
    }
    if (old == nullptr) ++column.cells;
    column.latest = writing.position;
    append_cell(body, birth, {edit.column, writing.position, edit.packed});
    return true;
  }

  /// Gives a block new content, and then splits it, joins it with the next or removes it.
  void replace(Spot spot, std::string bytes, bool shrunk) {
    Group& group = groups_[spot.group];
    std::vector<Block>& blocks = group.blocks;
    const auto place = blocks.begin() + static_cast<std::ptrdiff_t>(spot.block);
    const auto remove = [&](auto block) {
      note_removal(*block);
      bytes_ -= block->bytes.size();
      --blocks_;
      blocks.erase(block);
    };
    group.dirty = true;
    if (shrunk) last_removal_ = end_;
    if (bytes.empty()) {
      remove(place);
      if (blocks.empty()) groups_.erase(groups_.begin() + static_cast<std::ptrdiff_t>(spot.group));
      if (empty()) next_number_ = 0;
      return;
    }
    if (const auto next = std::next(place);
        shrunk && next != blocks.end() &&
        bytes.size() + next->bytes.size() <= max_block_bytes / 2) {
      bytes += next->bytes;  // its first entry shares nothing, so it may follow any
      place->latest = std::max(place->latest, next->latest);
      remove(next);
    }
    if (bytes.size() <= max_block_bytes) {
      fill(*place, std::move(bytes));
    } else {
      split(spot, bytes);
    }
  }

  void fill(Block& block, std::string bytes) {
    BlockReader entry(bytes);
    entry.next();
    block.first = entry.path();
    bytes_ += bytes.size() - block.bytes.size();
    bytes.shrink_to_fit();
    block.bytes = std::move(bytes);
    block.dirty = true;
  }

  void split(Spot spot, std::string_view bytes) {
    const std::size_t pieces = (bytes.size() / max_block_bytes) + 1;
    std::vector<Block> more;
    BlockWriter out;
    std::uint64_t latest = 0;
    bool first = true;
    const auto close = [&] {
      Block& block = std::exchange(first, false) ? at(spot) : more.emplace_back(new_block());
      block.latest = std::exchange(latest, 0);
      fill(block, std::move(std::exchange(out, {}).bytes()));
    };
    for (BlockReader in(bytes); in.next();) {
      const std::size_t size = out.bytes().size();
      if (size * pieces >= bytes.size() ||
          (size > 0 && size + in.stored_bytes() > max_block_bytes)) {
        close();
      }
      out.add(in);
      latest = std::max(latest, in.changed());
    }
    close();
    std::vector<Block>& blocks = groups_[spot.group].blocks;
    blocks.insert(blocks.begin() + static_cast<std::ptrdiff_t>(spot.block + 1),
                  std::make_move_iterator(more.begin()), std::make_move_iterator(more.end()));
    while (groups_[spot.group].blocks.size() > max_group) split_group(spot.group);
  }

  void split_group(std::size_t index) {
    std::vector<Block>& blocks = groups_[index].blocks;
    const auto tail = blocks.end() - (max_group / 2);
    Group group{{std::make_move_iterator(tail), std::make_move_iterator(blocks.end())}};
    for (const Block& block : group.blocks) group.latest = std::max(group.latest, block.latest);
    blocks.erase(tail, blocks.end());
    if (blocks.size() <= max_group) blocks.shrink_to_fit();
    groups_.insert(groups_.begin() + static_cast<std::ptrdiff_t>(index + 1), std::move(group));
  }

  /// Checks and counts a stored block. Returns its last path.
  std::string admit(Block& block) {
    const auto require = [](bool holds) {
      if (!holds) ByteReader::fail("a block's entries are empty, out of order or out of range");
    };
    require(!block.bytes.empty() && block.number < max_position && end_ < max_position);
    std::string last;
    BlockReader in(block.bytes);
    for (bool first = true; in.next(); first = false) {
      require((first || last < in.path()) && !in.body().empty());
      require(in.birth() > 0 && in.birth() < max_position);
      if (first) block.first = in.path();
      last = in.path();
      std::uint64_t least = 0;
      in.for_each_cell([&](const Cell& cell) {
        require(cell.column >= least && cell.column < columns_.size() && !cell.packed.empty());
        require(cell.changed >= in.birth() && cell.changed < max_position);
        least = cell.column + 1;
        Column& column = columns_[cell.column];
        ++column.cells;
        column.latest = std::max(column.latest, cell.changed);
        block.latest = std::max(block.latest, cell.changed);
      });
      ++size_;
    }
    ++blocks_;
    bytes_ += block.bytes.size();
    end_ = std::max(end_, block.latest);
    next_number_ = std::max(next_number_, block.number + 1);
    return last;
  }

  std::vector<Group> groups_;  // none is empty
  std::vector<Column> columns_;
  std::vector<std::uint64_t> removed_;  // the blocks that have a row, and are gone
  std::uint64_t end_ = 0;
  std::uint64_t last_removal_ = 0;
  std::uint64_t next_number_ = 0;
  std::size_t size_ = 0;
  std::size_t bytes_ = 0;
  std::size_t blocks_ = 0;
};

}  // namespace handoff::detail

#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/codec/bytes.hpp>
#include <string>
#include <string_view>

// The bytes of a block: a run of leaves in the order of their paths, the same in memory and on
// disk. docs/formats-node.md has the format.

namespace handoff::detail {

/// What one value holds at a path. Each of the values that share a store has a *column*.
struct Cell {
  std::uint64_t column = 0;
  std::uint64_t changed = 0;  // the log's position at its last change
  std::string_view packed;    // see pack_leaf()
};

inline std::size_t common_prefix(std::string_view a, std::string_view b) {
  return static_cast<std::size_t>(std::mismatch(a.begin(), a.end(), b.begin(), b.end()).first -
                                  a.begin());
}

/// Goes through a block's entries. It starts before the first.
class BlockReader {
 public:
  explicit BlockReader(std::string_view bytes = {}) : rest_(bytes) {}

  bool next() {
    const std::size_t before = rest_.remaining();
    if (before == 0) return false;
    const std::uint64_t shared = rest_.varint();
    if (shared > path_.size()) ByteReader::fail("a path shares more than the one before it has");
    path_.resize(static_cast<std::size_t>(shared));
    path_ += rest_.raw(rest_.length());
    birth_ = rest_.varint();
    body_ = rest_.raw(rest_.length());
    stored_bytes_ = before - rest_.remaining();
    return true;
  }

  [[nodiscard]] const std::string& path() const { return path_; }
  /// The log's position when the path came into the store.
  [[nodiscard]] std::uint64_t birth() const { return birth_; }
  /// The bytes of the cells.
  [[nodiscard]] std::string_view body() const { return body_; }

  [[nodiscard]] std::size_t stored_bytes() const { return stored_bytes_; }

  void for_each_cell(const auto& visit) const {
    for (ByteReader cells(body_); cells.remaining() > 0;) {
      const std::uint64_t column = cells.varint();
      const std::uint64_t changed = birth_ + cells.varint();
      visit(Cell{column, changed, cells.raw(cells.length())});
    }
  }

  [[nodiscard]] std::uint64_t changed() const {
    std::uint64_t latest = 0;
    for_each_cell([&](const Cell& cell) { latest = std::max(latest, cell.changed); });
    return latest;
  }

  /// Passes over the further entries that are before `path`, as the present one must be, without
  /// spelling out their paths. Returns their bytes. Until next(), path() is as much of the last
  /// one's as `path` shares.
  std::string_view take_before(std::string_view path) {
    std::size_t matched = common_prefix(path_, path);
    ByteReader first = rest_;
    for (ByteReader entry = rest_; entry.remaining() > 0; rest_ = entry) {
      const auto shared = static_cast<std::size_t>(entry.varint());
      const std::string_view suffix = entry.raw(entry.length());
      if (shared <= matched) {
        if (suffix >= path.substr(shared)) break;
        matched = shared + common_prefix(suffix, path.substr(shared));
      }
      entry.varint();
      entry.raw(entry.length());
    }
    path_ = path.substr(0, matched);
    return first.raw(first.remaining() - rest_.remaining());
  }

  /// The entries after the present one, which are then passed over.
  std::string_view take_rest() { return rest_.raw(rest_.remaining()); }

 private:
  ByteReader rest_;
  std::string path_;
  std::uint64_t birth_ = 0;
  std::string_view body_;
  std::size_t stored_bytes_ = 0;
};

inline void append_cell(std::string& body, std::uint64_t birth, const Cell& cell) {
  ByteWriter out(body);
  out.varint(cell.column);
  out.varint(cell.changed - birth);
  out.varint(cell.packed.size());
  out.raw(cell.packed);
}

/// Makes a block from entries that come in order.
class BlockWriter {
 public:
  void add(std::string_view path, std::uint64_t birth, std::string_view body) {
    const std::size_t shared = common_prefix(last_, path);
    ByteWriter out(bytes_);
    out.varint(shared);
    out.varint(path.size() - shared);
    out.raw(path.substr(shared));
    out.varint(birth);
    out.varint(body.size());
    out.raw(body);
    last_.resize(shared);
    last_ += path.substr(shared);
  }

  void add(const BlockReader& entry) { add(entry.path(), entry.birth(), entry.body()); }

  /// Adds the present entry and those that follow it before `path`. The next one that is added
  /// must not be before `path`.
  void add_before(BlockReader& entries, std::string_view path) {
    add(entries);
    bytes_ += entries.take_before(path);
    last_ = entries.path();
  }

  /// Adds the present entry and all that follow it. Nothing may be added afterwards.
  void add_rest(BlockReader& entries) {
    add(entries);
    bytes_ += entries.take_rest();
  }

  std::string& bytes() { return bytes_; }

 private:
  std::string bytes_;
  std::string last_;
};

/// A leaf's bytes repeat the keys in its path, so those are replaced by references to it. This
/// knows no monoid: it looks for each part of the path that ends in 0xFF, or ends the path.
inline std::string pack_leaf(std::string_view bytes, std::string_view path) {
  constexpr std::size_t anchor_bytes = 4;
  constexpr std::size_t reach = 64;  // how far beyond its place in the path a key is looked for
  constexpr int max_tries = 8;
  std::string packed;
  ByteWriter out(packed);
  for (std::size_t from = 0, end = 0; from < path.size(); from = end + 1) {
    end = std::min(path.find('\xff', from), path.size());
    if (end - from <= anchor_bytes) continue;
    // Not the last byte, which may be a terminator of another kind.
    const std::size_t anchor = end - 1 - anchor_bytes;
    const std::string_view near = bytes.substr(0, end - from + reach);
    std::size_t best_at = 0;
    std::size_t best_offset = 0;
    std::size_t best_size = 0;
    std::size_t hit = near.find(path.substr(anchor, anchor_bytes));
    for (int tries = 0; hit != near.npos && tries < max_tries; ++tries) {
      std::size_t back = 0;
      while (back < std::min(hit, anchor) && bytes[hit - back - 1] == path[anchor - back - 1]) {
        ++back;
      }
      const std::size_t size = back + common_prefix(bytes.substr(hit), path.substr(anchor));
      if (size > best_size) {
        best_at = hit - back;
        best_offset = anchor - back;
        best_size = size;
      }
      hit = near.find(path.substr(anchor, anchor_bytes), hit + 1);
    }
    if (best_size == 0) continue;
    out.varint(best_size);
    out.varint(best_offset);
    out.varint(best_at);
    out.raw(bytes.substr(0, best_at));
    bytes.remove_prefix(best_at + best_size);
  }
  out.varint(0);
  out.raw(bytes);
  return packed;
}

inline std::string unpack_leaf(std::string_view packed, std::string_view path) {
  std::string bytes;
  ByteReader in(packed);
  std::uint64_t references = 0;
  for (std::uint64_t size = in.varint(); size > 0; size = in.varint()) {
    const std::uint64_t offset = in.varint();
    // Each part of a path has one reference at most, which bounds what forged bytes can expand to.
    if (offset > path.size() || size > path.size() - offset || ++references > path.size()) {
      ByteReader::fail("a leaf refers to more than its path has");
    }
    bytes += in.raw(in.length());
    bytes += path.substr(static_cast<std::size_t>(offset), static_cast<std::size_t>(size));
  }
  return bytes.append(in.raw(in.remaining()));
}

}  // namespace handoff::detail

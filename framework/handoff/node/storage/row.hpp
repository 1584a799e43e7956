#pragma once

#include <cstddef>
#include <cstdint>
#include <handoff/codec/archive.hpp>
#include <string>
#include <string_view>

namespace handoff {

/// One entry of a node's store, which maps bytes to bytes. An empty value deletes the key.
struct Row {
  std::string key;
  std::string value;

  friend bool operator==(const Row&, const Row&) = default;
};

namespace detail {

/// A key's first byte. The ids or the leaf's path follow it.
enum class RowKind : char {
  header = 'h',
  own = 'o',        // a value that is not keyed; before version 3, a path
  root = 'r',       // root, and the same
  block = 'b',      // its number
  index = 'i',      // of the blocks
  slot = 's',       // source
  token = 't',      // destination, source
  used = 'u',       // server
  tombstone = 'x',  // client
  notice = 'n',     // server, client
  departed = 'd',   // server
  erasure = 'e',    // its id, or nothing
  parked = 'p',     // the first number of a block
  waived = 'w',     // the same
  shelved = 'f',    // source
  closing = 'c',    // server
  mark = 'm',       // root
  doubt = 'q',
};

template <class... Ids>
std::string row_key(RowKind kind, const Ids&... ids) {
  std::string key(1, static_cast<char>(kind));
  [[maybe_unused]] const auto append = [&](const Id& id) {
    key += static_cast<char>(id.packed() ? 0 : id.bytes().size());
    key += id.bytes();
  };
  (append(ids), ...);
  return key;
}

/// Big-endian, so that a store in the order of its keys adds each new block at the end.
inline std::string numbered_row_key(RowKind kind, std::uint64_t number) {
  std::string key = row_key(kind);
  for (unsigned shift = 64; shift > 0; shift -= 8) key += static_cast<char>(number >> (shift - 8));
  return key;
}

inline std::string parked_row_key(std::uint64_t first) {
  return numbered_row_key(RowKind::parked, first);
}

/// A key, taken apart. `path` points into the key.
struct RowKey {
  RowKind kind;
  Id first;
  Id second;
  std::string_view path;

  explicit RowKey(std::string_view key)
      : kind(static_cast<RowKind>(key.at(0))), path(key.substr(1)) {
    if (kind != RowKind::header && kind != RowKind::erasure && kind != RowKind::own &&
        kind != RowKind::parked && kind != RowKind::waived && kind != RowKind::doubt &&
        kind != RowKind::block && kind != RowKind::index)
      first = take_id();
    if (kind == RowKind::token || kind == RowKind::notice) second = take_id();
  }

  /// What numbered_row_key was given.
  [[nodiscard]] std::uint64_t number() const {
    if (path.size() != sizeof(std::uint64_t)) InputArchive::fail("a row's key has no number");
    std::uint64_t value = 0;
    for (const char byte : path) value = (value << 8U) | static_cast<unsigned char>(byte);
    return value;
  }

 private:
  Id take_id() {
    const std::size_t announced = path.empty() ? 0 : static_cast<unsigned char>(path.front());
    const std::size_t size = announced == 0 ? Id::packed_bytes : announced;
    if (path.size() <= size) InputArchive::fail("a row's key ends inside an id");
    const std::string_view bytes = path.substr(1, size);
    path.remove_prefix(1 + size);
    if (announced == 0) return Id::from_packed(bytes);
    if (!is_utf8(bytes)) InputArchive::fail("an id is not UTF-8");
    return bytes;
  }
};

/// Writes a table's entry for `id`. False if it has none.
bool save_entry(OutputArchive& archive, const auto& table, const Id& id) {
  const auto entry = table.find(id);
  if (entry != table.end()) archive(entry->second);
  return entry != table.end();
}

template <class Enum>
Enum load_enum(InputArchive& archive, Enum last) {
  const auto value = archive.read<Enum>();
  if (value > last) InputArchive::fail("a row has an unknown state");
  return value;
}

}  // namespace detail
}  // namespace handoff

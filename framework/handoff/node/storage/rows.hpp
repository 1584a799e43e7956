#pragma once

#include <algorithm>
#include <cstdint>
#include <handoff/codec/envelope.hpp>
#include <handoff/node/leaves.hpp>
#include <handoff/node/ledger.hpp>
#include <handoff/node/options.hpp>
#include <handoff/replica/state_codec.hpp>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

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
  own = 'o',        // path
  root = 'r',       // root, path
  slot = 's',       // source
  token = 't',      // destination, source
  used = 'u',       // server
  tombstone = 'x',  // client
  notice = 'n',     // server, client
  departed = 'd',   // server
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

struct RowKey {
  RowKind kind;
  Id first;
  Id second;
  std::string_view path;

  explicit RowKey(std::string_view key)
      : kind(static_cast<RowKind>(key.at(0))), path(key.substr(1)) {
    if (kind != RowKind::header && kind != RowKind::own) first = take_id();
    if (kind == RowKind::token || kind == RowKind::notice) second = take_id();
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

/// The value that a leaf's key points into, if it is still there.
template <HandoffMonoid M>
const Value<M>* leaf_owner(const State<M>& state, const RowKey& key) {
  if (key.kind == RowKind::own) return &state.own;
  const auto entry = state.roots.find(key.first);
  return entry == state.roots.end() ? nullptr : &entry->second;
}

template <HandoffMonoid M>
std::optional<Value<M>> stored_leaf(const State<M>& state, const RowKey& key) {
  const Value<M>* owner = leaf_owner(state, key);
  return owner == nullptr ? std::nullopt : leaf_at(state.monoid, *owner, key.path);
}

/// Writes what the ledger has under a key. False if that is nothing.
template <HandoffMonoid M>
bool save_row(OutputArchive& archive, const DurableState<M>& ledger, const RowKey& key) {
  const State<M>& state = ledger.state;
  const auto save_entry = [&](const auto& table) {
    const auto entry = table.find(key.first);
    if (entry != table.end()) archive(entry->second);
    return entry != table.end();
  };
  switch (key.kind) {
    case RowKind::header:
      archive(state.id, state.tier, ledger.boot, ledger.epoch, ledger.phase, state.sck, state.dck);
      return true;
    case RowKind::own:
    case RowKind::root: {
      const auto leaf = stored_leaf(state, key);
      if (leaf) handoff::save_value(state.monoid, archive, *leaf);
      return leaf.has_value();
    }
    case RowKind::token: {
      const auto* token = key.second == state.id ? state.tokens.own_for(key.first)
                                                 : state.tokens.cached_for(key.second, key.first);
      if (token == nullptr) return false;
      archive(token->clocks);
      handoff::save_value(state.monoid, archive, token->value);
      return true;
    }
    case RowKind::slot: return save_entry(state.slots);
    case RowKind::tombstone: return save_entry(ledger.tombstones);
    case RowKind::departed: return save_entry(ledger.departed);
    case RowKind::used: return ledger.used.contains(key.first);
    case RowKind::notice: return ledger.has_notice(key.first, key.second);
  }
  return false;
}

/// The row that brings a store up to date at `key`.
template <HandoffMonoid M>
Row make_row(const DurableState<M>& ledger, std::string key) {
  bool present = false;
  std::string value =
      Envelope::wrap(Kind::row, ledger.state.fingerprint, [&](OutputArchive& archive) {
        archive.fixed(crc32(key), checksum_bytes);
        present = save_row(archive, ledger, RowKey(key));
      });
  return {std::move(key), present ? std::move(value) : std::string()};
}

/// Every key under which the ledger has something.
template <HandoffMonoid M>
std::vector<std::string> row_keys(const DurableState<M>& ledger) {
  const State<M>& state = ledger.state;
  std::vector<std::string> keys{row_key(RowKind::header)};
  const auto add_leaves = [&](const std::string& prefix, const Value<M>& x) {
    for (const std::string& path : leaf_paths(state.monoid, x)) keys.push_back(prefix + path);
  };
  const auto add_entries = [&](RowKind kind, const auto& table) {
    for (const auto& entry : table) keys.push_back(row_key(kind, entry.first));
  };
  add_leaves(row_key(RowKind::own), state.own);
  for (const auto& [root, value] : state.roots) add_leaves(row_key(RowKind::root, root), value);
  add_entries(RowKind::slot, state.slots);
  add_entries(RowKind::tombstone, ledger.tombstones);
  add_entries(RowKind::departed, ledger.departed);
  state.tokens.for_each(
      [&](const auto& token) { keys.push_back(row_key(RowKind::token, token.dst, token.src)); });
  for (const Id& server : ledger.used) keys.push_back(row_key(RowKind::used, server));
  for (const auto& [server, clients] : ledger.notices) {
    for (const Id& client : clients) keys.push_back(row_key(RowKind::notice, server, client));
  }
  std::sort(keys.begin(), keys.end());
  return keys;
}

/// Returns `read(InputArchive&)` on a row whose value is sound and belongs to its key.
template <HandoffMonoid M, class Read>
auto read_row(const Row& row, const M& monoid, std::uint64_t fingerprint, const Read& read) {
  return Envelope::open(row.value).read(Kind::row, monoid, fingerprint, [&](InputArchive& archive) {
    if (archive.fixed(checksum_bytes) != crc32(row.key) || row.key.empty()) {
      throw DecodeError("damaged rows: a value is stored under another key than its own");
    }
    return read(archive);
  });
}

template <class Enum>
Enum load_enum(InputArchive& archive, Enum last) {
  const auto value = archive.read<Enum>();
  if (value > last) InputArchive::fail("a row has an unknown state");
  return value;
}

template <HandoffMonoid M>
void load_row(InputArchive& archive, DurableState<M>& ledger, const RowKey& key) {
  State<M>& state = ledger.state;
  const M& monoid = state.monoid;
  switch (key.kind) {
    case RowKind::own: monoid.join(state.own, handoff::load_value(monoid, archive)); return;
    case RowKind::root:
      if (state.tier != 0 || key.first == state.id) break;
      monoid.join(state.roots.try_emplace(key.first, monoid.zero()).first->second,
                  handoff::load_value(monoid, archive));
      return;
    case RowKind::slot: restore_slot(state, key.first, archive.read<Clocks>()); return;
    case RowKind::token:
      restore_token(state, {key.second, key.first, archive.read<Clocks>(),
                            handoff::load_value(monoid, archive)});
      return;
    case RowKind::tombstone: archive(ledger.tombstones[key.first]); return;
    case RowKind::departed:
      ledger.departed[key.first] = load_enum(archive, Departure::forgotten);
      return;
    case RowKind::used: ledger.used.insert(key.first); return;
    case RowKind::notice: ledger.notices[key.first].insert(key.second); return;
    case RowKind::header: break;
  }
  InputArchive::fail("a row's key does not fit the rest of the store");
}

/// Rows may come in any order. Throws a DecodeError that names the fault.
template <HandoffMonoid M>
DurableState<M> load_rows(const M& monoid, const std::vector<Row>& rows) {
  const std::uint64_t fingerprint = handoff::fingerprint(monoid);
  const auto header = std::find_if(
      rows.begin(), rows.end(), [](const Row& row) { return row.key == row_key(RowKind::header); });
  if (header == rows.end()) throw DecodeError("damaged rows: the header is missing");
  DurableState<M> ledger = read_row(*header, monoid, fingerprint, [&](InputArchive& archive) {
    Id id = archive.read<Id>();
    DurableState<M> fresh(monoid, std::move(id), archive.read<Tier>());
    archive(fresh.boot, fresh.epoch);
    fresh.phase = load_enum(archive, Phase::halted);
    archive(fresh.state.sck, fresh.state.dck);
    return fresh;
  });
  for (const Row& row : rows) {
    if (&row == &*header) continue;
    read_row(row, monoid, fingerprint, [&](InputArchive& archive) {
      load_row(archive, ledger, RowKey(row.key));
      return true;
    });
  }
  return ledger;
}

}  // namespace detail

template <HandoffMonoid M>
struct Restored {
  std::vector<Row> rows;  ///< the whole of a new store
  Value<M> dropped;       ///< was waiting in the backup, and may or may not have been handed off
};

/// The only safe way back from a backup: the same place in the network, under an id never used.
///
/// It never counts twice. It may lose what had not left the old node, and tokens addressed to it.
/// Call Node::forget with the old id on the nodes that were linked to it.
template <HandoffMonoid M>
Restored<M> restore(const M& monoid, const std::vector<Row>& backup, const Id& new_id) {
  detail::DurableState<M> old = detail::load_rows(monoid, backup);
  if (new_id == old.state.id || old.state.roots.contains(new_id) || old.departed.contains(new_id) ||
      old.state.tokens.cached.contains(new_id) || old.state.tokens.own_for(new_id) != nullptr ||
      old.used.contains(new_id) || old.notices.contains(new_id) ||
      old.state.slots.contains(new_id)) {
    throw std::invalid_argument("a restore needs a new id, and " + new_id.quoted() + " was used");
  }
  Restored<M> result{{}, old.state.tier == 0 ? Value<M>(monoid.zero()) : old.state.own};
  const detail::DurableState<M> ledger = detail::successor(std::move(old), new_id);
  for (std::string& key : detail::row_keys(ledger)) {
    result.rows.push_back(detail::make_row(ledger, std::move(key)));
  }
  return result;
}

}  // namespace handoff

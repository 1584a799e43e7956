#pragma once

#include <algorithm>
#include <cstdint>
#include <handoff/node/doubts.hpp>
#include <handoff/node/erasure/erasures.hpp>
#include <handoff/node/forgotten_slots.hpp>
#include <handoff/node/leaves.hpp>
#include <handoff/node/parking.hpp>
#include <handoff/node/retirement.hpp>
#include <handoff/replica/state_codec.hpp>
#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace handoff::detail {

/// The leaf of `own` or of a root's entry that a key names, if it is still there.
template <HandoffMonoid M>
std::optional<Value<M>> stored_leaf(const State<M>& state, const RowKey& key) {
  if (key.kind == RowKind::own) return leaf_at(state.monoid, state.own, key.path);
  const auto entry = state.roots.find(key.first);
  return entry == state.roots.end() ? std::nullopt : leaf_at(state.monoid, entry->second, key.path);
}

/// What outlives a restart, and its rows. `val` and `below` have none: they can be fetched again.
template <HandoffMonoid M>
struct DurableState {
  DurableState(M monoid, Id id, Tier tier) : state(std::move(monoid), std::move(id), tier) {}

  State<M> state;
  Retirement retirement;
  Erasures erasures;
  Parking parking;
  ForgottenSlots forgotten;
  Doubts<Value<M>> doubts;
  std::uint64_t boot = 0;  // how many times the node has started
  DirtyRows dirty{/*durable=*/false, /*root=*/false};

  [[nodiscard]] DirtyRows::Header header() const {
    return {boot, retirement.epoch(), static_cast<std::uint64_t>(retirement.phase()), state.sck,
            state.dck};
  }

  /// Every key under which there is a row, in ascending order.
  [[nodiscard]] std::vector<std::string> row_keys() const {
    std::vector<std::string> keys{row_key(RowKind::header)};
    const auto add_leaves = [&](const std::string& prefix, const Value<M>& x) {
      for (const std::string& path : leaf_paths(state.monoid, x)) keys.push_back(prefix + path);
    };
    add_leaves(row_key(RowKind::own), state.own);
    for (const auto& [root, value] : state.roots) add_leaves(row_key(RowKind::root, root), value);
    for (const auto& [src, clocks] : state.slots) keys.push_back(row_key(RowKind::slot, src));
    for (const auto& block : state.parked.blocks()) keys.push_back(parked_row_key(block.first));
    state.tokens.for_each(
        [&](const auto& token) { keys.push_back(row_key(RowKind::token, token.dst, token.src)); });
    retirement.append_row_keys(keys);
    erasures.append_row_keys(keys);
    forgotten.append_row_keys(keys);
    if (doubts.unreported()) keys.push_back(row_key(RowKind::doubt));
    std::sort(keys.begin(), keys.end());
    return keys;
  }

  /// The row that brings a store up to date at `key`.
  [[nodiscard]] Row row(const std::string& key) const {
    bool present = false;
    const auto write = [&](OutputArchive& archive) {
      archive.fixed(crc32(key), checksum_bytes);
      present = save_row(archive, RowKey(key));
    };
    Row made{key, Envelope::wrap(Kind::row, state.fingerprint, write)};
    if (!present) made.value = std::string();
    return made;
  }

  /// Rows may come in any order. Throws a DecodeError that names the fault.
  static DurableState from_rows(const M& monoid, const std::vector<Row>& rows) {
    const std::uint64_t fingerprint = handoff::fingerprint(monoid);
    const auto read_row = [&](const Row& row, const auto& read) {
      return Envelope::open(row.value).read(Kind::row, monoid, fingerprint, [&](InputArchive& in) {
        if (in.fixed(checksum_bytes) != crc32(row.key) || row.key.empty()) {
          throw DecodeError("damaged rows: a value is stored under another key than its own");
        }
        return read(in);
      });
    };
    const auto first = std::ranges::find(rows, row_key(RowKind::header), &Row::key);
    if (first == rows.end()) throw DecodeError("damaged rows: the header is missing");
    DurableState loaded = read_row(*first, [&](InputArchive& archive) {
      DurableState fresh{monoid, archive.read<Id>(), archive.read<Tier>()};
      archive(fresh.boot);
      fresh.retirement = {archive.read<std::uint64_t>(), load_enum(archive, Phase::halted)};
      archive(fresh.state.sck, fresh.state.dck);
      return fresh;
    });
    for (const Row& row : rows) {
      if (&row == &*first) continue;
      read_row(row, [&](InputArchive& archive) {
        loaded.load_row(archive, RowKey(row.key));
        return true;
      });
    }
    check_parked(loaded.state);
    loaded.forgotten.check(loaded.state.parked);
    return loaded;
  }

 private:
  /// Writes what is held under a key. False if that is nothing.
  bool save_row(OutputArchive& archive, const RowKey& key) const {
    switch (key.kind) {
      case RowKind::header:
        archive(state.id, state.tier, boot, retirement.epoch(), retirement.phase(), state.sck,
                state.dck);
        return true;
      case RowKind::own:
      case RowKind::root: {
        const auto leaf = stored_leaf(state, key);
        if (leaf) handoff::save_value(state.monoid, archive, *leaf);
        return leaf.has_value();
      }
      case RowKind::slot:
        if (!save_entry(archive, state.slots, key.first)) return false;
        if (parking.allows(key.first)) archive(true);
        return true;
      case RowKind::parked: {
        const NumberBlock* block = state.parked.block_at(key.number());
        if (block != nullptr) archive.raw(block->code);
        return block != nullptr;
      }
      case RowKind::token: {
        const auto* token = state.token_for(key.second, key.first);
        if (token == nullptr) return false;
        archive(token->clocks);
        handoff::save_value(state.monoid, archive, token->value);
        return true;
      }
      case RowKind::erasure: return erasures.save_row(archive, key);
      case RowKind::shelved:
      case RowKind::waived: return forgotten.save_row(archive, key);
      case RowKind::doubt: {
        const auto& value = doubts.unreported();
        if (value) handoff::save_value(state.monoid, archive, *value);
        return value.has_value();
      }
      default: return retirement.save_row(archive, key);
    }
  }

  void load_row(InputArchive& archive, const RowKey& key) {
    const M& monoid = state.monoid;
    switch (key.kind) {
      case RowKind::own: monoid.join(state.own, handoff::load_value(monoid, archive)); return;
      case RowKind::root:
        if (state.tier != 0 || key.first == state.id) break;
        monoid.join(state.roots.try_emplace(key.first, monoid.zero()).first->second,
                    handoff::load_value(monoid, archive));
        return;
      case RowKind::slot:
        restore_slot(state, key.first, archive.read<Clocks>());
        if (archive.remaining() > 0 && archive.read<bool>()) parking.restore(key.first);
        archive.raw(archive.remaining());  // a Host's note on the slot
        return;
      case RowKind::parked:
        state.parked.restore({key.number(), std::string(archive.raw(archive.remaining()))});
        return;
      case RowKind::token:
        restore_token(state, {key.second, key.first, archive.read<Clocks>(),
                              handoff::load_value(monoid, archive)});
        return;
      case RowKind::used:
      case RowKind::tombstone:
      case RowKind::notice:
      case RowKind::closing:
      case RowKind::departed: retirement.load_row(archive, key); return;
      case RowKind::erasure: erasures.load_row(archive, key); return;
      case RowKind::shelved:
      case RowKind::waived: forgotten.load_row(archive, key); return;
      case RowKind::doubt:
        if (!key.path.empty()) break;
        doubts.restore(handoff::load_value(monoid, archive));
        return;
      case RowKind::header: break;
    }
    InputArchive::fail("a row's key does not fit the rest of the store");
  }
};

}  // namespace handoff::detail

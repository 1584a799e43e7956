#pragma once

#include <algorithm>
#include <cstdint>
#include <handoff/node/doubts.hpp>
#include <handoff/node/erasure/erasures.hpp>
#include <handoff/node/forgotten_slots.hpp>
#include <handoff/node/packed/packed_values.hpp>
#include <handoff/node/parking.hpp>
#include <handoff/node/reads/sync_marks.hpp>
#include <handoff/node/retirement.hpp>
#include <handoff/node/storage/packed_rows.hpp>
#include <handoff/replica/state_codec.hpp>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff::detail {

/// What outlives a restart, and its rows. `val` and `below` have none: they can be fetched again.
template <HandoffMonoid M>
struct DurableState {
  DurableState(M monoid, Id id, Tier tier)
      : state(std::move(monoid), std::move(id), tier),
        packed(tier == 0 ? Packing::entries : Packing::own) {}

  State<M> state;
  PackedValues<M> packed;  // `own` and the other roots' entries
  BlockIndex index;        // as it is to be stored
  Retirement retirement;
  Erasures erasures;
  Parking parking;
  ForgottenSlots forgotten;
  SyncMarks marks;
  Doubts<Value<M>> doubts;
  std::uint64_t boot = 0;  // how many times the node has started
  DirtyRows dirty{/*durable=*/false};

  [[nodiscard]] DirtyRows::Header header() const {
    return {boot, retirement.epoch(), static_cast<std::uint64_t>(retirement.phase()), state.sck,
            state.dck};
  }

  /// A keyed value is stored in blocks, and any other in a row of its own.
  [[nodiscard]] bool has_blocks() const { return handoff::is_keyed(state.monoid); }

  void touch_own(std::string_view path) {
    if (!has_blocks()) dirty.touch(RowKind::own);
    packed.touch(0, path);
  }

  void touch_root(const Id& root, std::string_view path) {
    if (!has_blocks()) dirty.touch(RowKind::root, root);
    packed.touch(packed.column_of(root), path);
  }

  /// Whether the next batch is sure to have rows.
  [[nodiscard]] bool has_unstored() const {
    return dirty.any(header()) || (dirty.durable() && has_blocks() &&
                                   (packed.has_unwritten_own() || packed.store().has_changes()));
  }

  /// The rows that have changed, in ascending order, after a write_back() of `packed`. If the
  /// monoid throws, they stay changed.
  std::vector<Row> take_rows() {
    std::vector<Row> rows = dirty.take(header(), [this](const auto& key) { return row(key); });
    if (dirty.durable() && has_blocks()) add_packed_rows(rows);
    return rows;
  }

  /// The whole of a new store. The State must have its values whole, and no store yet.
  [[nodiscard]] std::vector<Row> all_rows() && {
    std::vector<Row> rows;
    for (const std::string& key : row_keys()) rows.push_back(row(key));
    if (!has_blocks()) return rows;
    packed.track(state);
    packed.write_back(state);
    add_packed_rows(rows);
    return rows;
  }

  /// Leaves the values whole in the State, and lets go of their blocks.
  void unpack() {
    packed.load_all(state);
    packed = PackedValues<M>(state.tier == 0 ? Packing::entries : Packing::own);
    index = stored_index_ = {};
  }

  /// Every key under which there is a row, but for the blocks and their index, in ascending order.
  [[nodiscard]] std::vector<std::string> row_keys() const {
    std::vector<std::string> keys{row_key(RowKind::header)};
    if (!has_blocks()) {
      if (!handoff::is_zero(state.monoid, state.own)) keys.push_back(row_key(RowKind::own));
      for (const auto& [root, value] : state.roots) keys.push_back(row_key(RowKind::root, root));
    }
    for (const auto& [src, clocks] : state.slots) keys.push_back(row_key(RowKind::slot, src));
    for (const auto& block : state.parked.blocks()) keys.push_back(parked_row_key(block.first));
    state.tokens.for_each(
        [&](const auto& token) { keys.push_back(row_key(RowKind::token, token.dst, token.src)); });
    retirement.append_row_keys(keys);
    erasures.append_row_keys(keys);
    forgotten.append_row_keys(keys);
    marks.append_row_keys(keys);
    if (doubts.unreported()) keys.push_back(row_key(RowKind::doubt));
    std::sort(keys.begin(), keys.end());
    return keys;
  }

  /// The row that brings a store up to date at `key`.
  [[nodiscard]] Row row(const std::string& key) const {
    bool present = false;
    Row made = wrap(key, [&](OutputArchive& archive) { present = save_row(archive, RowKey(key)); });
    if (!present) made.value = std::string();
    return made;
  }

  /// Rows may come in any order. Throws a DecodeError that names the fault. Blocks stay packed.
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
    PackedRows blocks;
    for (const Row& row : rows) {
      if (&row == &*first) continue;
      read_row(row, [&](InputArchive& archive) {
        if (is_packed_row(row.key)) {
          blocks.load_row(archive, RowKey(row.key));
        } else {
          loaded.load_row(archive, RowKey(row.key));
        }
        return true;
      });
    }
    if (!blocks.empty()) loaded.open_blocks(std::move(blocks));
    check_parked(loaded.state);
    loaded.forgotten.check(loaded.state.parked);
    return loaded;
  }

 private:
  [[nodiscard]] Row wrap(const std::string& key, const auto& write) const {
    return {key, Envelope::wrap(Kind::row, state.fingerprint, [&](OutputArchive& archive) {
              archive.fixed(crc32(key), checksum_bytes);
              write(archive);
            })};
  }

  void add_packed_rows(std::vector<Row>& rows) {
    const auto others = static_cast<std::ptrdiff_t>(rows.size());
    packed.take_changes([&](std::uint64_t number, std::string_view bytes) {
      const std::string key = numbered_row_key(RowKind::block, number);
      const auto write = [&](OutputArchive& archive) { archive.raw(bytes); };
      rows.push_back(bytes.empty() ? Row{key, {}} : wrap(key, write));
    });
    index.blocks = packed.store().blocks();
    index.end = state.tier == 0 ? packed.store().last_removal() : 0;
    index.layout = packed.layout();
    if (index.roots.size() != packed.roots().size()) index.roots = packed.roots();
    if (index != stored_index_ && !(index.is_blank() && stored_index_.is_blank())) {
      const std::string key = row_key(RowKind::index);
      const auto write = [&](OutputArchive& archive) { archive(index); };
      rows.push_back(index.is_blank() ? Row{key, {}} : wrap(key, write));
      stored_index_ = index;
    }
    // The rows of blocks that unpack() let go of are to be deleted, unless new ones take their
    // keys.
    std::rotate(rows.begin(), rows.begin() + others, rows.end());
    const auto by_key = [](const Row& a, const Row& b) { return a.key < b.key; };
    std::inplace_merge(rows.begin(), rows.end() - others, rows.end(), by_key);
    const auto same_key = [](const Row& a, const Row& b) { return a.key == b.key; };
    rows.erase(std::unique(rows.begin(), rows.end(), same_key), rows.end());
  }

  void open_blocks(PackedRows rows) {
    auto [store, stored] = std::move(rows).finish();
    if (!handoff::is_zero(state.monoid, state.own) || !state.roots.empty() ||
        (state.tier != 0 && !stored.roots.empty()) ||
        std::ranges::count(stored.roots, state.id) > 0) {
      throw DecodeError("damaged rows: the blocks do not fit the rest of the store");
    }
    index = stored_index_ = stored;
    if (state.tier == 0) index.close_start(boot, store.end());
    packed.open(state, std::move(store), stored.roots, stored.layout);
    // A user's monoid may have come to make its paths in another way, under the same name.
    const LeafStore::Scan first = packed.store().scan();
    bool same_paths = has_blocks();
    const auto check = [&](const Cell& cell) {
      const auto leaf = PackedValues<M>::decode(state.monoid, *first, cell);
      same_paths = same_paths && LeafFacts(state.monoid, leaf, first->path()).found;
    };
    if (first) first->for_each_cell(check);
    if (!same_paths) unpack();
  }

  /// Writes what is held under a key. False if that is nothing.
  bool save_row(OutputArchive& archive, const RowKey& key) const {
    switch (key.kind) {
      case RowKind::header:
        archive(state.id, state.tier, boot, retirement.epoch(), retirement.phase(), state.sck,
                state.dck);
        return true;
      case RowKind::own:
      case RowKind::root: {
        const auto* value = key.kind == RowKind::own ? &state.own : lookup(state.roots, key.first);
        if (has_blocks() || !key.path.empty() || value == nullptr ||
            handoff::is_zero(state.monoid, *value)) {
          return false;
        }
        handoff::save_value(state.monoid, archive, *value);
        return true;
      }
      case RowKind::block:
      case RowKind::index: return false;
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
      case RowKind::mark: return marks.save_row(archive, key);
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
      case RowKind::mark:
        if (state.tier != 0 || !key.path.empty()) break;
        marks.load_row(archive, key);
        return;
      case RowKind::erasure: erasures.load_row(archive, key); return;
      case RowKind::shelved:
      case RowKind::waived: forgotten.load_row(archive, key); return;
      case RowKind::doubt:
        if (!key.path.empty()) break;
        doubts.restore(handoff::load_value(monoid, archive));
        return;
      case RowKind::header:
      case RowKind::block:
      case RowKind::index: break;
    }
    InputArchive::fail("a row's key does not fit the rest of the store");
  }

  BlockIndex stored_index_;
};

}  // namespace handoff::detail

#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <handoff/host/store.hpp>
#include <handoff/node/change_log.hpp>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff::detail {

/// For each slot, when it was opened and what its client calls itself.
///
/// Both are stored at the end of the slot's own row. So they cost no write of their own, are never
/// missing after a crash, and go when the slot does.
class SlotLabels {
 public:
  struct Entry {
    Time opened;
    std::string label;
  };

  /// `rows` is the store, and `clock_origin` as in HostOptions.
  SlotLabels(const std::vector<Row>& rows, Duration clock_origin) : clock_origin_(clock_origin) {
    for (const Row& row : rows) {
      if (is_slot(row)) load(row);
    }
  }

  /// Null for a slot from a file of the first release.
  [[nodiscard]] const Entry* find(const Id& source) const { return lookup(entries_, source); }
  [[nodiscard]] std::size_t size() const { return entries_.size(); }

  void opened(const Id& source, std::string_view label, Time now) {
    Entry& entry = entries_[source];
    entry.opened = now;
    entry.label = label;
  }

  /// Adds to the slots' rows in a batch, and lets go of the slots that it deletes.
  void complete(std::vector<Row>& rows) {
    for (Row& row : rows) {
      if (!is_slot(row)) continue;
      const auto entry = entries_.find(RowKey(row.key).first);
      if (entry == entries_.end()) continue;
      if (row.value.empty()) {
        entries_.erase(entry);
      } else {
        append(row, entry->second);
      }
    }
    shrink(entries_);
  }

  /// For a host without a store, where no row shows that a slot has gone. O(1), amortised.
  void sweep(const auto& slots) {
    if (entries_.size() <= 2 * slots.size()) return;
    erase_if(entries_, [&](const auto& entry) { return !slots.contains(entry.first); });
    shrink(entries_);
  }

 private:
  using Milliseconds = std::chrono::milliseconds;

  static bool is_slot(const Row& row) {
    return row.key.starts_with(static_cast<char>(RowKind::slot));
  }

  void append(Row& row, const Entry& entry) const {
    const Envelope old = Envelope::open(row.value);
    InputArchive node_part(old.body.substr(checksum_bytes));
    node_part.read<Clocks>();
    const auto unix_time = std::chrono::floor<Milliseconds>(clock_origin_ + entry.opened).count();
    row.value = Envelope::wrap(Kind::row, old.fingerprint, [&](OutputArchive& archive) {
      archive.raw(old.body);
      if (node_part.remaining() == 0) archive(false);  // the node's flag, which it may leave out
      archive(static_cast<std::uint64_t>(std::max<Milliseconds::rep>(unix_time, 0)), entry.label);
    });
  }

  void load(const Row& row) {
    constexpr std::uint64_t latest = std::uint64_t{1} << 48U;  // so that no age overflows
    InputArchive archive(HostRows::body(row));
    archive.read<Clocks>();
    if (archive.remaining() <= 1) return;
    archive.read<bool>();
    const Milliseconds unix_time(std::min(archive.read<std::uint64_t>(), latest));
    opened(RowKey(row.key).first, as_label(archive.read<std::string>()), unix_time - clock_origin_);
  }

  Duration clock_origin_;
  Table<Id, Entry> entries_;
};

}  // namespace handoff::detail

#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <handoff/core/table.hpp>
#include <handoff/host/store.hpp>
#include <list>
#include <optional>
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
    Id source;
    std::optional<Time> opened;  // unknown for a slot from a file of the first release
    std::string label;
  };

  /// `rows` is the store, and `clock_origin` as in HostOptions.
  SlotLabels(const std::vector<Row>& rows, Duration clock_origin) : clock_origin_(clock_origin) {
    for (const Row& row : rows) {
      if (is_slot(row)) load(row);
    }
    by_age_.sort([](const Entry& a, const Entry& b) {
      return a.opened.value_or(Time::max()) < b.opened.value_or(Time::max());
    });
    index();
  }
  SlotLabels(const SlotLabels& other) : clock_origin_(other.clock_origin_), by_age_(other.by_age_) {
    index();
  }
  SlotLabels(SlotLabels&&) = default;
  SlotLabels& operator=(const SlotLabels& other) { return *this = SlotLabels(other); }
  SlotLabels& operator=(SlotLabels&&) = default;
  ~SlotLabels() = default;

  [[nodiscard]] const Entry* find(const Id& source) const {
    const Place* place = lookup(entries_, source);
    return place == nullptr ? nullptr : &**place;
  }
  [[nodiscard]] std::size_t size() const { return entries_.size(); }

  /// Oldest first. The slots of some may have gone since the last batch.
  [[nodiscard]] const std::list<Entry>& by_age() const { return by_age_; }

  void opened(const Id& source, std::string_view label, Time now) {
    if (const Place* place = lookup(entries_, source)) {
      by_age_.splice(by_age_.end(), by_age_, *place);
      by_age_.back().opened = now;
      if (by_age_.back().label != label) by_age_.back().label = label;
    } else {
      entries_.emplace(source, by_age_.insert(by_age_.end(), {source, now, std::string(label)}));
    }
  }

  /// Adds to the slots' rows in a batch, and lets go of the slots that it deletes.
  void complete(std::vector<Row>& rows) {
    for (Row& row : rows) {
      if (!is_slot(row)) continue;
      const auto entry = entries_.find(RowKey(row.key).first);
      if (entry == entries_.end()) continue;
      if (row.value.empty()) {
        by_age_.erase(entry->second);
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
    by_age_.remove_if([&](const Entry& entry) {
      return !slots.contains(entry.source) && entries_.erase(entry.source) > 0;
    });
    shrink(entries_);
  }

 private:
  using Milliseconds = std::chrono::milliseconds;
  using Place = std::list<Entry>::iterator;

  static bool is_slot(const Row& row) {
    return row.key.starts_with(static_cast<char>(RowKind::slot));
  }

  void index() {
    entries_.reserve(by_age_.size());
    for (auto at = by_age_.begin(); at != by_age_.end(); ++at) entries_.emplace(at->source, at);
  }

  void append(Row& row, Place entry) const {
    if (!entry->opened) return;
    const Envelope old = Envelope::open(row.value);
    InputArchive node_part(old.body.substr(checksum_bytes));
    node_part.read<Clocks>();
    const auto unix_time = std::chrono::floor<Milliseconds>(clock_origin_ + *entry->opened).count();
    row.value = Envelope::wrap(Kind::row, old.fingerprint, [&](OutputArchive& archive) {
      archive.raw(old.body);
      if (node_part.remaining() == 0) archive(false);  // the node's flag, which it may leave out
      archive(static_cast<std::uint64_t>(std::max<Milliseconds::rep>(unix_time, 0)), entry->label);
    });
  }

  void load(const Row& row) {
    constexpr std::uint64_t latest = std::uint64_t{1} << 48U;  // so that no age overflows
    InputArchive archive(HostRows::body(row));
    archive.read<Clocks>();
    Entry& entry = by_age_.emplace_back(Entry{RowKey(row.key).first, {}, {}});
    if (archive.remaining() <= 1) return;
    archive.read<bool>();
    const Milliseconds unix_time(std::min(archive.read<std::uint64_t>(), latest));
    entry.opened = unix_time - clock_origin_;
    entry.label = as_label(archive.read<std::string>());
  }

  Duration clock_origin_;
  std::list<Entry> by_age_;
  Table<Id, Place> entries_;
};

}  // namespace handoff::detail

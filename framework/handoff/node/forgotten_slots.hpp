#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/node/storage/dirty_rows.hpp>
#include <handoff/node/wire/links.hpp>
#include <handoff/replica/message.hpp>
#include <handoff/replica/number_set.hpp>
#include <map>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <vector>

namespace handoff::detail {

/// The slots that a drain does not wait for. Their tokens still count, until the server seals.
///
/// A parked slot stays in the replica, and its number is *waived* here. One that cannot be parked
/// is *shelved*: moved out of the replica, until a packet needs it. A server that seals with either
/// kind *abandons* them, but first has each peer stop caching tokens for it and deliver the rest.
class ForgottenSlots {
 public:
  [[nodiscard]] std::size_t size() const { return shelf_.size() + waived_.size(); }
  [[nodiscard]] bool empty() const { return size() == 0; }
  [[nodiscard]] std::size_t waived() const { return waived_.size(); }
  [[nodiscard]] const std::map<Id, Clocks>& shelf() const { return shelf_; }

  /// Whether a token is for one of these.
  [[nodiscard]] bool await(const Id& source, Clocks clocks) const {
    const Clocks* slot = lookup(shelf_, source);
    return (slot != nullptr && *slot == clocks) || waived_.contains(clocks.dck);
  }

  void shelve(const Id& source, Clocks slot, DirtyRows& dirty) {
    shelf_.insert_or_assign(source, slot);
    dirty.touch(RowKind::shelved, source);
  }

  std::optional<Clocks> unshelve(const Id& source, DirtyRows& dirty) {
    const auto slot = shelf_.extract(source);
    if (!slot) return std::nullopt;
    dirty.touch(RowKind::shelved, source);
    return slot.mapped();
  }

  /// `numbers` are parked, and ascend.
  void waive(std::vector<std::uint64_t> numbers, DirtyRows& dirty) {
    std::erase_if(numbers, [this](std::uint64_t number) { return waived_.contains(number); });
    if (numbers.empty()) return;
    waived_.insert(numbers, [&](std::uint64_t block) { dirty.touch_waived(block); });
  }

  /// A token has filled the slot of this number.
  void filled(std::uint64_t number, DirtyRows& dirty) {
    if (!waived_.contains(number)) return;
    waived_.erase(number, [&](std::uint64_t block) { dirty.touch_waived(block); });
  }

  /// Keeps a message from saying that a shelved slot is gone, which would settle its token. The
  /// receiver is not shown its own, for which it might make one.
  template <HandoffMonoid M>
  void correct(Message<M>& message) const {
    if (shelf_.empty()) return;
    message.covers_all = false;
    for (auto report = message.slots.begin(); report != message.slots.end();) {
      const Clocks* slot = lookup(shelf_, report->src);
      if (slot != nullptr) report->clocks = *slot;
      report = slot != nullptr && report->src == message.to ? message.slots.erase(report)
                                                            : std::next(report);
    }
  }

  // The round before a seal. It is not stored, and starts again after a restart.

  /// The server has nothing else to wait for. True if it may seal.
  bool ask_peers(Links& links) {
    asking_ = !empty();
    const auto answered = [this](const auto& link) { return !must_ask(link.first); };
    if (std::ranges::all_of(links.all(), answered)) return true;
    links.wake_all();
    return false;
  }

  void stop_asking() { asking_ = false; }
  [[nodiscard]] bool must_ask(const Id& peer) const { return asking_ && !cleared_.contains(peer); }

  /// A peer caches no token for this server, and never will. True if that is news.
  bool cleared(const Id& peer) { return must_ask(peer) && cleared_.insert(peer).second; }

  // Storage.

  void append_row_keys(std::vector<std::string>& keys) const {
    for (const auto& [source, slot] : shelf_) keys.push_back(row_key(RowKind::shelved, source));
    for (const auto& block : waived_.blocks()) {
      keys.push_back(numbered_row_key(RowKind::waived, block.first));
    }
  }

  bool save_row(OutputArchive& archive, const RowKey& key) const {
    if (key.kind == RowKind::shelved) return save_entry(archive, shelf_, key.first);
    const NumberBlock* block = waived_.block_at(key.number());
    if (block != nullptr) archive.raw(block->code);
    return block != nullptr;
  }

  void load_row(InputArchive& archive, const RowKey& key) {
    if (key.kind == RowKind::shelved) {
      archive(shelf_[key.first]);
    } else {
      waived_.restore({key.number(), std::string(archive.raw(archive.remaining()))});
    }
  }

  /// Once every row is loaded.
  void check(const NumberSet& parked) const {
    for (const std::uint64_t number : waived_.numbers()) {
      if (!parked.contains(number)) throw DecodeError("damaged rows: a waived slot is not parked");
    }
  }

  void save(auto& archive) const {
    archive(shelf_, waived_.numbers(), asking_, std::vector<Id>(cleared_.begin(), cleared_.end()));
  }

 private:
  std::map<Id, Clocks> shelf_;
  NumberSet waived_;
  bool asking_ = false;
  std::set<Id> cleared_;
};

}  // namespace handoff::detail

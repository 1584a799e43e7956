#pragma once

#include <algorithm>
#include <cstddef>
#include <handoff/core/id.hpp>
#include <utility>
#include <vector>

namespace handoff::detail {

/// Ids for which a server holds nothing, but that an operator may rightly ask it to forget.
class KnownIds {
 public:
  /// The servers that this one was restored from, oldest first.
  [[nodiscard]] const std::vector<Id>& predecessors() const { return predecessors_; }

  [[nodiscard]] bool is_predecessor(const Id& id) const { return has(predecessors_, id); }
  [[nodiscard]] bool was_forgotten(const Id& client) const { return has(forgotten_, client); }

  void restored_from(const Id& server) { add(predecessors_, server); }

  /// So that a script which forgets a client can be run again.
  void forgot(const Id& client) { add(forgotten_, client); }

  /// Whether its row must be written, which the caller then does.
  bool take_change() { return std::exchange(changed_, false); }

  void serialize(auto& archive) { archive(predecessors_, forgotten_); }

 private:
  static constexpr std::size_t max_kept = 1000;

  static bool has(const std::vector<Id>& ids, const Id& id) {
    return std::ranges::find(ids, id) != ids.end();
  }

  void add(std::vector<Id>& ids, const Id& id) {
    if (has(ids, id)) return;
    if (ids.size() >= max_kept) ids.erase(ids.begin());
    ids.push_back(id);
    changed_ = true;
  }

  std::vector<Id> predecessors_;
  std::vector<Id> forgotten_;  // only the latest, so that a vanished client costs nothing for good
  bool changed_ = false;
};

}  // namespace handoff::detail

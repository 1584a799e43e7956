#pragma once

#include <algorithm>
#include <cstddef>
#include <handoff/host/connections.hpp>
#include <handoff/host/slot_labels.hpp>
#include <handoff/host/status.hpp>
#include <optional>
#include <string>
#include <string_view>
#include <tuple>
#include <utility>
#include <vector>

namespace handoff::detail {

/// Who is connected to a server or has a slot there. It refers to the host's tables, so it must not
/// outlive a change to them.
class ClientList {
 public:
  /// `started` is the host's first time. A slot without a record is at least that old.
  template <HandoffMonoid M>
  ClientList(const Node<M>& node, const ConnectionTable& connections, const SlotLabels& labels,
             Time started, Time now)
      : slots_(&node.partial_state().slots),
        connections_(&connections),
        labels_(&labels),
        frame_bytes_(node.tuning().frame_bytes),
        idle_after_(node.tuning().epoch_period),
        started_(started),
        now_(now) {}

  /// Fills in the idle slots, oldest first, and then the other clients that are connected. The
  /// time that it takes follows the slots in use, and not the idle slots or connections.
  void summarise(Status& status) {
    const auto [idle_slots, total] = labels_->size() < slots_->size() ? add_all() : add_first();
    std::erase_if(items_, [](const Item& item) { return !item.is_listed(); });
    const auto idle = [](const Item& item) { return item.idle_for.has_value(); };
    const auto busy = std::partition(items_.begin(), items_.end(), idle);
    status.idle_slots = idle_slots;
    std::vector<Item> others(busy, items_.end());
    items_.erase(busy, items_.end());
    for (std::vector<Item>* items : {&items_, &others}) {
      keep_first(*items, max_listed, [](const Item& a, const Item& b) {
        return std::tie(b.idle_for, a.label, *a.id) < std::tie(a.idle_for, b.label, *b.id);
      });
      // The rest of a status needs room too.
      for (ClientStatus& client : fitting(*items, frame_bytes_ / 8)) {
        status.clients.push_back(std::move(client));
      }
    }
    for (const Item& item : items_) status.idle_clients.push_back(*item.id);
    std::sort(status.idle_clients.begin(), status.idle_clients.end());
    status.unlisted_clients = total - status.clients.size();
  }

  /// As JSON: those that a status would list and whose ids follow `after`, as far as one message
  /// holds them. Ids never change, so pages miss nobody who stays, however others come and go.
  /// O(slots + connections).
  std::string page(const Id& after) {
    constexpr std::size_t wrapping_bytes = 64;
    constexpr std::size_t least_entry_bytes = 64;
    add_all();
    std::erase_if(items_, [&](const Item& item) {
      return !item.is_listed() || (!after.empty() && *item.id <= after);
    });
    const std::size_t total = items_.size();
    keep_first(items_, frame_bytes_ / least_entry_bytes,
               [](const Item& a, const Item& b) { return *a.id < *b.id; });
    std::vector<ClientStatus> clients = fitting(items_, frame_bytes_ - wrapping_bytes);
    if (clients.empty() && total > 0) clients.push_back(items_.front().status());
    return JsonObject()
        .raw("clients", JsonObject::array(clients, [](const auto& one) { return one.to_json(); }))
        .number("more", total - clients.size())
        .str();
  }

  /// Those with this label, by id, whether their slots are idle yet or not.
  std::vector<ClientStatus> labelled(std::string_view label) {
    add_all();
    std::vector<ClientStatus> found;
    for (const Item& item : items_) {
      if (item.label == label) found.push_back(item.status());
    }
    std::ranges::sort(found, {}, &ClientStatus::id);
    return found;
  }

 private:
  struct Item {
    const Id* id;
    std::string_view label;
    bool connected;
    std::optional<Duration> idle_for;

    [[nodiscard]] bool is_listed() const { return connected || idle_for; }
    [[nodiscard]] ClientStatus status() const {
      return {*id, std::string(label), connected, idle_for};
    }
  };

  struct Counts {
    std::size_t idle_slots = 0;
    std::size_t listed = 0;
  };

  static constexpr std::size_t max_listed = 100;

  [[nodiscard]] std::optional<Duration> idle_for(const SlotLabels::Entry* entry) const {
    const Duration age = now_ - (entry != nullptr ? entry->opened.value_or(started_) : started_);
    return age >= idle_after_ ? std::optional(age) : std::nullopt;
  }

  [[nodiscard]] bool has_idle_slot(const Id& id) const {
    return slots_->contains(id) && idle_for(labels_->find(id));
  }

  const Item& add_slot(const Id& id) {
    const SlotLabels::Entry* entry = labels_->find(id);
    const ConnectionState* route = connections_->route_to(id);
    Item& item = items_.emplace_back(Item{&id, {}, route != nullptr, idle_for(entry)});
    if (entry != nullptr) item.label = entry->label;
    if (route != nullptr) item.label = route->label;
    return item;
  }

  Counts add_all() {
    Counts counts;
    for (const auto& [id, clocks] : *slots_) {
      const Item& item = add_slot(id);
      if (item.idle_for) ++counts.idle_slots;
      if (item.is_listed()) ++counts.listed;
    }
    for (const auto& [label, id] : connections_->by_label()) {
      if (slots_->contains(id)) continue;
      items_.push_back({&id, label, true, std::nullopt});
      ++counts.listed;
    }
    return counts;
  }

  /// Adds only those that a status may name. Each slot must have a record.
  Counts add_first() {
    // More than are named, so that slots of one age come in the order of their labels.
    constexpr std::size_t max_idle = 10 * max_listed;
    const auto& by_age = labels_->by_age();
    for (auto at = by_age.begin(); at != by_age.end() && items_.size() < max_idle; ++at) {
      if (!idle_for(&*at)) break;
      if (slots_->contains(at->source)) add_slot(at->source);
    }
    Counts counts{items_.size() < max_idle ? items_.size() : slots_->size()};
    for (auto at = by_age.rbegin(); items_.size() == max_idle && !idle_for(&*at); ++at) {
      if (slots_->contains(at->source)) --counts.idle_slots;
    }
    counts.listed = counts.idle_slots + connections_->by_label().size();
    for (const Connection connection : connections_->slot_holders()) {
      const ConnectionState& state = connections_->all().at(connection);
      if (!state.routed || !state.peer || !slots_->contains(state.peer->id)) continue;
      const bool idle = has_idle_slot(state.peer->id);
      if (idle && state.is_client()) --counts.listed;
      // A server is listed only while it has a slot here.
      if (idle || state.is_client()) continue;
      add_slot(state.peer->id);
      ++counts.listed;
    }
    const std::size_t enough = items_.size() + max_listed;
    for (const auto& [label, id] : connections_->by_label()) {
      if (items_.size() == enough) break;
      if (!has_idle_slot(id)) items_.push_back({&id, label, true, std::nullopt});
    }
    return counts;
  }

  static void keep_first(std::vector<Item>& items, std::size_t count,
                         bool (*before)(const Item&, const Item&)) {
    const auto end = items.begin() + static_cast<std::ptrdiff_t>(std::min(count, items.size()));
    std::partial_sort(items.begin(), end, items.end(), before);
    items.erase(end, items.end());
  }

  static std::vector<ClientStatus> fitting(const std::vector<Item>& items, std::size_t room) {
    std::vector<ClientStatus> clients;
    for (const Item& item : items) {
      ClientStatus client = item.status();
      const std::size_t bytes = client.to_json().size() + 2;
      if (bytes > room) break;
      room -= bytes;
      clients.push_back(std::move(client));
    }
    return clients;
  }

  const StableTable<Id, Clocks>* slots_;
  const ConnectionTable* connections_;
  const SlotLabels* labels_;
  std::size_t frame_bytes_;
  Duration idle_after_;
  Time started_;
  Time now_;
  std::vector<Item> items_;
};

}  // namespace handoff::detail

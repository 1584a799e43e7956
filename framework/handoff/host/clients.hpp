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
/// outlive a change to them. To make one is O(slots + connections).
class ClientList {
 public:
  /// `started` is the host's first time. A slot without a record is at least that old.
  template <HandoffMonoid M>
  ClientList(const Node<M>& node, const ConnectionTable& connections, const SlotLabels& labels,
             Time started, Time now)
      : frame_bytes_(node.tuning().frame_bytes) {
    const auto& slots = node.state().slots;
    for (const auto& [id, clocks] : slots) {
      const SlotLabels::Entry* entry = labels.find(id);
      const ConnectionState* route = connections.route_to(id);
      const Duration age = now - (entry != nullptr ? entry->opened : started);
      Item& item = items_.emplace_back(Item{&id, {}, route != nullptr, std::nullopt});
      if (entry != nullptr) item.label = entry->label;
      if (route != nullptr) item.label = route->label;
      if (age >= node.tuning().epoch_period) item.idle_for = age;
    }
    for (const auto& [connection, state] : connections.all()) {
      if (!state.peer || !state.is_client() || !state.routed) continue;
      if (slots.contains(state.peer->id)) continue;
      items_.push_back({&state.peer->id, state.label, true, std::nullopt});
    }
  }

  /// Fills in the idle slots, oldest first, and then the other clients that are connected.
  void summarise(Status& status) {
    constexpr std::size_t max_listed = 100;
    std::erase_if(items_, [](const Item& item) { return !item.is_listed(); });
    const std::size_t total = items_.size();
    const auto idle = [](const Item& item) { return item.idle_for.has_value(); };
    const auto busy = std::partition(items_.begin(), items_.end(), idle);
    status.idle_slots = static_cast<std::size_t>(busy - items_.begin());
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
  std::string page(const Id& after) {
    constexpr std::size_t wrapping_bytes = 64;
    constexpr std::size_t least_entry_bytes = 64;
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
  [[nodiscard]] std::vector<ClientStatus> labelled(std::string_view label) const {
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

  std::size_t frame_bytes_;
  std::vector<Item> items_;
};

}  // namespace handoff::detail

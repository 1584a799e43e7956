#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <handoff/algebra/show.hpp>
#include <handoff/node/node.hpp>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace handoff {
namespace detail {

/// Writes one JSON object.
class JsonObject {
 public:
  JsonObject& raw(std::string_view name, std::string_view json) {
    text_ += text_.empty() ? "{" : ", ";
    text_.append(string(name)).append(": ").append(json);
    return *this;
  }

  JsonObject& text(std::string_view name, std::string_view value) {
    return raw(name, string(value));
  }

  JsonObject& number(std::string_view name, auto value) { return raw(name, show_plain(value)); }

  JsonObject& seconds(std::string_view name, std::optional<Duration> span) {
    return span ? number(name, std::chrono::duration<double>(*span).count()) : raw(name, "null");
  }

  [[nodiscard]] std::string str() const { return text_ + '}'; }

  template <class Items, class Write>
  static std::string array(const Items& items, const Write& write) {
    return '[' + list_text(items, write) + ']';
  }

  static std::string string(std::string_view value) {
    std::string json = "\"";
    while (!value.empty()) value.remove_prefix(append_first(json, value));
    return json + '"';
  }

  /// The longest start of `value` that takes at most `max_bytes` between the quotes.
  static std::string_view fitting(std::string_view value, std::size_t max_bytes) {
    std::string json;
    std::size_t taken = 0;
    while (taken < value.size()) {
      const std::size_t length = append_first(json, value.substr(taken));
      if (json.size() > max_bytes) break;
      taken += length;
    }
    return value.substr(0, taken);
  }

 private:
  /// Writes the first character of `value`, and returns its length there.
  static std::size_t append_first(std::string& json, std::string_view value) {
    const auto [point, length] = first_code_point(value);
    if (length == 0) {
      json += "\\ufffd";
    } else if (point < 0x20 || (point >= 0x7F && point < 0xA0)) {
      json += "\\u00";
      append_hex(json, static_cast<unsigned char>(point));
    } else {
      if (point == '"' || point == '\\') json += '\\';
      json += value.substr(0, length);
    }
    return length == 0 ? 1 : length;
  }

  std::string text_;
};

}  // namespace detail

struct PeerStatus {
  Peer peer;
  bool connected = false;
  std::optional<Duration> heard_ago;  ///< none if not since this node started
};

/// A client that is connected, or a node that has an idle slot.
struct ClientStatus {
  Id id;
  std::string label;  ///< empty for a server, and for a client of the first release
  bool connected = false;
  std::optional<Duration> idle_for;  ///< the age of its slot, if that is idle

  [[nodiscard]] std::string to_json() const {
    return detail::JsonObject()
        .text("id", id.str())
        .text("label", label)
        .number("connected", connected)
        .seconds("idle_seconds", idle_for)
        .str();
  }
};

/// While a drain waits for parked slots, which have no ids, `idle_clients` lists this one for them
/// all. So whoever forgets each client that is listed still lets the drain end.
inline constexpr std::string_view parked_slots_id = "parked-slots";

struct Status {
  Peer self;
  std::string type_name;
  std::string signature;  ///< empty if it would take over a quarter of a message
  Phase phase = Phase::active;
  std::uint64_t epoch = 0;
  std::string pending_text;      ///< what no lower tier has yet, for display and cut short
  std::size_t pending_keys = 0;  ///< the keys in it, or 1 if it has none and is not zero
  Census census;
  std::size_t idle_slots = 0;    ///< open for over an epoch period: their clients may be gone
  std::vector<Id> idle_clients;  ///< the oldest hundred of those, for `forget`
  std::size_t connections = 0;
  std::uint64_t commits = 0;  ///< since this node started
  Duration commit_time{0};    ///< of them all
  Duration last_commit_time{0};
  std::vector<PeerStatus> peers;
  std::vector<std::string> problems;  ///< URLs that fail, and the lack of a lower tier
  /// Up to a hundred with idle slots, oldest first, and then up to a hundred that are connected.
  std::vector<ClientStatus> clients;
  std::size_t unlisted_clients = 0;  ///< those left out; Purpose::clients lists them all
  std::size_t awaited_parked = 0;    ///< the parked slots that a drain waits for
  std::size_t forgotten_slots = 0;  ///< kept, but not waited for; a drain may lose a token for each

  [[nodiscard]] std::string to_json() const {
    using Json = detail::JsonObject;
    const auto peer_json = [](const PeerStatus& other) {
      return Json()
          .text("id", other.peer.id.str())
          .number("tier", other.peer.tier)
          .number("connected", other.connected)
          .seconds("heard_seconds_ago", other.heard_ago)
          .str();
    };
    return Json()
        .text("id", self.id.str())
        .number("tier", self.tier)
        .text("type", type_name)
        .text("signature", signature)
        .text("phase", to_string(phase))
        .number("epoch", epoch)
        .text("pending_text", pending_text)
        .number("pending_keys", pending_keys)
        .number("slots", census.slots)
        .number("idle_slots", idle_slots)
        .raw("idle_clients",
             Json::array(idle_clients, [](const Id& id) { return Json::string(id.str()); }))
        .number("parked", census.parked)
        .number("awaited_parked", awaited_parked)
        .number("forgotten_slots", forgotten_slots)
        .number("tokens", census.tokens)
        .number("notices", census.notices)
        .number("tombstones", census.tombstones)
        .number("connections", connections)
        .number("commits", commits)
        .seconds("commit_seconds", commit_time)
        .seconds("last_commit_seconds", last_commit_time)
        .raw("clients", Json::array(clients, [](const auto& client) { return client.to_json(); }))
        .number("unlisted_clients", unlisted_clients)
        .raw("peers", Json::array(peers, peer_json))
        .raw("problems", Json::array(problems, &Json::string))
        .str();
  }
};

}  // namespace handoff

#pragma once

#include <algorithm>
#include <cstddef>
#include <handoff/host/known_ids.hpp>
#include <handoff/host/monitor.hpp>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

// What an operator may ask of a running server, from both sides.

namespace handoff {
namespace detail {

/// A peer of the first release would tell a client that returns that its token was counted.
template <HandoffMonoid M>
void require_peers_that_doubt(const Node<M>& node, const ConnectionTable& connections) {
  for (const Peer& peer : node.peers()) {
    const ConnectionState* route = connections.route_to(peer.id);
    if (route == nullptr || (route->features & Features::packet_extensions) != 0) continue;
    throw Error("no slot was abandoned: the peer " + peer.id.quoted() +
                " is of the first release, and would confirm the tokens for them. Upgrade it");
  }
}

template <HandoffMonoid M>
bool names_parked_slots(const Node<M>& node, const Id& id) {
  return node.phase() != Phase::active && id == Id(parked_slots_id) &&
         !node.partial_state().slots.contains(id);
}

template <HandoffMonoid M>
Forgotten<Value<M>> forget_id(Node<M>& node, const ConnectionTable& connections, KnownIds& known,
                              const Id& id) {
  if (names_parked_slots(node, id)) {
    require_peers_that_doubt(node, connections);
    const std::size_t slots = node.awaited_parked();
    node.abandon_idle(/*busy=*/[](const Id&) { return true; });
    return {.value = node.monoid().zero(), .slots = slots};
  }
  // The node takes an id for which it holds nothing for a server's, and would keep it for good.
  const bool repeated = known.was_forgotten(id) && !node.knows(id);
  auto dropped = repeated ? Forgotten<Value<M>>{node.monoid().zero()} : node.forget(id);
  if (!node.knows(id)) known.forgot(id);
  return dropped;
}

/// Returns what was dropped, as JSON.
template <HandoffMonoid M>
std::string obey_forget(Node<M>& node, const ConnectionTable& connections, KnownIds& known,
                        const Id& id) {
  if (id == node.id() || connections.has_route(id)) {
    throw Error(id.quoted() +
                " is running, and only a node that will never return may be forgotten");
  }
  const std::size_t peers = node.peers().size();
  const auto dropped = forget_id(node, connections, known, id);
  const std::size_t keys = leaf_paths(node.monoid(), dropped.value).size();
  const auto report = [&](std::string_view text, bool cut) {
    return JsonObject()
        .text("id", id.str())
        .number("was_peer", node.peers().size() < peers)
        .number("tokens", dropped.tokens)
        .number("notices", dropped.notices)
        .number("slots", dropped.slots)
        .number("value_keys", keys)
        .number("value_cut", cut)
        .text("value_text", text)
        .str();
  };
  // This answer is the last trace of the dropped value, so it gets all the room of one message.
  constexpr std::size_t envelope_bytes = 64;
  const std::size_t limit = node.tuning().frame_bytes;
  const std::size_t room = limit - std::min(limit, report("", false).size() + envelope_bytes);
  const std::string whole = handoff::show(node.monoid(), dropped.value);
  const std::string_view part = JsonObject::fitting(whole, room);
  return part.size() == whole.size() ? report(whole, false)
                                     : report(std::string(part) + "...", true);
}

/// Whether this is an id, as far as the server can tell. A restored server, and each one that is
/// connected to it, knows the old id, though it may hold nothing under it.
template <HandoffMonoid M>
bool is_known(const Node<M>& node, const ConnectionTable& connections, const KnownIds& known,
              const Id& id) {
  const auto names_it = [&](const auto& entry) {
    return std::ranges::find(entry.second.named, id) != entry.second.named.end();
  };
  return id == node.id() || node.knows(id) || names_parked_slots(node, id) ||
         connections.has_route(id) || known.is_predecessor(id) || known.was_forgotten(id) ||
         std::ranges::any_of(connections.all(), names_it);
}

/// Forgets those of a label's `clients` that are not running, as far as one answer can list them.
/// A client that was restarted has its old label, so one that runs does not protect the others.
template <HandoffMonoid M>
std::string obey_forget_label(Node<M>& node, const ConnectionTable& connections, KnownIds& known,
                              const Id& label, std::vector<ClientStatus> clients) {
  if (clients.empty()) {
    throw Error(node.id().quoted() + " knows no id and no label " + label.quoted() +
                ", so nothing was forgotten");
  }
  const std::size_t running = std::erase_if(clients, [](const auto& one) { return one.connected; });
  if (clients.empty()) {
    throw Error("every client with the label " + label.quoted() +
                " is running, and only a node that will never return may be forgotten");
  }
  std::string reports;
  while (!clients.empty() && reports.size() < node.tuning().frame_bytes / 4) {
    reports += reports.empty() ? "" : ", ";
    reports += obey_forget(node, connections, known, clients.back().id);
    clients.pop_back();
  }
  return JsonObject()
      .raw("forgotten", '[' + reports + ']')
      .number("running", running)
      .number("more", clients.size())
      .str();
}

/// A root that is out of reach may be draining too, and each would leave the value to the other.
template <HandoffMonoid M>
void obey_drain(Node<M>& node, const ConnectionTable& connections) {
  const auto root = [&](const Peer& peer) {
    return peer.tier == 0 && connections.has_route(peer.id);
  };
  if (node.tier() == 0 && node.phase() == Phase::active &&
      std::ranges::none_of(node.peers(), root)) {
    throw Error("the only root cannot drain: no other is connected to keep the value");
  }
  node.retire();
}

template <HandoffMonoid M>
void obey_abandon_idle(Node<M>& node, const ConnectionTable& connections) {
  require_peers_that_doubt(node, connections);
  obey_drain(node, connections);
  node.abandon_idle([&](const Id& client) { return connections.has_route(client); });
}

}  // namespace detail

/// The command that an operator's word names. Throws std::invalid_argument for any other word.
inline Purpose command_named(std::string_view verb) {
  for (std::uint8_t number = 1; number != 0 && !verb.empty(); ++number) {
    if (to_string(static_cast<Purpose>(number)) == verb) return static_cast<Purpose>(number);
  }
  throw std::invalid_argument("there is no command " + quote(verb));
}

/// One command to a server: write request() on a new connection, and feed it what comes back.
class Command {
 public:
  /// `subject` is what to forget; for `clients`, the last id of the page before, if there was one.
  explicit Command(Purpose purpose, const std::string& token = {}, Id subject = {}) {
    const bool is_command =
        !to_string(purpose).empty() && purpose != Purpose::node && purpose != Purpose::erase;
    const bool fits =
        purpose == Purpose::clients || detail::names_a_node(purpose) != subject.empty();
    detail::require(is_command && fits, "a command is status, drain, or forget with an id");
    hello_.purpose = purpose;
    hello_.token = detail::first_token(token);
    hello_.id = std::move(subject);
  }

  [[nodiscard]] std::string request() const { return detail::with_length(hello_.to_bytes()); }

  /// The server's JSON, once it is all there. Throws if the server refused.
  std::optional<std::string> feed(std::string_view bytes) {
    reader_.feed(bytes);
    const auto message = reader_.next(max_message_bytes);
    if (!message) return std::nullopt;
    const Envelope envelope = Envelope::open(*message);
    if (envelope.kind != Kind::answer) InputArchive::fail("a command got no answer");
    detail::Answer answer = detail::Answer::from(envelope);
    if (answer.outcome != Outcome::done) throw_outcome(answer.outcome, answer.text);
    return std::move(answer.text);
  }

 private:
  detail::Hello hello_;
  detail::StreamReader reader_;
};

}  // namespace handoff

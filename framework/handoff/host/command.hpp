#pragma once

#include <algorithm>
#include <cstddef>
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

/// Returns what was dropped, as JSON.
template <HandoffMonoid M>
std::string obey_forget(Node<M>& node, const ConnectionTable& connections, const Id& id) {
  if (id == node.id() || connections.has_route(id)) {
    throw Error(id.quoted() +
                " is running, and only a node that will never return may be forgotten");
  }
  const std::size_t peers = node.peers().size();
  const Forgotten<Value<M>> dropped = node.forget(id);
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

}  // namespace detail

/// The command that an operator's word names. Throws std::invalid_argument for any other word.
inline Purpose command_named(std::string_view verb) {
  for (std::uint8_t number = 1;; ++number) {
    const std::string_view name = to_string(static_cast<Purpose>(number));
    if (name.empty()) throw std::invalid_argument("there is no command " + quote(verb));
    if (name == verb) return static_cast<Purpose>(number);
  }
}

/// One command to a server: write request() on a new connection, and feed it what comes back.
class Command {
 public:
  /// `subject` is the node to forget.
  explicit Command(Purpose purpose, std::string token = {}, Id subject = {}) {
    const bool is_command = !to_string(purpose).empty() && purpose != Purpose::node;
    detail::require(is_command && (purpose == Purpose::forget) != subject.empty(),
                    "a command is status, drain, or forget with an id");
    hello_.purpose = purpose;
    hello_.token = std::move(token);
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

#pragma once

#include <compare>
#include <cstdint>
#include <handoff/algebra/keyed.hpp>
#include <handoff/node/packed/passes.hpp>
#include <handoff/node/wire/extensions.hpp>
#include <handoff/replica/message_codec.hpp>
#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace handoff::detail {

/// Names one round of a reader. Rounds are numbered afresh at each start, which `boot` counts.
struct RoundId {
  std::uint64_t boot = 0;
  std::uint64_t number = 0;

  friend auto operator<=>(const RoundId&, const RoundId&) = default;

  void serialize(auto& archive) { archive(boot, number); }
};

/// A cursor in the log that a node kept during one start.
struct LogPosition {
  std::uint64_t boot = 0;
  Cursor cursor{};

  friend auto operator<=>(const LogPosition&, const LogPosition&) = default;

  void serialize(auto& archive) { archive(boot, cursor); }
};

/// Asks a server for the selected leaves that changed after `position`.
struct ReadRequest {
  RoundId round;
  LogPosition position;
  bool fresh = false;  // the reader has flushed, and wants a value that came by way of a root
  Selection selection;

  void serialize(auto& archive) {
    archive(round, position, fresh, selection.keys, selection.prefixes);
  }
};

/// Describes the `val` of the message that it comes with.
struct ReadReply {
  RoundId round;
  LogPosition position;
  std::uint64_t end = 0;  // of the server's log
  bool fresh = false;     // the log up to `end` has a value that came by way of a root

  void serialize(auto& archive) { archive(round, position, end, fresh); }
};

/// The sender will make no more tokens. In a reply: the receiver's seal has been taken.
struct Seal {
  bool server = false;  // the sender is a server that has drained, so tokens for it can be dropped
  // Who may have a slot for it; in a reply, those that it need not tell. A server lists nobody,
  // or itself if it has abandoned slots.
  std::vector<Id> used;

  void serialize(auto& archive) { archive(server, used); }
};

/// What one node sends another: a replica's message, and the protocol around it.
template <HandoffMonoid M>
struct Packet {
  explicit Packet(Message<M>&& of) : message(std::move(of)) {}

  Message<M> message;
  bool is_reply = false;    // a reply is never answered
  bool refusing = false;    // to a higher tier: the sender opens no slots for now
  std::uint64_t epoch = 0;  // the server's own, or a client's echo of it; 0 is none
  std::optional<Seal> seal;
  std::vector<Id> closed;           // sealed nodes to close; in a reply, those that were closed
  std::vector<Id> drained;          // servers that do not answer; in a reply, those that have left
  std::optional<LogPosition> sync;  // between roots: how far `vals` goes in the requester's log
  std::optional<ReadRequest> read;
  std::optional<ReadReply> page;
  bool extended = false;  // both ends take extensions; without this, none is sent
  Extensions extensions;
};

// One byte says which fields follow. It is full, so a new field must be an extension.
struct PacketFlags {
  static constexpr unsigned reply = 1, refusing = 2, seal = 4, closed = 8, drained = 16, sync = 32,
                            read = 64, page = 128;
};

template <HandoffMonoid M>
std::string to_bytes(const Packet<M>& p) {
  using Flags = PacketFlags;
  return Envelope::wrap(Kind::packet, p.message.fingerprint, [&](OutputArchive& archive) {
    save_message(archive, p.message);
    archive.fixed(
        flag_if(p.is_reply, Flags::reply) | flag_if(p.refusing, Flags::refusing) |
            flag_if(p.seal.has_value(), Flags::seal) | flag_if(!p.closed.empty(), Flags::closed) |
            flag_if(!p.drained.empty(), Flags::drained) | flag_if(p.sync.has_value(), Flags::sync) |
            flag_if(p.read.has_value(), Flags::read) | flag_if(p.page.has_value(), Flags::page),
        1);
    archive(p.epoch);
    if (p.seal) archive(*p.seal);
    if (!p.closed.empty()) archive(p.closed);
    if (!p.drained.empty()) archive(p.drained);
    if (p.sync) archive(*p.sync);
    if (p.read) archive(*p.read);
    if (p.page) archive(*p.page);
    p.extensions.write(archive, p.extended);
  });
}

/// Why no node can have sent this packet, or null.
template <HandoffMonoid M>
const char* contradiction(const Packet<M>& p) {
  const Message<M>& m = p.message;
  const bool upward = m.from_tier < m.to_tier;
  const bool downward = m.from_tier > m.to_tier;
  if (m.from == m.to) return "a packet is addressed to its own sender";
  if ((p.read && (p.is_reply || !downward)) || (p.refusing && !upward) ||
      (p.page && !(p.is_reply && upward)) ||
      (!p.drained.empty() && (p.is_reply ? downward : upward)) ||
      (p.sync && (m.from_tier != 0 || m.to_tier != 0))) {
    return "a packet has a field that does not pass in this direction";
  }
  if (p.seal && !p.is_reply && m.has_own) return "a sealed node offers more to hand off";
  return nullptr;
}

template <HandoffMonoid M>
Packet<M> open_packet(const Envelope& envelope, const M& monoid, std::uint64_t fingerprint) {
  using Flags = PacketFlags;
  return envelope.read(Kind::packet, monoid, fingerprint, [&](InputArchive& archive) {
    Packet<M> p(load_message(archive, monoid, fingerprint));
    const unsigned flags = archive.read<std::uint8_t>();
    p.is_reply = (flags & Flags::reply) != 0;
    p.refusing = (flags & Flags::refusing) != 0;
    archive(p.epoch);
    if ((flags & Flags::seal) != 0) p.seal = archive.read<Seal>();
    if ((flags & Flags::closed) != 0) archive(p.closed);
    if ((flags & Flags::drained) != 0) archive(p.drained);
    if ((flags & Flags::sync) != 0) p.sync = archive.read<LogPosition>();
    if ((flags & Flags::read) != 0) p.read = archive.read<ReadRequest>();
    if ((flags & Flags::page) != 0) p.page = archive.read<ReadReply>();
    p.extended = p.extensions.parse(archive);
    if (std::vector<std::uint64_t> numbers;
        p.extensions.read(Extension::acknowledgements, numbers)) {
      restore_acknowledgements(p.message, numbers);
    }
    if (const char* fault = contradiction(p)) InputArchive::fail(fault);
    return p;
  });
}

}  // namespace handoff::detail

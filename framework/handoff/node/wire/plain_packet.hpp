#pragma once

#include <cstdint>
#include <handoff/node/options.hpp>
#include <handoff/node/wire/packet.hpp>
#include <limits>
#include <optional>
#include <string>
#include <string_view>

// Nearly every packet is *plain*: a request to a lower tier with at most the sender's token for the
// receiver, or its reply with at most a slot. These have the bytes of a Packet, but are read and
// written without one, which has room for everything and so is dear to make.

namespace handoff::detail {

/// What a plain packet says besides its ends. It is `extended`, and has no other extension.
struct PlainFields {
  bool is_reply = false;
  bool has_own = false;
  bool refusing = false;
  std::uint64_t epoch = 0;
  std::optional<Clocks> clocks{};  // of a request's token, or of a reply's slot
};

template <class V>
struct PlainPacket : PlainFields {
  Peer from;
  std::uint64_t sck = 0;
  std::uint64_t dck = 0;
  std::optional<V> value;  // of a request's token
};

inline constexpr std::string_view plain_ending{"\x01\x00", 2};  // the extension `extended`

/// False if the packet is not plain, is not for `receiver`, or contradicts itself.
template <HandoffMonoid M>
bool read_plain(const Envelope& envelope, const State<M>& receiver, PlainPacket<Value<M>>& p) {
  using Flags = MessageFlags;
  if (envelope.kind != Kind::packet || envelope.fingerprint != receiver.fingerprint) return false;
  ByteReader in(envelope.body);
  load_id(in, p.from.id);
  const std::uint64_t tier = in.varint();
  if (tier == receiver.tier || tier > std::numeric_limits<Tier>::max()) return false;
  p.from.tier = static_cast<Tier>(tier);
  p.is_reply = tier < receiver.tier;
  const std::string_view to = receiver.id.bytes();
  if (in.length() != (receiver.id.packed() ? 0 : to.size()) || in.raw(to.size()) != to ||
      in.varint() != receiver.tier || p.from.id == receiver.id) {
    return false;
  }
  p.sck = in.varint();
  p.dck = in.varint();
  const std::uint64_t flags = in.fixed(1) & ~Flags::covers_all;
  p.has_own = (flags & Flags::has_own) != 0;
  if (p.is_reply) {
    if (flags != Flags::slots || in.length() != 1) return false;
    const std::uint64_t entry = in.fixed(1);
    if ((entry & ~EntryFlags::clocks_follow) != 0) return false;
    if (entry != 0) p.clocks = Clocks{in.varint(), in.varint()};
    if (p.clocks && p.clocks->dck >= p.dck) return false;
  } else if ((flags & ~Flags::has_own) != 0) {
    if ((flags & ~Flags::has_own) != Flags::tokens || in.length() != 1 || in.fixed(1) != 0)
      return false;
    p.clocks = Clocks{in.varint(), in.varint()};
    if (p.clocks->sck >= p.sck) return false;
    InputArchive rest(in.raw(in.remaining()));
    p.value.emplace(handoff::load_value(receiver.monoid, rest));
    in = ByteReader(rest.raw(rest.remaining()));
  }
  const std::uint64_t kind = in.fixed(1);
  p.refusing = p.is_reply && (kind & PacketFlags::refusing) != 0;
  if (kind !=
      (flag_if(p.is_reply, PacketFlags::reply) | flag_if(p.refusing, PacketFlags::refusing)))
    return false;
  p.epoch = in.varint();
  return in.raw(in.remaining()) == plain_ending;
}

/// `value` is the encoding of a request's token's value. The sender has no parked slots.
template <HandoffMonoid M>
[[gnu::noinline, gnu::flatten]] std::string write_plain(const State<M>& sender, const Id& to,
                                                        Tier to_tier, const PlainFields& p,
                                                        std::string_view value = {}) {
  using Flags = MessageFlags;
  const bool has_entry = p.is_reply || p.clocks;
  const bool covers_all = sender.slots.size() == (p.is_reply && p.clocks ? 1U : 0U);
  FieldBuffer<(2 * Id::max_bytes) + 64> head;
  save_id(head, sender.id);
  head.varint(sender.tier);
  save_id(head, to);
  head.varint(to_tier);
  head.varint(sender.sck);
  head.varint(sender.dck);
  head.varint(flag_if(p.has_own, Flags::has_own) | flag_if(covers_all, Flags::covers_all) |
              flag_if(has_entry, p.is_reply ? Flags::slots : Flags::tokens));
  if (has_entry) {
    head.varint(1);
    head.varint(flag_if(p.is_reply && p.clocks, EntryFlags::clocks_follow));
  }
  if (p.clocks) {
    head.varint(p.clocks->sck);
    head.varint(p.clocks->dck);
  }
  FieldBuffer<16> tail;
  tail.varint(flag_if(p.is_reply, PacketFlags::reply) | flag_if(p.refusing, PacketFlags::refusing));
  tail.varint(p.epoch);
  tail.raw(plain_ending);
  return Envelope::around(Kind::packet, sender.fingerprint, head.bytes(), value, tail.bytes());
}

}  // namespace handoff::detail

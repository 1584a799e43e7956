#pragma once

#include <cstddef>
#include <cstdint>
#include <handoff/codec/envelope.hpp>
#include <handoff/codec/value.hpp>
#include <handoff/replica/checks.hpp>
#include <handoff/replica/message.hpp>
#include <handoff/replica/state_codec.hpp>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff {
namespace detail {

// One byte says which fields follow.
struct MessageFlags {
  static constexpr unsigned has_own = 1, covers_all = 2, slots = 4, tokens = 8, cached = 16,
                            val = 32, below = 64, vals = 128;
};

// One byte before each slot and token. An id that the header gives is not repeated.
struct EntryFlags {
  static constexpr unsigned src_follows = 1, dst_follows = 2, clocks_follow = 2, all = 3;
};

constexpr unsigned flag_if(bool condition, unsigned flag) { return condition ? flag : 0; }

inline unsigned load_entry_flags(InputArchive& archive) {
  const unsigned flags = archive.read<std::uint8_t>();
  if (flags > EntryFlags::all) InputArchive::fail("an entry has unknown flags");
  return flags;
}

inline Id load_id_unless_implied(InputArchive& archive, unsigned follows, const Id& implied) {
  if (follows == 0) return implied;
  Id id = archive.read<Id>();
  if (id == implied) InputArchive::fail("an implied id is spelled out");
  return id;
}

/// The length of a list that is announced by a flag, and so is never empty.
inline std::size_t load_flagged_length(InputArchive& archive, unsigned announced) {
  if (announced == 0) return 0;
  const std::size_t length = archive.length();
  if (length == 0) InputArchive::fail("an announced list is empty");
  return length;
}

template <HandoffMonoid M>
void save_message(OutputArchive& archive, const Message<M>& m) {
  using Flags = MessageFlags;
  archive(m.from, m.from_tier, m.to, m.to_tier, m.sck, m.dck);
  archive.fixed(
      flag_if(m.has_own, Flags::has_own) | flag_if(m.covers_all, Flags::covers_all) |
          flag_if(!m.slots.empty(), Flags::slots) | flag_if(!m.tokens.empty(), Flags::tokens) |
          flag_if(!m.cached.empty(), Flags::cached) | flag_if(m.val.has_value(), Flags::val) |
          flag_if(m.below.has_value(), Flags::below) | flag_if(!m.vals.empty(), Flags::vals),
      1);
  if (!m.slots.empty()) archive.varint(m.slots.size());
  for (const auto& [src, clocks] : m.slots) {
    archive.fixed(flag_if(src != m.to, EntryFlags::src_follows) |
                      flag_if(clocks.has_value(), EntryFlags::clocks_follow),
                  1);
    if (src != m.to) archive(src);
    if (clocks) archive(*clocks);
  }
  if (!m.tokens.empty()) archive.varint(m.tokens.size());
  for (const auto& token : m.tokens) {
    archive.fixed(flag_if(token.src != m.from, EntryFlags::src_follows) |
                      flag_if(token.dst != m.to, EntryFlags::dst_follows),
                  1);
    if (token.src != m.from) archive(token.src);
    if (token.dst != m.to) archive(token.dst);
    archive(token.clocks);
    handoff::save_value(m.monoid, archive, token.value);
  }
  if (!m.cached.empty()) archive.varint(m.cached.size());
  for (const CachedReport& report : m.cached) archive(report.dst, report.clocks);
  if (m.val) handoff::save_value(m.monoid, archive, *m.val);
  if (m.below) handoff::save_value(m.monoid, archive, *m.below);
  if (!m.vals.empty()) archive.varint(m.vals.size());
  for (const auto& [root, value] : m.vals) {
    archive(root);
    handoff::save_value(m.monoid, archive, value);
  }
}

template <HandoffMonoid M>
Message<M> load_message(InputArchive& archive, const M& monoid, std::uint64_t fingerprint) {
  using Flags = MessageFlags;
  Message<M> m(monoid, fingerprint);
  archive(m.from, m.from_tier, m.to, m.to_tier, m.sck, m.dck);
  const unsigned flags = archive.read<std::uint8_t>();
  m.has_own = (flags & Flags::has_own) != 0;
  m.covers_all = (flags & Flags::covers_all) != 0;
  for (auto n = load_flagged_length(archive, flags & Flags::slots); n > 0; --n) {
    const unsigned entry = load_entry_flags(archive);
    const Id src = load_id_unless_implied(archive, entry & EntryFlags::src_follows, m.to);
    SlotReport& slot = m.slots.emplace_back(src, std::nullopt);
    if ((entry & EntryFlags::clocks_follow) != 0) slot.clocks = archive.read<Clocks>();
  }
  for (auto n = load_flagged_length(archive, flags & Flags::tokens); n > 0; --n) {
    const unsigned entry = load_entry_flags(archive);
    m.tokens.push_back({load_id_unless_implied(archive, entry & EntryFlags::src_follows, m.from),
                        load_id_unless_implied(archive, entry & EntryFlags::dst_follows, m.to),
                        archive.read<Clocks>(), handoff::load_value(monoid, archive)});
  }
  for (auto n = load_flagged_length(archive, flags & Flags::cached); n > 0; --n) {
    m.cached.push_back({archive.read<Id>(), archive.read<Clocks>()});
  }
  if ((flags & Flags::val) != 0) m.val = handoff::load_value(monoid, archive);
  if ((flags & Flags::below) != 0) m.below = handoff::load_value(monoid, archive);
  for (auto n = load_flagged_length(archive, flags & Flags::vals); n > 0; --n) {
    const Id root = archive.read<Id>();
    m.vals.emplace_back(root, handoff::load_value(monoid, archive));
  }
  if (const char* fault = contradiction(m)) InputArchive::fail(fault);
  return m;
}

/// What a message with `parks` has beyond the first release's fields: a number for each report.
template <HandoffMonoid M>
std::vector<std::uint64_t> acknowledgements_of(const Message<M>& m) {
  std::vector<std::uint64_t> numbers;
  numbers.reserve(m.slots.size());
  for (const SlotReport& report : m.slots) numbers.push_back(report.acknowledged);
  return numbers;
}

template <HandoffMonoid M>
void restore_acknowledgements(Message<M>& m, const std::vector<std::uint64_t>& numbers) {
  if (m.covers_all || numbers.size() != m.slots.size()) {
    InputArchive::fail("the acknowledgements do not fit the reports on slots");
  }
  m.parks = true;
  for (std::size_t n = 0; n < numbers.size(); ++n) m.slots[n].acknowledged = numbers[n];
}

template <HandoffMonoid M>
Message<M> open_message(const Envelope& envelope, const M& monoid, std::uint64_t fingerprint) {
  return envelope.read(Kind::message, monoid, fingerprint, [&](InputArchive& archive) {
    Message<M> m = load_message(archive, monoid, fingerprint);
    if (has_parking_section(archive)) {
      restore_acknowledgements(m, archive.read<std::vector<std::uint64_t>>());
    }
    return m;
  });
}

}  // namespace detail

template <HandoffMonoid M>
std::string to_bytes(const Message<M>& message) {
  return Envelope::wrap(Kind::message, message.fingerprint, [&](OutputArchive& archive) {
    detail::save_message(archive, message);
    if (message.parks) archive(detail::parking_mark, detail::acknowledgements_of(message));
  });
}

/// Throws a DecodeError that names the cause.
template <HandoffMonoid M>
Message<M> message_from_bytes(std::string_view bytes, const M& monoid = {},
                              std::size_t max_bytes = default_max_bytes) {
  return detail::open_message(Envelope::open(bytes, max_bytes), monoid,
                              handoff::fingerprint(monoid));
}

}  // namespace handoff

#pragma once

#include <algorithm>
#include <cstddef>
#include <handoff/node/leaves.hpp>
#include <handoff/node/wire/packet.hpp>
#include <optional>
#include <string_view>
#include <utility>
#include <vector>

// A packet has room for one read or one page. An extension carries more, so that selections with
// different cursors share a round trip.

namespace handoff {

void serialize(auto& archive, Selection& selection) { archive(selection.keys, selection.prefixes); }

namespace detail {

inline constexpr std::size_t max_reads_in_packet = 256;

struct Read {
  ReadRequest request;
  /// What the reader gets by other reads. Like any selection, it includes what is in no map.
  std::optional<Selection> except{};

  void serialize(auto& archive) { archive(request, except); }
};

template <HandoffMonoid M>
void put_reads(Packet<M>& packet, std::vector<Read> reads) {
  if (reads.empty()) return;
  Read first = std::move(reads.front());
  reads.erase(reads.begin());
  packet.read = std::move(first.request);
  if (first.except || !reads.empty()) packet.extensions.put(Extension::reads, first.except, reads);
}

template <HandoffMonoid M>
std::vector<Read> reads_of(const Packet<M>& packet) {
  std::vector<Read> reads;
  if (!packet.read) return reads;
  Read first{*packet.read};
  packet.extensions.read(Extension::reads, first.except, reads);
  if (reads.size() >= max_reads_in_packet) InputArchive::fail("a packet has too many reads");
  reads.insert(reads.begin(), std::move(first));
  return reads;
}

/// Those after `packet.page`. All describe the message's one `val`.
template <HandoffMonoid M>
std::vector<ReadReply> further_pages(const Packet<M>& packet) {
  std::vector<ReadReply> pages;
  if (packet.page) packet.extensions.read(Extension::reads, pages);
  if (pages.size() >= max_reads_in_packet) InputArchive::fail("a packet has too many pages");
  return pages;
}

template <HandoffMonoid M>
bool has_leaves_in_no_map(const M& monoid, const Value<M>& x) {
  const Selection none;
  bool found = false;
  LeafWalk walk([&](std::string_view /*path*/) { found = true; }, &none);
  if (handoff::is_keyed(monoid)) handoff::leaves(monoid, x, walk);
  return found;
}

/// Answers reads in turn, until one page's room is used. The reader asks again for the rest.
/// `add_page(read, bytes)` puts a page in the message's `val`, which is empty, and describes it.
template <HandoffMonoid M>
void answer_reads(Packet<M>& packet, const M& monoid, const std::vector<Read>& reads,
                  std::size_t room, const auto& add_page) {
  std::optional<Value<M>>& page = packet.message.val;
  std::optional<Value<M>> joined;
  std::vector<ReadReply> further;
  for (const Read& read : reads) {
    const ReadReply reply = add_page(read, room);
    if (packet.page) {
      further.push_back(reply);
    } else {
      packet.page = reply;
    }
    if (page && &read != &reads.back()) room -= std::min(room, encoded_bytes(monoid, *page));
    if (page && joined) monoid.join(*joined, *page);
    if (page && !joined) joined = std::move(page);
    page.reset();
    if (room == 0 || reply.position.cursor.in_pass()) break;
  }
  page = std::move(joined);
  if (!further.empty()) packet.extensions.put(Extension::reads, further);
}

}  // namespace detail
}  // namespace handoff

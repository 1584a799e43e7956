#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/codec/envelope.hpp>
#include <handoff/node/options.hpp>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <tuple>

namespace handoff::detail {

/// One piece of a packet. It names the packet by its content, so that the pieces of a retry fill
/// the gaps that the first try left.
struct Frame {
  Id from;
  std::uint64_t digest = 0;
  std::uint64_t total_bytes = 0;
  std::uint64_t offset = 0;
  std::string piece;

  void serialize(auto& archive) { archive(from, digest, total_bytes, offset, piece); }
};

[[gnu::noinline]] void split_into_frames(std::string_view packet, const Id& from,
                                         std::uint64_t fingerprint, std::size_t frame_bytes,
                                         const auto& emit) {
  constexpr std::size_t overhead_bytes = 64;
  const std::size_t step = frame_bytes - overhead_bytes - from.bytes().size();
  Frame frame{from, siphash13({}, packet), packet.size(), 0, {}};
  for (std::size_t offset = 0; offset < packet.size(); offset += step) {
    frame.offset = offset;
    frame.piece = packet.substr(offset, step);
    emit(Envelope::wrap(Kind::frame, fingerprint, [&](OutputArchive& archive) { archive(frame); }));
  }
}

/// Packets of which some frames have arrived. To drop one is as if it had been lost.
class Reassembly {
 public:
  /// The whole packet, if this frame completes it.
  std::optional<std::string> add(const Frame& frame, Time now, const Tuning& tuning) {
    if (frame.total_bytes > tuning.max_packet_bytes()) {
      throw DecodeError("a packet of " + std::to_string(frame.total_bytes) +
                        " bytes is over the limit of " + std::to_string(tuning.max_packet_bytes()));
    }
    if (frame.piece.empty() || frame.offset > frame.total_bytes ||
        frame.piece.size() > frame.total_bytes - frame.offset) {
      InputArchive::fail("a frame lies outside its packet");
    }
    const auto entry = partials_.try_emplace({frame.from, frame.digest, frame.total_bytes}).first;
    Partial& partial = entry->second;
    partial.expires = now + tuning.epoch_period;
    sweep_at_ = std::min(sweep_at_, partial.expires);
    if (partial.pieces.try_emplace(frame.offset, frame.piece).second) {
      partial.bytes += frame.piece.size();
      held_bytes_ += frame.piece.size() + piece_cost_bytes;
    }
    if (partial.bytes < frame.total_bytes) {
      make_room(entry, 2 * tuning.max_packet_bytes());
      return std::nullopt;
    }
    std::string packet;
    packet.reserve(partial.bytes);
    for (const auto& [offset, piece] : partial.pieces) packet += piece;
    drop(entry);
    return packet;
  }

  void expire(Time now) {
    if (now < sweep_at_) return;
    sweep_at_ = Time::max();
    for (auto entry = partials_.begin(); entry != partials_.end();) {
      if (entry->second.expires > now) sweep_at_ = std::min(sweep_at_, entry->second.expires);
      entry = entry->second.expires > now ? std::next(entry) : drop(entry);
    }
  }

  [[nodiscard]] Time deadline() const { return partials_.empty() ? Time::max() : sweep_at_; }

  void save(auto& archive) const {
    archive(partials_.size());
    for (const auto& [key, partial] : partials_) archive(key, partial.pieces);
  }

 private:
  struct Partial {
    std::map<std::uint64_t, std::string> pieces;
    std::size_t bytes = 0;
    Time expires{};
  };
  using Partials = std::map<std::tuple<Id, std::uint64_t, std::uint64_t>, Partial>;

  // Counted beside each piece, so that tiny ones cannot hold more memory than the limit says.
  static constexpr std::size_t piece_cost_bytes = 256;

  Partials::iterator drop(Partials::iterator entry) {
    held_bytes_ -= entry->second.bytes + (entry->second.pieces.size() * piece_cost_bytes);
    return partials_.erase(entry);
  }

  /// When over the limit, drops all but the most complete packet, so that one sender gets through.
  void make_room(Partials::iterator latest, std::size_t limit_bytes) {
    if (held_bytes_ <= limit_bytes) return;
    auto fullest = latest;
    for (auto entry = partials_.begin(); entry != partials_.end(); ++entry) {
      if (entry->second.bytes > fullest->second.bytes) fullest = entry;
    }
    for (auto entry = partials_.begin(); entry != partials_.end();) {
      entry = entry == fullest ? std::next(entry) : drop(entry);
    }
    if (held_bytes_ > 2 * limit_bytes) drop(fullest);
  }

  Partials partials_;
  std::size_t held_bytes_ = 0;
  Time sweep_at_ = Time::max();
};

}  // namespace handoff::detail

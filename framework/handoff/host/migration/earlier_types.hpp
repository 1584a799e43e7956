#pragma once

#include <algorithm>
#include <cstdint>
#include <handoff/host/hello.hpp>
#include <handoff/host/migration/transcoder.hpp>
#include <handoff/node/wire/frames.hpp>
#include <handoff/node/wire/packet.hpp>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff::detail {

/// What a migrated server does about nodes of its earlier types. It translates a client's packets
/// on their way in and out, so its Node meets only the present type. Servers are not translated
/// for: each holds copies of what others hold, which must not lack a field.
class EarlierTypes {
 public:
  EarlierTypes() = default;

  EarlierTypes(const History& history, const Layout& present, const HostOptions& options)
      : fingerprint_(siphash13({}, present.signature)), lineage_(history.lineage()) {
    MemberReaders readers;
    readers.add(present);
    for (const Layout& given : options.earlier) readers.add(given);
    const Generation& last = history.generations.back();
    if (last.signature != present.signature) {
      throw DecodeError("damaged rows: the history of types does not end with the present one");
    }
    // If a type came twice, its clients are taken for those of the second time.
    for (const Generation& each : history.generations) {
      if (each.signature == last.signature) continue;
      Type type{each.type_name, each.can_read(last)};
      const Member* missing = complete(readers, each.members, options);
      if (missing == nullptr) missing = complete(readers, last.members, options);
      if (missing == nullptr) {
        type.inward.emplace(each.members, last.members, readers);
        type.outward.emplace(last.members, each.members, readers);
      } else {
        type.missing = missing->signature;
      }
      types_.insert_or_assign(each.fingerprint(), std::move(type));
    }
  }

  [[nodiscard]] bool empty() const { return types_.empty(); }

  /// What the operator should know as the server starts.
  [[nodiscard]] std::vector<std::string> warnings() const {
    std::vector<std::string> lines;
    for (const auto& [fingerprint, type] : types_) {
      if (!type.inward) {
        lines.push_back(type.why_refused());
      } else if (!type.can_read) {
        lines.push_back(type.clients() +
                        " are counted, but their reads time out, as that type is not monotone");
      }
    }
    return lines;
  }

  /// This node's hello, as it is for a node of this tier and type.
  [[nodiscard]] Hello answering(Hello mine, Tier tier, std::uint64_t fingerprint) const {
    if (tier != client_tier) return mine;
    mine.lineage.clear();
    if (const Type* type = lookup(types_, fingerprint); type != nullptr && type->inward) {
      mine.fingerprint = fingerprint;
    }
    return mine;
  }

  [[nodiscard]] const Lineage& lineage() const { return lineage_; }

  /// Why two nodes' histories keep them apart. `mine` is from answering().
  [[nodiscard]] std::optional<Answer> objection(const Hello& mine, const Hello& theirs) const {
    if (theirs.fingerprint != mine.fingerprint) {
      std::optional<Answer> mismatch = check_match(mine, theirs);
      const Type* type = lookup(types_, theirs.fingerprint);
      if (mismatch && type != nullptr && theirs.tier == client_tier) {
        mismatch->text += ". At that server, " + type->why_refused();
      } else if (mismatch && (type != nullptr || theirs.lineage.contains(mine.fingerprint))) {
        mismatch->text += ". They will meet again once " +
                          (type != nullptr ? theirs.id : mine.id).quoted() + " is migrated too";
      }
      return mismatch;
    }
    if (theirs.tier == client_tier || mine.tier == client_tier) return std::nullopt;
    const auto differs = [&](const auto& entry) {
      const std::uint64_t* other = lookup(theirs.lineage, entry.first);
      return other != nullptr && *other != entry.second;
    };
    if (std::ranges::none_of(lineage_, differs) &&
        lineage_.contains(mine.fingerprint) == theirs.lineage.contains(mine.fingerprint)) {
      return std::nullopt;
    }
    return Answer{Outcome::wrong_type,
                  "wrong type: " + mine.id.quoted() + " and " + theirs.id.quoted() + " both have " +
                      mine.type_name + ", but came to it by different migrations, so their " +
                      "fields hold different things. Migrate every server by the same steps"};
  }

  /// A message from a client of an earlier type, as a packet of the present one. None while frames
  /// are missing.
  std::optional<std::string> inward(std::uint64_t fingerprint, std::string_view message,
                                    const Id& client, Time now, const Tuning& tuning) {
    const Type& type = types_.at(fingerprint);
    const TranscodedValues values{&type.inward.value()};
    std::optional<std::string> whole;
    Envelope envelope = Envelope::open(message);
    if (envelope.kind == Kind::frame) {
      Frame frame = read_frame(envelope, values, fingerprint);
      frame.from = client;  // so that nobody can spoil another's packet
      whole = arriving_.add(frame, now, tuning);
      if (!whole) return std::nullopt;
      envelope = Envelope::open(*whole);
    }
    auto packet = open_packet(envelope, values, fingerprint);
    packet.message.fingerprint = fingerprint_;
    // A read that never ends is better than one that is wrong.
    if (!type.can_read) packet.read.reset();
    return to_bytes(packet);
  }

  /// What to send to a client of an earlier type in place of a message. The frames of a packet
  /// must be given in turn, as a Node gives them.
  std::vector<std::string> outward(std::uint64_t fingerprint, std::string_view message,
                                   const Tuning& tuning) {
    const TranscodedValues values{&types_.at(fingerprint).outward.value()};
    std::string whole;
    Envelope envelope = Envelope::open(message);
    if (envelope.kind == Kind::frame) {
      const Frame frame = read_frame(envelope, values, fingerprint_);
      leaving_.resize(frame.offset);
      leaving_ += frame.piece;
      if (leaving_.size() < frame.total_bytes) return {};
      whole = std::exchange(leaving_, {});
      envelope = Envelope::open(whole);
    }
    auto packet = open_packet(envelope, values, fingerprint_);
    packet.message.fingerprint = fingerprint;
    std::string bytes = to_bytes(packet);
    if (bytes.size() <= tuning.frame_bytes) return {std::move(bytes)};
    std::vector<std::string> frames;
    split_into_frames(bytes, packet.message.from, fingerprint, tuning.frame_bytes,
                      [&](std::string&& frame) { frames.push_back(std::move(frame)); });
    return frames;
  }

  void expire(Time now) { arriving_.expire(now); }
  [[nodiscard]] Time deadline() const { return arriving_.deadline(); }

 private:
  struct Type {
    std::string name;
    bool can_read;
    std::string missing{};  // the signature of a dropped part, if there are no transcoders
    std::optional<Transcoder> inward{};
    std::optional<Transcoder> outward{};

    [[nodiscard]] std::string clients() const {
      return "clients of the earlier type " + printable(name, 200);
    }

    [[nodiscard]] std::string why_refused() const {
      return clients() + " are refused, because the server has no code for its dropped " +
             printable(missing, 200) + ". To count them, give the server that type as `earlier`";
    }
  };

  /// Asks for the members that are missing. Returns one that nobody knows, or null.
  static const Member* complete(MemberReaders& readers, const Members& members,
                                const HostOptions& options) {
    const Member* missing = readers.missing(members);
    for (const Member* last = nullptr; missing != nullptr && missing != last && options.find_layout;
         last = std::exchange(missing, readers.missing(members))) {
      if (const auto found = options.find_layout(missing->signature)) readers.add(*found);
    }
    return missing;
  }

  static Frame read_frame(const Envelope& envelope, const TranscodedValues& values,
                          std::uint64_t fingerprint) {
    return envelope.read(Kind::frame, values, fingerprint,
                         [](InputArchive& archive) { return archive.read<Frame>(); });
  }

  std::uint64_t fingerprint_ = 0;
  Lineage lineage_;
  std::map<std::uint64_t, Type> types_;
  Reassembly arriving_;
  std::string leaving_;
};

}  // namespace handoff::detail

#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <handoff/algebra/whole.hpp>
#include <handoff/replica/merge.hpp>
#include <handoff/replica/message_codec.hpp>
#include <handoff/replica/state_codec.hpp>
#include <handoff/replica/view.hpp>
#include <map>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>

namespace handoff {

/// The paper's CRDT, over any monoid: one node's state, its update and its merge.
///
/// Whatever throws leaves the replica unchanged, unless memory ran out. A copy is the same node, so
/// only one of the two may go on being updated. If the state must outlive a crash, store the
/// replica before sending each view. Not thread-safe.
template <HandoffMonoid M>
class Replica {
 public:
  using monoid_type = M;
  using value_type = Value<M>;

  Replica(Id id, Tier tier)
    requires std::default_initializable<M>
      : Replica(M{}, std::move(id), tier) {}

  Replica(M monoid, Id id, Tier tier) : state_(std::move(monoid), std::move(id), tier) {}

  /// Issues an update. For a keyed monoid the cost follows `delta`.
  void add(Delta<M> delta) { detail::add(state_, delta); }

  /// The same for an update that the caller gives up. A large map's entries are then moved into
  /// `own`, where add() copies them.
  void absorb(Checked<M> delta) {
    value_type given = std::move(delta);
    detail::add_moving(state_, given);
  }

  /// Adds one observation, in the terms of the monoid's `of`.
  template <class... Observation>
  void record(Observation&&... observation) {
    add(monoid().of(std::forward<Observation>(observation)...));
  }

  /// The paper's fetch: never more than was issued, and all of it once the network settles.
  [[nodiscard]] const value_type& value() const { return state_.val; }

  /// What `peer` needs of this replica. To another tier it carries at most one slot; to the same
  /// tier it carries them all, since the peer may cache a token for any of them.
  [[nodiscard, gnu::always_inline]] Message<M> view(const Id& peer, Tier peer_tier) const {
    if constexpr (detail::SmallMonoid<M>) {
      if (detail::has_steady_view(state_, peer, peer_tier)) [[likely]] {
        return detail::steady_view(state_, peer, peer_tier, index_);
      }
    }
    return general_view(peer, peer_tier);
  }

  /// A view for the sender of `request`, with only the slots that the request is about.
  /// Throws MonoidMismatch or MessageRefused for a request of another type or to another node.
  [[nodiscard]] Message<M> reply(const Message<M>& request) const {
    detail::check_receiver(state_, request);
    if constexpr (detail::SmallMonoid<M>) {
      const auto is_senders = [&](const auto& token) { return token.src == request.from; };
      if (detail::has_steady_view(state_, request.from, request.from_tier) &&
          std::ranges::all_of(request.tokens, is_senders)) {
        return detail::steady_view(state_, request.from, request.from_tier, index_);
      }
    }
    detail::View<M> view = whole_view(request.from, request.from_tier);
    for (const auto& token : request.tokens) {
      if (token.dst == id()) view.acknowledge(token.src, token.clocks);
    }
    return std::move(view).finish();
  }

  /// Throws MessageRefused, MonoidMismatch or IdReused for a message that it must not merge.
  void merge(const Message<M>& message) { detail::merge(state_, message, index_); }

  /// Merges a whole replica, as in the paper. Merging this node's own state does nothing.
  void merge(const Replica& other) {
    if (other.state_.fingerprint != state_.fingerprint) {
      detail::throw_mismatch(monoid(), &other.monoid());
    }
    if (other.id() == id()) return;
    detail::View<M> view = other.whole_view(id(), tier());
    if (const auto* own = state_.tokens.own_for(other.id())) view.acknowledge(id(), own->clocks);
    if (const auto* cached = detail::lookup(state_.tokens.cached, other.id())) {
      for (const auto& [src, token] : *cached) view.acknowledge(src, token.clocks);
    }
    merge(std::move(view).finish());
  }

  /// Merges the bytes of a message or of a replica.
  void merge(std::string_view bytes, std::size_t max_bytes = default_max_bytes) {
    const Envelope envelope = Envelope::open(bytes, max_bytes);
    if (envelope.kind == Kind::replica) {
      merge(Replica(envelope, monoid()));
    } else {
      merge(detail::open_message(envelope, monoid(), state_.fingerprint));
    }
  }

  /// Keeps only the number of the slot for `src`, which its token can still fill once. False if
  /// there is no such slot. While any is parked, a view() lets few tokens be dropped, so answer
  /// with reply(); and the first release refuses this replica's bytes and its messages' bytes.
  bool park(const Id& src) {
    if (state_.slot_for(src) == nullptr) return false;
    const std::array sources{src};  // a copy, since `src` may be the slot's own key
    detail::park(state_, sources, index_);
    return true;
  }

  /// Equal replicas give equal bytes.
  [[nodiscard]] std::string to_bytes() const {
    return Envelope::wrap(Kind::replica, state_.fingerprint,
                          [&](OutputArchive& archive) { detail::save_state(archive, state_); });
  }

  /// Throws a DecodeError that names the cause.
  static Replica from_bytes(std::string_view bytes, const M& monoid = {},
                            std::size_t max_bytes = default_max_bytes) {
    return Replica(Envelope::open(bytes, max_bytes), monoid);
  }

  [[nodiscard]] const M& monoid() const { return state_.monoid; }
  [[nodiscard]] const Id& id() const { return state_.id; }
  [[nodiscard]] Tier tier() const { return state_.tier; }
  [[nodiscard]] const value_type& own() const { return state_.own; }
  [[nodiscard]] const value_type& below() const { return state_.below; }
  [[nodiscard]] const std::map<Id, value_type>& roots() const { return state_.roots; }
  [[nodiscard]] std::uint64_t sck() const { return state_.sck; }
  [[nodiscard]] std::uint64_t dck() const { return state_.dck; }
  [[nodiscard]] const StableTable<Id, Clocks>& slots() const { return state_.slots; }
  [[nodiscard]] const NumberSet& parked() const { return state_.parked; }
  [[nodiscard]] const Tokens<value_type>& tokens() const { return state_.tokens; }
  [[nodiscard]] const State<M>& state() const { return state_; }

  friend bool operator==(const Replica& a, const Replica& b) { return a.state_ == b.state_; }

 private:
  Replica(const Envelope& envelope, const M& monoid)
      : state_(envelope.read(
            Kind::replica, monoid, handoff::fingerprint(monoid),
            [&](InputArchive& archive) { return detail::load_state(archive, monoid); })) {}

  [[nodiscard]] detail::View<M> whole_view(const Id& peer, Tier peer_tier) const {
    if (peer.empty()) throw std::invalid_argument("a view needs the id of its receiver");
    detail::View<M> view(state_, peer, peer_tier);
    view.add_everything();
    return view;
  }

  [[nodiscard, gnu::noinline]] Message<M> general_view(const Id& peer, Tier peer_tier) const {
    detail::View<M> view = whole_view(peer, peer_tier);
    if (peer_tier == tier()) view.cover_all();
    return std::move(view).finish();
  }

  detail::IndexingObserver index_;  // first, so that an assignment that fails leaves it empty
  State<M> state_;
};

}  // namespace handoff

#pragma once

#include <cstddef>
#include <cstdint>
#include <handoff/replica/merge.hpp>
#include <handoff/replica/message_codec.hpp>
#include <handoff/replica/state_codec.hpp>
#include <handoff/replica/view.hpp>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

// The algorithm as it was published, to study its faults. The departures are numbered as in
// docs/algorithm.md. No Node can run it, since a Node's code includes nothing of this folder.

namespace handoff {
namespace detail {

/// Marks states, messages and bytes under the paper's rules, so that real ones refuse them.
template <HandoffMonoid M>
std::uint64_t paper_fingerprint(const M& monoid) {
  return ~handoff::fingerprint(monoid);
}

}  // namespace detail

/// A view of the paper's section 7.3.
template <HandoffMonoid M>
struct PaperMessage : Message<M> {
  std::optional<Value<M>> own;  // to the same tier above 0

  [[nodiscard]] std::string to_bytes() const {
    return Envelope::wrap(Kind::message, this->fingerprint, [&](OutputArchive& archive) {
      detail::save_message<M>(archive, *this);
      if (own) handoff::save_value(this->monoid, archive, *own);
    });
  }

  static PaperMessage from_bytes(std::string_view bytes, const M& monoid = {},
                                 std::size_t max_bytes = default_max_bytes) {
    const std::uint64_t mark = detail::paper_fingerprint(monoid);
    return Envelope::open(bytes, max_bytes).read(Kind::message, monoid, mark, [&](auto& archive) {
      PaperMessage message{detail::load_message(archive, monoid, mark), std::nullopt};
      if (message.below) message.own = handoff::load_value(monoid, archive);
      return message;
    });
  }
};

/// A replica without the departures, which can therefore read too much and lose updates.
/// If the monoid throws in a merge, the replica may be left between two steps.
template <HandoffMonoid M>
class PaperReplica {
  using V = Value<M>;

 public:
  PaperReplica(M monoid, Id id, Tier tier)
      : PaperReplica(State<M>(std::move(monoid), std::move(id), tier)) {}

  void add(const V& delta) { detail::add(state_, delta); }

  [[nodiscard]] const State<M>& state() const { return state_; }

  [[nodiscard]] PaperMessage<M> view(const Id& peer, Tier peer_tier) const {
    detail::View<M> whole(state_, peer, peer_tier);
    whole.add_everything();
    if (peer_tier == state_.tier) whole.cover_all();
    PaperMessage<M> message{std::move(whole).finish(), std::nullopt};
    message.cached.clear();
    message.covers_all = true;  // Departure 3: a slot that is left out passes for a filled one.
    if (message.below) message.own = state_.own;
    return message;
  }

  /// The paper has no replies, so this is a view for the sender.
  [[nodiscard]] PaperMessage<M> reply(const PaperMessage<M>& request) const {
    detail::check_receiver<M>(state_, request);
    return view(request.from, request.from_tier);
  }

  /// The engine takes seven of the steps. Its aggregate, and its check for rollbacks, are left out.
  void merge(const PaperMessage<M>& j) {
    detail::check_receiver<M>(state_, j);
    if (j.from == state_.id) return;
    const std::uint64_t sck = state_.sck;
    detail::NullObserver nobody;
    detail::Merge<M, detail::NullObserver>(state_, j, nobody).run({.aggregate = false});
    for (const auto& [root, entry] : j.vals) {
      if (root == state_.id) state_.monoid.join(state_.own, entry);  // Departure 7.
    }
    // The paper aggregates before createtoken moves `own` away.
    aggregate(j, state_.sck == sck ? state_.own : state_.tokens.own_for(j.from)->value);
  }

  [[nodiscard]] std::string to_bytes() const {
    return Envelope::wrap(Kind::replica, state_.fingerprint,
                          [&](OutputArchive& archive) { detail::save_state(archive, state_); });
  }

  static PaperReplica from_bytes(std::string_view bytes, const M& monoid = {},
                                 std::size_t max_bytes = default_max_bytes) {
    return PaperReplica(
        Envelope::open(bytes, max_bytes)
            .read(Kind::replica, monoid, detail::paper_fingerprint(monoid),
                  [&](InputArchive& archive) { return detail::load_state(archive, monoid); }));
  }

 private:
  explicit PaperReplica(State<M> state) : state_(std::move(state)) {
    state_.fingerprint = detail::paper_fingerprint(state_.monoid);
  }

  /// The equation above Merge::aggregate, to the letter. Departure 2: every ⊔ is a join.
  void aggregate(const PaperMessage<M>& j, const V& own) {
    const M& monoid = state_.monoid;
    if (state_.tier == 0) {
      state_.val = own;
      for (const auto& [root, entry] : state_.roots) monoid.plus(state_.val, entry);
      return;
    }
    if (j.below) monoid.join(state_.below, *j.below);
    if (j.val) monoid.join(state_.tier == j.from_tier ? state_.val : state_.below, *j.val);
    V known = handoff::sum(monoid, state_.below, own);
    if (j.own) monoid.plus(known, *j.own);  // Departure 1.
    monoid.join(state_.val, known);
  }

  State<M> state_;
};

}  // namespace handoff

#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/sim/actor.hpp>
#include <handoff/sim/paper_replica.hpp>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

namespace handoff::detail {

/// A PaperReplica that gossips in rounds, and whose writes take no time.
///
/// The paper's nodes gossip for ever. So that a run can end, this one sends a peer its view only
/// until the peer has answered that view, with its own.
template <HandoffMonoid M>
class PaperActor final : public Actor<M> {
  using V = Value<M>;

 public:
  PaperActor(const M& monoid, const NodeOptions& options)
      : replica_(monoid, options.id, options.tier), period_(options.tuning.retry_min) {
    for (const Peer& peer : options.peers) links_.push_back({peer});
  }

  void add(const V& delta) override {
    replica_.add(delta);
    busy_ = true;
  }

  void receive(const SimMessage& message, Time /*now*/, Outbox& out) override {
    InputArchive archive(message.bytes);
    const auto [is_answer, number] = archive.read<std::tuple<bool, std::uint64_t>>();
    const auto view =
        PaperMessage<M>::from_bytes(archive.raw(archive.remaining()), replica_.state().monoid);
    replica_.merge(view);
    busy_ = true;
    if (!is_answer) {
      send(out, view.from, /*is_answer=*/true, number, replica_.reply(view).to_bytes());
      return;
    }
    for (Link& link : links_) {
      if (link.peer.id == view.from && link.number == number) link.answered = true;
    }
  }

  Time step(Time now, Outbox& out) override {
    if (busy_ && now >= next_round_) {
      busy_ = false;
      next_round_ = now + period_;
      for (Link& link : links_) gossip(link, out);
    }
    return busy_ ? next_round_ : Time::max();
  }

  [[nodiscard]] bool may_leave() override {
    return state()->tokens.empty() && handoff::is_zero(state()->monoid, state()->own);
  }

  [[nodiscard]] std::uint64_t flush() override {
    const bool has_own = state()->tier > 0 && !handoff::is_zero(state()->monoid, state()->own);
    return state()->sck + (has_own ? 1 : 0);
  }

  [[nodiscard]] bool flushed(std::uint64_t ticket) override {
    const auto is_later = [&](const Token<V>& token) { return token.clocks.sck >= ticket; };
    return state()->sck >= ticket && std::ranges::all_of(state()->tokens.own, is_later);
  }

  [[nodiscard]] V unflushed() override { return state()->own; }
  const V& read() override { return state()->val; }

  [[nodiscard]] std::size_t entries() override {
    return 1 + state()->roots.size() + state()->slots.size() + state()->tokens.size();
  }

  const State<M>* state() override { return &replica_.state(); }

 private:
  struct Link {
    Peer peer;
    std::string view{};        // the last that was sent
    std::uint64_t number = 0;  // of that view, which its answer echoes
    bool answered = false;
  };

  void gossip(Link& link, Outbox& out) {
    std::string view = replica_.view(link.peer.id, link.peer.tier).to_bytes();
    if (view != link.view) link = {link.peer, std::move(view), link.number + 1};
    if (link.answered) return;
    send(out, link.peer.id, /*is_answer=*/false, link.number, link.view);
    busy_ = true;
  }

  static void send(Outbox& out, const Id& to, bool is_answer, std::uint64_t number,
                   const std::string& view) {
    OutputArchive archive(out.emplace_back(SimMessage{to, {}}).bytes);
    archive(is_answer, number);
    archive.raw(view);
  }

  PaperReplica<M> replica_;
  Duration period_;
  std::vector<Link> links_;
  Time next_round_{0};
  bool busy_ = false;  // whether some view may be new or unanswered
};

}  // namespace handoff::detail

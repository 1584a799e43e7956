#pragma once

#include <algorithm>
#include <cstdint>
#include <handoff/node/erasure/apply.hpp>
#include <optional>
#include <set>
#include <vector>

// How packets carry stamps and news, so that no value from before an event is merged after it.

namespace handoff::detail {

/// What a request must tell a peer that is not known to have all that this server knows.
template <HandoffMonoid M>
Tell news_for(const NodeState<M>& self, const Link& link) {
  const std::uint64_t mine = self.erasures.stamp().summary(self.is_root() && link.tier == 0);
  // A retired node has let go of its tokens, so it must not show its clock.
  if (link.erasures == mine || !link.extended || self.retirement.phase() == Phase::retired) {
    return Tell::nothing;
  }
  return link.has_gap ? Tell::whole : Tell::latest;
}

/// The roots whose entries this one has, or lacks only because they are zero. It may list others.
template <HandoffMonoid M>
std::vector<Id> known_roots(const NodeState<M>& self) {
  std::set<Id> roots{self.state.id};
  for (const auto& [id, entry] : self.state.roots) roots.insert(id);
  for (const auto& [id, how] : self.retirement.departed()) roots.insert(id);
  for (const auto& [id, link] : self.links.all()) {
    if (link.tier == 0) roots.insert(id);
  }
  return {roots.begin(), roots.end()};
}

/// A client needs the stamp only with a page, and nobody does before the first event.
template <HandoffMonoid M>
void put_stamp(const NodeState<M>& self, Packet<M>& packet, Tell tell) {
  const Erasures& erasures = self.erasures;
  if (tell != Tell::nothing) {
    std::optional<News> news = erasures.news(tell == Tell::whole);
    if (self.is_root() && packet.message.to_tier == 0) news->roots = known_roots(self);
    packet.extensions.put(Extension::erasures, erasures.stamp(), news);
  } else if (!erasures.empty() && (packet.page || packet.message.to_tier != client_tier)) {
    packet.extensions.put(Extension::erasures, erasures.stamp(), std::optional<News>());
  }
}

/// What a node does with the stamp and the news of one packet, before it looks at the rest.
template <HandoffMonoid M>
class StampCheck {
 public:
  StampCheck(NodeState<M>& self, Packet<M>& packet, Link* link)
      : self_(self),
        eraser_(self),
        packet_(packet),
        message_(packet.message),
        link_(link),
        between_roots_(self.is_root() && packet.message.from_tier == 0) {}

  /// False if the rest of the packet must be ignored, as if it had been lost.
  bool run(PendingReply<Value<M>>& reply, Time now) {
    for (auto& token : message_.tokens) eraser_.filter_if_old(token);
    // Only a server's word erases, and a Host lets no client speak in another tier.
    const bool stamped = (link_ != nullptr || message_.from_tier != client_tier) &&
                         packet_.extensions.read(Extension::erasures, theirs_, news_);
    if (packet_.page && self_.reader->is_late(*packet_.page, self_.boot)) ignore_page();
    if (self_.state.tier == client_tier || !(eraser_.is_server() || news_)) {
      if (packet_.page && !theirs_.same_events(self_.read_under)) follow_server();
      return true;
    }
    if (!stamped && (self_.erasures.empty() || !is_from_server())) return true;
    if (!packet_.extended) return self_.erasures.stamp().erasures.count == 0;
    const ErasureStamp& mine = self_.erasures.stamp();
    const bool agreed =
        mine.same_events(theirs_) && (!between_roots_ || mine.missed == theirs_.missed);
    if (!agreed) {
      check_receiver(self_.state, message_);
    } else if (news_ ||
               (link_ != nullptr && (link_->has_gap || link_->erasures != summary(theirs_)))) {
      check_message(self_.state, message_);
    }
    const bool progress = learn();
    if (summary(mine) != summary(theirs_)) {
      reply.tell = news_ && news_->whole ? Tell::whole : Tell::latest;
    }
    if (agreed) return true;
    if (link_ != nullptr) {
      link_->extended = true;
      self_.links.heard(message_.from, *link_, packet_.is_reply, progress, now);
    }
    if (!packet_.is_reply) self_.replies.insert_or_assign(message_.from, reply);
    return false;
  }

 private:
  [[nodiscard]] std::uint64_t summary(const ErasureStamp& stamp) const {
    return stamp.summary(between_roots_);
  }

  [[nodiscard]] bool is_from_server() const {
    return link_ != nullptr || message_.from_tier <= self_.state.tier ||
           (message_.from_tier != client_tier &&
            self_.retirement.departed().contains(message_.from));
  }

  void ignore_page() {
    packet_.page.reset();
    message_.val.reset();
  }

  /// A reader takes a new stamp only from the answer to its present round, and so never from a page
  /// that is older than one which it has taken.
  void follow_server() {
    Reader& reader = self_.reader.touch();
    if (!reader.is_current(message_.from, *packet_.page) || theirs_.is_behind(self_.read_under)) {
      ignore_page();
      return;
    }
    check_message(self_.state, message_);
    // Every new reader meets a new stamp, and should not pay a round trip for that.
    const auto round = reader.untouched_round(message_.from, self_.flush_ticket());
    eraser_.drop_fetched();
    self_.read_under = theirs_;
    if (round) {
      packet_.page->round = reader.resume(message_.from, *round);
    } else {
      ignore_page();
      if (link_ != nullptr) link_->asked = 0;
    }
  }

  /// True if there is a reason to ask the sender again at once.
  bool learn() {
    const ErasureStamp& mine = self_.erasures.stamp();
    const ErasureStamp before = mine;
    if (news_) eraser_.take(*news_);
    if (news_ && between_roots_ && mine.erasures == theirs_.erasures &&
        theirs_.missed < mine.missed) {
      eraser_.refill_from(message_.from, theirs_.missed, news_->roots);
    }
    if (link_ == nullptr) return false;
    const bool had_gap = link_->has_gap;
    if (mine.same_events(theirs_) || (news_ && packet_.is_reply)) {
      link_->has_gap = !mine.same_events(theirs_);
    }
    const bool progress =
        mine != before || link_->erasures != summary(theirs_) || (link_->has_gap && !had_gap);
    link_->erasures = summary(theirs_);
    if (progress) link_->asked = 0;
    return progress;
  }

  NodeState<M>& self_;
  Eraser<M> eraser_;
  Packet<M>& packet_;
  Message<M>& message_;
  Link* link_;
  bool between_roots_;
  ErasureStamp theirs_;
  std::optional<News> news_;
};

}  // namespace handoff::detail

#pragma once

#include <algorithm>
#include <boost/container/flat_map.hpp>
#include <boost/container/small_vector.hpp>
#include <cstddef>
#include <cstdint>
#include <handoff/core/siphash.hpp>
#include <handoff/core/table.hpp>
#include <handoff/node/options.hpp>
#include <handoff/node/packed/passes.hpp>
#include <handoff/node/wire/pace.hpp>
#include <numeric>
#include <optional>
#include <utility>

namespace handoff::detail {

/// Why a node sends a peer requests. With none of these it is silent.
struct Reasons {
  static constexpr unsigned own = 1;        // the peer is the chosen server, and own is not zero
  static constexpr unsigned token = 2;      // a token or a notice waits for the peer
  static constexpr unsigned uncached = 4;   // a token for another server is cached nowhere
  static constexpr unsigned my_slot = 8;    // the peer may have a slot for this node
  static constexpr unsigned its_slot = 16;  // this node has a slot for the peer
  static constexpr unsigned sync = 32;      // both are roots, and the peer lacks some entry
  static constexpr unsigned read = 64;      // a round of reading is under way
  static constexpr unsigned fresh = 128;    // that round has flushed, and wants a fresh value
  static constexpr unsigned seal = 256;     // this node has sealed, and needs the peer's answer
  static constexpr unsigned closing = 512;  // the peer may cache a token for a slot to be abandoned
  static constexpr unsigned news = 1024;    // the peer may lack an erasure or a reset
};

/// What a node knows of one peer. None of it is stored.
struct Link {
  Tier tier = 0;
  std::uint32_t attempts = 0;  // requests since the last progress
  unsigned asked = 0;          // the reasons of the last request, unless it brought progress
  bool answered = true;        // the last request got a reply
  bool may_have_slot = false;  // for this node
  bool refusing = false;       // it has said that it opens no slots for now
  bool extended = false;       // it takes extensions
  bool has_gap = false;        // the latest news left its events and this node's unequal
  std::uint64_t erasures = 0;  // the summary of its last stamp
  std::uint64_t epoch = 0;     // the highest that it has sent
  Cursor synced{};             // the peer has stored this root's log up to here
  Time not_before = Time::min();
  Time retry_at = Time::min();
  Time heard_at = Time::min();
  Pace pace{};
};

/// A node's peers: which is its server, and when each may next be asked.
class Links {
 public:
  explicit Links(const Peer& self)
      : tier_(self.tier), jitter_state_(siphash13({}, self.id.bytes())) {}

  [[nodiscard]] const auto& all() const { return links_; }
  [[nodiscard]] Tier own_tier() const { return tier_; }

  [[nodiscard]] const Link* find(const Id& id) const {
    const Place place = place_of(id);
    return place == nowhere ? nullptr : &links_.nth(place)->second;
  }

  Link* find(const Id& id) {
    const Place place = place_of(id);
    return place == nowhere ? nullptr : &links_.nth(place)->second;
  }

  /// Adds a peer, or tries a known one again at once.
  Link& add(const Peer& peer) {
    const auto [entry, is_new] = links_.try_emplace(peer.id);
    if (is_new) renumber(static_cast<Place>(links_.index_of(entry)), 1);
    Link& link = entry->second;
    link.tier = peer.tier;
    link.answered = true;
    link.asked = 0;
    link.pace.restart();
    wake(peer.id);
    if (server_.empty() && peer.tier < tier_) choose(peer.id);
    return link;
  }

  void remove(const Id& id) {
    if (id == server_) choose(next_server(true).value_or(Id()));
    const Place place = place_of(id);
    if (place == nowhere) return;
    links_.erase(links_.nth(place));
    awake_.erase(std::remove(awake_.begin(), awake_.end(), place), awake_.end());
    renumber(place, -1);
  }

  /// The chosen server. Empty if there is no peer of a lower tier.
  [[nodiscard]] const Id& server() const { return server_; }

  /// Its id and link, or null.
  [[nodiscard]] const auto* chosen() const {
    return server_place_ == nowhere ? nullptr : &*links_.nth(server_place_);
  }

  void choose(const Id& id) {
    server_ = id;
    server_place_ = place_of(id);
    failover_at_ = Time::max();
  }

  /// Spreads nodes with the same peers over the servers among them.
  void choose_any() {
    const auto servers = std::ranges::count_if(
        links_, [this](const auto& link) { return link.second.tier < tier_; });
    if (servers < 2) return;
    for (auto skip = jitter_state_ % static_cast<std::uint64_t>(servers); skip > 0; --skip) {
      choose(next_server(true).value_or(server_));
    }
  }

  /// Has send_due look for a reason to ask this peer. It always looks at the chosen server.
  void wake(const Id& id) { wake_at(place_of(id)); }

  void wake_all() {
    awake_.resize(links_.size());
    std::iota(awake_.begin(), awake_.end(), Place{0});
  }

  /// Wakes the other roots, if this root's log has grown to `position` since the last call.
  void wake_roots(std::uint64_t position) {
    if (std::exchange(woken_at_position_, position) == position) return;
    for (Place place = 0; place < links_.size(); ++place) {
      if (links_.nth(place)->second.tier == 0) wake_at(place);
    }
  }

  void heard(const Id& id, Link& link, bool is_reply, bool progress, Time now) {
    link.heard_at = now;
    link.answered = link.answered || is_reply || progress;
    wake_at(id == server_ ? server_place_ : place_of(id));
    if (progress) link.asked = 0;
    if (id != server_) return;
    if (progress) failover_at_ = Time::max();
    if (link.refusing) choose(next_server(false).value_or(server_));
  }

  /// Calls `send(id, link, reasons)`, which returns the bytes sent, for each peer that is due.
  /// `why(id, link)` gives the reasons to ask a peer.
  void send_due(Time now, const Tuning& tuning, const auto& why, const auto& send) {
    if (now >= failover_at_) fail_over(why);
    wake_at(server_place_);
    deadline_ = Time::max();
    for (auto place = awake_.begin(); place != awake_.end();) {
      auto& [id, link] = *links_.nth(*place);
      const unsigned reasons = why(id, link);
      if (*place == server_place_) {
        failover_at_ =
            reasons == 0 ? Time::max() : std::min(failover_at_, now + tuning.failover_after);
      }
      if (reasons == 0) {
        link.asked = 0;
        if (link.answered) reset_backoff(link);
        place = awake_.erase(place);
        continue;
      }
      if (due(link, reasons, tuning) <= now) {
        if (has_new_reason(link, reasons)) link.pace.restart();
        sent(link, reasons, send(id, link, reasons), now, tuning);
      }
      deadline_ = std::min(deadline_, due(link, reasons, tuning));
      ++place;
    }
  }

  /// As of the last send_due.
  [[nodiscard]] Time deadline() const { return std::min(deadline_, failover_at_); }

  [[nodiscard]] Time failover_at() const { return failover_at_; }

 private:
  using Place = std::uint32_t;  // in links_
  static constexpr Place nowhere = ~Place{0};

  /// Most ids at a server are its clients', which tend to sort before or after all of its peers'.
  [[nodiscard, gnu::noinline, gnu::flatten]] Place place_of(const Id& id) const {
    if (links_.empty()) return nowhere;
    if (id == links_.begin()->first) return 0;
    if (id < links_.begin()->first || links_.rbegin()->first < id) return nowhere;
    const auto entry = links_.find(id);
    return entry == links_.end() ? nowhere : static_cast<Place>(links_.index_of(entry));
  }

  void wake_at(Place place) {
    if (place == nowhere) return;
    const auto at = std::lower_bound(awake_.begin(), awake_.end(), place);
    if (at == awake_.end() || *at != place) insert_awake(at, place);
  }

  [[gnu::noinline]] void insert_awake(const auto& at, Place place) { awake_.insert(at, place); }

  /// A link has come or gone at this place, and moved those after it.
  void renumber(Place from, int by) {
    for (Place& place : awake_) place += place >= from ? static_cast<Place>(by) : 0;
    server_place_ = place_of(server_);
  }

  /// A server that refused is tried too: it may have room by now, and the others may be down.
  [[gnu::noinline]] void fail_over(const auto& why) {
    if (why(server_, links_.at(server_)) != 0) choose(next_server(true).value_or(server_));
  }

  static bool has_new_reason(const Link& link, unsigned reasons) {
    return link.answered && (reasons & ~link.asked) != 0;
  }

  static void reset_backoff(Link& link) {
    link.attempts = 0;
    link.retry_at = Time::min();
    link.pace.restart();
  }

  static Time due(const Link& link, unsigned reasons, const Tuning& tuning) {
    const Time retry_at = std::min(link.retry_at, link.pace.due());
    const Time earliest =
        std::max(link.not_before, has_new_reason(link, reasons) ? Time::min() : retry_at);
    if (reasons != Reasons::its_slot) return earliest;
    // A peer that is handing off will close its slot without being asked.
    return std::max(earliest, link.heard_at + tuning.failover_after);
  }

  void sent(Link& link, unsigned reasons, std::size_t bytes, Time now, const Tuning& tuning) {
    constexpr std::uint32_t max_doublings = 40;
    if (has_new_reason(link, reasons)) link.attempts = 0;
    const double doubled = static_cast<double>(tuning.retry_min.count()) *
                           static_cast<double>(std::uint64_t{1} << link.attempts);
    const double wait = std::min(doubled, static_cast<double>(tuning.retry_max.count()));
    // A large packet needs time to arrive: allow for 4 MB a second.
    const std::chrono::milliseconds transfer(static_cast<Duration::rep>(bytes / 4096));
    const double stretch = 1 + (tuning.jitter * random_fraction());
    link.retry_at = now + transfer + Duration(static_cast<Duration::rep>(wait * stretch));
    if (chosen() != nullptr && &link == &chosen()->second && link.attempts == 0)
      failover_at_ += transfer;
    link.not_before = now + tuning.send_every;
    if (link.pace.due() > now) link.attempts = std::min(link.attempts + 1, max_doublings);
    link.pace.sent(bytes, stretch, now, tuning);
    link.asked = reasons;
    link.answered = false;
  }

  /// In [0, 1), from Knuth's 64-bit congruential generator, seeded by the id.
  double random_fraction() {
    jitter_state_ = (jitter_state_ * 6364136223846793005U) + 1442695040888963407U;
    return static_cast<double>(jitter_state_ >> 11U) * 0x1p-53;
  }

  /// The server after the chosen one, in a circle.
  [[nodiscard, gnu::noinline]] std::optional<Id> next_server(bool even_refusing) const {
    auto link = links_.find(server_);
    for (std::size_t step = 1; step < links_.size(); ++step) {
      if (++link == links_.end()) link = links_.begin();
      if (link->second.tier < tier_ && (even_refusing || !link->second.refusing))
        return link->first;
    }
    return std::nullopt;
  }

  Tier tier_;
  Place server_place_ = nowhere;
  boost::container::small_flat_map<Id, Link, 1> links_;
  boost::container::small_vector<Place, 4>
      awake_;  // in order, the peers that there may be a reason to ask
  Id server_;
  Time failover_at_ = Time::max();
  Time deadline_ = Time::max();
  std::uint64_t woken_at_position_ = 0;
  std::uint64_t jitter_state_;
};

}  // namespace handoff::detail

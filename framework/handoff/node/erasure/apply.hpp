#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/algebra/show.hpp>
#include <handoff/node/erasure/filter.hpp>
#include <handoff/node/node_state.hpp>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

namespace handoff::detail {

/// What erasures and resets do to the values that a node holds.
template <HandoffMonoid M>
class Eraser {
  using V = Value<M>;

 public:
  explicit Eraser(NodeState<M>& self)
      : self_(self), state_(self.state), erasures_(self.erasures), monoid_(self.state.monoid) {}

  /// Whether the node passes events on. A client only notes under which of them it has read.
  [[nodiscard]] bool is_server() const {
    return self_.is_root() || self_.retirement.is_server() || !erasures_.empty();
  }

  void start(std::uint64_t id, const Selection& selection) {
    if (erasures_.knows(id)) return;
    check(selection);
    take(News{.finished = {}, .unfinished = {{id, {.servers = {}, .text = selection}}}});
  }

  /// Reads may have shown what is now lost. A server has all others fetch again too.
  void reset(Event event = Event::reset) {
    if (is_server()) {
      const std::uint64_t id = hash_of(state_.id, self_.boot, erasures_.stamp().resets);
      take(News{.finished = {{id, event}}, .unfinished = {}});
    } else {
      drop_fetched();
      self_.read_under = {};
    }
  }

  /// Applies the events that are new here. If the monoid throws, each is applied whole or not at
  /// all.
  void take(const News& news) {
    const Digest missed = erasures_.stamp().missed;
    for (const auto& [id, erasure] : news.unfinished) {
      if (!erasures_.knows(id) && erasure.text) filter(*erasure.text);
      if (!erasures_.knows(id) && !erasure.text) miss(id);
      erasures_.merge(id, erasure, state_.dck, self_.dirty);
    }
    for (const auto& [id, event] : news.finished) {
      if (!erasures_.knows(id) && event == Event::erasure) miss(id);
      if (!erasures_.knows(id) && event != Event::erasure) restart(event);
      erasures_.finish(id, event, self_.dirty);
    }
    self_.review_erasures();
    if (missed != erasures_.stamp().missed && (self_.has_own() || !state_.roots.empty())) {
      self_.warnings.push_back(
          "erased keys may be back: this root's data is older than an erasure whose keys no server "
          "keeps. A root that applied it replaces the entries of a backup; without one, erase the "
          "keys again");
    }
  }

  /// A client may have flushed a token through another server, and still send its own copy, which
  /// nobody has filtered. Such a token is for a slot from before the erasure.
  void filter_if_old(Token<V>& token) const {
    for (const auto& [id, erasure] : erasures_.unfinished()) {
      if (!erasure.text || token.clocks.dck >= erasure.dck) continue;
      if (!state_.awaits(token) || self_.links.find(token.src) != nullptr) return;
      if (auto rest = without(monoid_, token.value, *erasure.text)) token.value = std::move(*rest);
    }
  }

  /// Gives up entries for the copies of `root`, which has missed fewer erasures. The entry of one
  /// that it has never `known` stays, since it may be the only copy.
  void refill_from(const Id& root, const Digest& missed, const std::vector<Id>& known) {
    std::vector<Id> replaced;
    self_.packed.load_all(state_);
    V val = state_.own;
    for (const auto& [id, entry] : state_.roots) {
      if (std::ranges::count(known, id) > 0) {
        replaced.push_back(id);
      } else {
        monoid_.plus(val, entry);
      }
    }
    if (!replaced.empty()) {
      const std::string names = list_text(replaced, [](const Id& id) { return id.quoted(); });
      self_.warnings.push_back(
          "the entries of " + names + " are older than an erasure, so the copies at " +
          root.quoted() +
          " replace them. Updates that had reached no other root are now only in the backup");
      state_.val = std::move(val);
      for (const Id& id : replaced) state_.roots.erase(id);
      purge();
      reset(Event::refill);
    }
    erasures_.set_missed(missed, self_.dirty);
  }

  /// Starts `val` again from this node's own updates. Those in its tokens come back with the fetch.
  void drop_fetched() {
    if (self_.fetched.is_pinned() || self_.packs_reads) self_.packed.load_all(state_);
    load_what_was_read();
    V val = self_.keeps_val ? state_.own : V(monoid_.zero());
    V below = monoid_.zero();
    if (self_.reader->has_fetched({}) && !self_.reader->refetching() && self_.fetched.is_whole()) {
      self_.old_val.show(std::move(state_.val));
    }
    state_.val = std::move(val);
    state_.below = std::move(below);
    self_.reader.touch().refetch();
    self_.fetched.clear(/*go_on_tracking=*/true);
    if (self_.fetched.tracks()) self_.fetched.track(state_);
    // A reply shows each waiting reader the new stamp, and it then asks again.
    for (const auto& [id, waiting] : std::exchange(self_.waiting_readers, {})) {
      self_.answer(id, waiting);
    }
  }

 private:
  static std::size_t text_bytes(const Selection& selection) {
    KeySet keys;
    keys.add(selection);
    return keys.bytes();
  }

  /// Only a whole value can be shown while it is fetched again.
  void load_what_was_read() {
    if (self_.was_read) self_.fetched.load_all(state_);
  }

  void check(const Selection& selection) const {
    require(!selection.keys.empty() || !selection.prefixes.empty(),
            "an erasure needs a key or a prefix");
    if (const LeafStore::Scan first = self_.packed.store().scan()) {
      self_.packed.load_stored(state_, {first->path()});
    }
    if (!has_keys(monoid_, self_.keeps_val ? state_.val : state_.own)) {
      throw std::invalid_argument("the type " + quote(handoff::signature(monoid_)) +
                                  " has no map, so it has no keys to erase");
    }
    // All unfinished erasures travel in one packet.
    std::size_t bytes = text_bytes(selection);
    for (const auto& [id, erasure] : erasures_.unfinished()) {
      if (erasure.text) bytes += text_bytes(*erasure.text);
    }
    if (bytes > self_.tuning.max_pending_bytes / 4) {
      throw std::invalid_argument(
          "unfinished erasures may name keys of " +
          std::to_string(self_.tuning.max_pending_bytes / 4) +
          " bytes in all: erase fewer at once, or wait until all servers have the earlier ones");
    }
    for (const auto& [id, link] : self_.links.all()) {
      if (link.extended || link.heard_at == Time::min()) continue;
      throw Error("server " + id.quoted() + " is of a release that cannot erase: upgrade it first");
    }
  }

  /// Takes the keys out of every value. All that calls the monoid on them comes first.
  void filter(const Selection& selection) {
    std::vector<std::pair<V*, V>> changes;
    const auto plan = [&](V& value) {
      auto rest = without(monoid_, value, selection);
      if (rest) changes.emplace_back(&value, std::move(*rest));
      return rest.has_value();
    };
    const auto plan_token = [&](Token<V>& token) {
      if (!plan(token.value)) return;
      self_.dirty.touch(RowKind::token, token.dst, token.src);
      self_.filtered_tokens.add(token);
    };
    self_.write_back();
    load_what_was_read();
    std::optional<std::vector<PathRange>> ranges;
    if (self_.packed.is_whole()) {
      // Where a value is one leaf, that changes. Any other leaf stays or goes.
      const bool one_leaf = !handoff::is_keyed(monoid_);
      if (plan(state_.own) && one_leaf) self_.touch_own({});
      for (auto& [root, entry] : state_.roots) {
        if (plan(entry) && one_leaf) self_.touch_root(root, {});
      }
    } else {
      ranges = self_.packed.ranges_of(state_, selection);
    }
    for (Token<V>& token : state_.tokens.own) plan_token(token);
    for (auto& [dst, tokens] : state_.tokens.cached) {
      for (auto& [src, token] : tokens) plan_token(token);
    }
    if (!ranges || !self_.is_root()) plan(state_.val);  // else it is a cache, and is dropped
    if (V* old = self_.old_val.get()) plan(*old);

    const bool had_own = self_.has_own();
    if (ranges) self_.packed.erase(state_, *ranges);
    for (auto& [value, rest] : changes) *value = std::move(rest);
    if (!ranges) {
      std::erase_if(state_.roots,
                    [&](const auto& it) { return handoff::is_zero(monoid_, it.second); });
    }
    // A flush may wait for the token that `own` was to become. This is as if it had come and gone.
    if (had_own && !self_.has_own() && !self_.is_root()) {
      ++state_.sck;
      self_.laps.end(/*has_own=*/false);
    }
    purge();
    if (self_.limits_own()) self_.measure_own();
    restart(Event::erasure);
  }

  /// An erasure has ended without this server. What it holds above tier 0 counts as new, like what
  /// a client holds. A root's entries are copies, and may be replaced: see refill_from().
  void miss(std::uint64_t id) {
    restart(Event::erasure);
    if (!self_.is_root()) return;
    Digest missed = erasures_.stamp().missed;
    missed.add(id);
    erasures_.set_missed(missed, self_.dirty);
  }

  /// Leaves no trace of the leaves that are gone, in a row, a log or a message.
  void purge() {
    if (self_.packed.is_whole()) self_.packed.sweep(state_);
    self_.passes.touch().forget_places();
    self_.reassembly = {};
    self_.timekeeper.touch().restart();
    self_.unsent_are_stale = true;
    erasures_.need_scrub();
  }

  /// The stamp changes, so what was said under the old one no longer holds.
  void restart(Event event) {
    if (!self_.is_root()) drop_fetched();
    for (auto& [id, reply] : self_.replies) {
      reply.entry.reset();
      reply.sync.reset();
    }
    if (event != Event::refill) return;
    self_.marks.start_again(self_.dirty);
    for (const auto& [id, link] : self_.links.all()) self_.links.find(id)->synced = {};
  }

  NodeState<M>& self_;
  State<M>& state_;
  Erasures& erasures_;
  const M& monoid_;
};

}  // namespace handoff::detail

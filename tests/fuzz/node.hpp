#pragma once

#include <algorithm>
#include <chrono>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/map_of.hpp>
#include <handoff/node/memory_store.hpp>
#include <handoff/sim/inspect.hpp>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "input.hpp"

namespace handoff::fuzz {

/// A Node among peers that say anything that is well-formed. Its count may then be anything, but it
/// must stay sound: it comes to rest, says only what decodes, and stores what it holds.
template <HandoffMonoid M>
class NodeTrial {
  using Packet = detail::Packet<M>;

 public:
  NodeTrial(Input& input, bool erasing) : input_(&input), erasing_(erasing) {
    options_.id = "a";
    options_.tier = input.below(3);
    options_.tuning = {.max_pending_bytes = 256, .page_bytes = 64, .frame_bytes = 512};
    for (const char* peer : {"b", "c", "d"}) {
      const Tier tier = input.below(4);
      if (tier <= options_.tier) options_.peers.push_back({peer, tier});
    }
    node_.emplace(M{}, options_);
  }

  void run() {
    while (!input_->empty() && node().phase() != Phase::halted) step();
    restart();
  }

 private:
  Node<M>& node() { return *node_; }  // NOLINT(bugprone-unchecked-optional-access): always set

  void step() {
    if (erasing_ && input_->below(8) == 0) erase();
    switch (input_->below(16)) {
      case 0: accepted([&] { node().add(value()); }); break;
      case 1: accepted([&] { node().refresh(selection()); }); break;
      case 2: accepted([&] { node().watch(std::chrono::seconds(1), selection()); }); break;
      case 3: input_->flag() ? node().retire() : node().resume(); break;
      case 4: node().forget(other()); break;
      case 5: now_ += std::chrono::milliseconds(250 * input_->below(256)); break;
      case 6: restart(); break;
      case 7:
      case 8: settle(); break;
      case 9: poll(); break;
      case 10: node().park(other()); break;
      default: receive(); break;
    }
  }

  void erase() {
    try {
      node().erase(input_->below(4), selection());
    } catch (const std::invalid_argument&) {  // NOLINT(bugprone-empty-catch): no keys, or too many
    } catch (const Error&) {  // NOLINT(bugprone-empty-catch): it is leaving, or has a released peer
    }
  }

  /// The node's own stamp, so that the rest of the packet counts, or another; and any news.
  void add_erasures(Packet& p) {
    detail::ErasureStamp stamp = detail::NodeInspector::erasures(node()).stamp();
    for (detail::Digest* digest : {&stamp.erasures, &stamp.resets, &stamp.missed}) {
      if (input_->below(4) == 0) *digest = {input_->number(), input_->number()};
    }
    std::optional<detail::News> news;
    for (unsigned n = input_->below(4); n > 0; --n) {
      if (!news) news = {.whole = input_->flag(), .finished = {}, .unfinished = {}};
      if (input_->flag()) {
        news->finished.emplace_back(input_->below(4), static_cast<detail::Event>(input_->below(4)));
        continue;
      }
      auto& erasure = news->unfinished.emplace_back(input_->below(4), detail::Erasure{}).second;
      for (const Id& id : ids()) erasure.servers[id] = static_cast<detail::Stage>(input_->below(6));
      if (input_->flag()) erasure.text = selection();
    }
    if (news) news->roots = ids();
    p.extended = true;
    p.extensions.put(detail::Extension::erasures, stamp, news);
  }

  void add_reads(Packet& p) {
    const auto except = [&] { return input_->flag() ? std::optional(selection()) : std::nullopt; };
    std::vector<detail::Read> reads;
    std::vector<detail::ReadReply> pages;
    for (unsigned n = input_->below(4); n > 0; --n) {
      if (p.read)
        reads.push_back({{round_id(), log_position(), input_->flag(), selection()}, except()});
      if (p.page) pages.push_back({round_id(), log_position(), input_->number(), input_->flag()});
    }
    if (p.read) p.extensions.put(detail::Extension::reads, except(), reads);
    if (p.page) p.extensions.put(detail::Extension::reads, pages);
  }

  void add_marks(Packet& p) {
    const auto end = [&] { return detail::LogEnd{input_->number(), input_->number()}; };
    if (p.is_reply) {
      p.extensions.put(detail::Extension::marks, detail::SyncMark{end(), end()});
      return;
    }
    detail::SyncNote note{input_->flag(), log_position().cursor};
    for (const Id& root : ids()) note.newest.emplace_back(root, end());
    p.extensions.put(detail::Extension::marks, note);
  }

  void receive() {
    const Packet sent = packet();
    const std::string before = snapshot();
    const bool taken = accepted([&] { node().receive(detail::to_bytes(sent), now_); });
    if (taken || node().phase() == Phase::halted) return;
    require(snapshot() == before, "a refused packet changes nothing");
  }

  std::string snapshot() {
    std::string bytes;
    OutputArchive archive(bytes);
    detail::NodeInspector::save(archive, node(), now_);
    return bytes;
  }

  /// The batch stays unacknowledged until the next poll, as if its write were slow.
  void poll() {
    node().stored(batch_);
    Output out = node().poll(now_);
    batch_ = out.batch;
    disk_.write(std::move(out.rows));
    for (const Outgoing& message : out.messages) {
      require(message.bytes.size() <= options_.tuning.frame_bytes, "a message fits a frame");
      require(accepted([&] { detail::describe(M{}, message.bytes); }), "what a node sends decodes");
    }
  }

  void settle() {
    int polls = 0;
    for (poll(); batch_ != 0 || node().next_deadline().value_or(Time::max()) <= now_; poll()) {
      require(++polls < 100, "a node comes to rest");
    }
  }

  void restart() {
    settle();
    if (node().phase() == Phase::halted) return;
    State<M> held = node().state();
    const Census census = node().census();
    require(accepted([&] { node_.emplace(M{}, options_, disk_.rows()); }), "what was stored opens");
    held.val = node().state().val;
    held.below = node().state().below;
    require(held == node().state() && census == node().census(), "the store holds the state");
  }

  static Id name(unsigned index) { return std::string(1, static_cast<char>('a' + index)); }
  Id other() { return name(1 + input_->below(5)); }
  Clocks clocks() { return {input_->number(), input_->number()}; }
  detail::RoundId round_id() { return {input_->number(), input_->number()}; }
  detail::LogPosition log_position() {
    return {input_->number(), {input_->number(), input_->number(), input_->number()}};
  }

  std::vector<std::string> keys() {
    std::vector<std::string> chosen(input_->below(4));
    for (std::string& key : chosen) {
      const unsigned choice = input_->below(8);
      key.assign(std::size_t{20} * (choice / 2), choice % 2 == 0 ? 'x' : 'y');
    }
    return chosen;
  }

  Selection selection() { return {keys(), keys()}; }

  Value<M> value() {
    if constexpr (std::same_as<M, Count>) {
      return input_->number();
    } else {
      Value<M> x;
      for (const std::string& each : keys()) {
        x[each] = std::max<std::uint64_t>(input_->number(), 1);
      }
      return x;
    }
  }

  /// Some of the six ids, in ascending order.
  std::vector<Id> ids() {
    std::vector<Id> chosen;
    const unsigned mask = input_->below(64);
    for (unsigned bit = 0; bit < 6; ++bit) {
      if (((mask >> bit) & 1U) != 0) chosen.push_back(name(bit));
    }
    return chosen;
  }

  /// A clock that the sender's has passed. At 0 there is none, and the packet is refused.
  std::uint64_t passed(std::uint64_t clock) { return std::min(input_->number(), clock - 1); }

  void add_slots_and_tokens(Message<M>& m) {
    for (const Id& src : ids()) {
      std::optional<Clocks> slot;
      if (input_->flag() && (src != m.to || m.from_tier < m.to_tier)) {
        slot = {input_->number(), passed(m.dck)};
      }
      m.slots.emplace_back(src, slot);
    }
    for (const Id& src : ids()) {
      if (src != m.to && src != m.from) m.tokens.push_back({src, m.to, clocks(), value()});
    }
    for (const Id& dst : ids()) {
      if (dst == m.from || m.from_tier <= m.to_tier) continue;
      m.tokens.push_back({m.from, dst, {passed(m.sck), input_->number()}, value()});
    }
    std::sort(m.tokens.begin(), m.tokens.end(),
              [](const auto& a, const auto& b) { return a.key() < b.key(); });
  }

  Message<M> message() {
    Message<M> m(M{}, node().state().fingerprint, other(), node().id());
    m.from_tier = input_->below(4);
    m.to_tier = node().tier();
    m.sck = input_->number();
    m.dck = input_->number();
    m.covers_all = input_->flag();
    add_slots_and_tokens(m);
    if (m.from_tier > m.to_tier) {
      m.has_own = input_->flag();
    } else if (m.to_tier == 0) {
      for (const Id& root : ids()) m.vals.emplace_back(root, value());
    } else {
      if (input_->flag()) m.val = value();
      if (m.from_tier == m.to_tier && input_->flag()) m.below = value();
      for (const Id& dst : m.from_tier < m.to_tier ? ids() : std::vector<Id>()) {
        m.cached.push_back({dst, clocks()});
      }
    }
    return m;
  }

  Packet packet() {
    Packet p(message());
    const bool upward = p.message.from_tier < p.message.to_tier;
    const bool downward = p.message.from_tier > p.message.to_tier;
    p.is_reply = input_->flag();
    p.refusing = upward && input_->flag();
    p.epoch = input_->number();
    if (input_->flag()) p.seal = {input_->flag(), ids()};
    p.closed = ids();
    if (p.is_reply ? !downward : !upward) p.drained = ids();
    if (!upward && !downward && node().tier() == 0 && input_->flag()) p.sync = log_position();
    if (downward && !p.is_reply && input_->flag()) {
      p.read = {round_id(), log_position(), input_->flag(), selection()};
    }
    if (upward && p.is_reply && input_->flag()) {
      p.page = {round_id(), log_position(), input_->number(), input_->flag()};
    }
    if (erasing_) add_erasures(p);
    p.extended = input_->flag();
    p.extensions.put(detail::Extension::retry, static_cast<std::uint32_t>(p.epoch));
    if (input_->flag()) {
      std::vector<std::uint64_t> acknowledged(p.message.slots.size());
      for (std::uint64_t& sck : acknowledged) sck = input_->number();
      p.extensions.put(detail::Extension::acknowledgements, acknowledged);
    }
    if (p.extended && (p.read || p.page)) add_reads(p);
    if (p.extended && p.sync && input_->flag()) add_marks(p);
    return p;
  }

  Input* input_;
  bool erasing_;
  NodeOptions options_;
  std::optional<Node<M>> node_;
  MemoryStore disk_;
  std::uint64_t batch_ = 0;
  Time now_{0};
};

inline void node(std::string_view bytes) {
  for (const bool erasing : {false, true}) {
    Input input(bytes);
    input.flag() ? NodeTrial<Count>(input, erasing).run()
                 : NodeTrial<MapOf<Count>>(input, erasing).run();
  }
}

}  // namespace handoff::fuzz

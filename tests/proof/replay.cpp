// Runs a trace's commands on the C++ replica, and prints a line of fields for each. Replay.lean
// does the same on the proved model, and traces.py describes the commands.

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/map_of.hpp>
#include <handoff/replica/replica.hpp>
#include <iostream>
#include <optional>
#include <sstream>
#include <stdexcept>
#include <string>
#include <support/monoids.hpp>
#include <utility>
#include <vector>

namespace handoff::test::replay {
namespace {

using Map = MapOf<Count>;

// A map is written as its counts under the keys a, b and c.

std::string text(std::uint64_t number) { return std::to_string(number); }
std::string text(const Id& id) { return id.str(); }
std::string text(Clocks clocks) { return text(clocks.sck) + '.' + text(clocks.dck); }
std::string text(const Map::value_type& x) {
  return text(Map{}.at(x, "a")) + '/' + text(Map{}.at(x, "b")) + '/' + text(Map{}.at(x, "c"));
}
template <class T>
std::string text(const std::optional<T>& x) {
  return x ? text(*x) : "none";
}
template <class V>
std::string text(const Token<V>& token) {
  return text(token.src) + ':' + text(token.dst) + ':' + text(token.clocks) + ':' +
         text(token.value);
}
template <class Key, class T>
std::string text(const std::pair<Key, T>& entry) {
  return text(entry.first) + ':' + text(entry.second);
}
std::string text(const SlotReport& report) { return text(report.src) + ':' + text(report.clocks); }
std::string text(const CachedReport& report) {
  return text(report.dst) + ':' + text(report.clocks);
}
std::string flag(bool set) { return text(set ? 1U : 0U); }

std::string list(const auto& items) {
  std::vector<std::string> texts;
  texts.reserve(items.size());
  for (const auto& item : items) texts.push_back(text(item));
  std::ranges::sort(texts);
  std::string all;
  for (const std::string& each : texts) all += (all.empty() ? "" : ",") + each;
  return all;
}

template <HandoffMonoid M>
std::string fields(const State<M>& s) {
  std::vector<Token<Value<M>>> cached;
  for (const auto& [dst, tokens] : s.tokens.cached) {
    for (const auto& [src, token] : tokens) cached.push_back(token);
  }
  return "id=" + text(s.id) + " tier=" + text(s.tier) + " own=" + text(s.own) +
         " roots=" + list(s.roots) + " below=" + text(s.below) + " val=" + text(s.val) +
         " sck=" + text(s.sck) + " dck=" + text(s.dck) + " slots=" + list(s.slots) +
         " parked=" + list(s.parked.numbers()) + " tokens=" + list(s.tokens.own) +
         " cached=" + list(cached);
}

template <HandoffMonoid M>
std::string fields(const Message<M>& m) {
  std::vector<std::pair<Id, std::uint64_t>> acknowledged;
  for (const SlotReport& report : m.slots) {
    if (report.acknowledged > 0) acknowledged.emplace_back(report.src, report.acknowledged);
  }
  return "from=" + text(m.from) + " to=" + text(m.to) + " from_tier=" + text(m.from_tier) +
         " to_tier=" + text(m.to_tier) + " sck=" + text(m.sck) + " dck=" + text(m.dck) +
         " has_own=" + flag(m.has_own) + " covers_all=" + flag(m.covers_all) +
         " parks=" + flag(m.parks) + " slots=" + list(m.slots) +
         " acknowledged=" + list(acknowledged) + " tokens=" + list(m.tokens) +
         " cached=" + list(m.cached) + " val=" + text(m.val) + " below=" + text(m.below) +
         " vals=" + list(m.vals);
}

using Numbers = std::vector<std::size_t>;

// An update, from the numbers after the node's.
std::uint64_t update(Count /*monoid*/, const Numbers& n) { return n.at(1); }
Six::value_type update(Six /*monoid*/, const Numbers& n) {
  return static_cast<Six::value_type>(n.at(1));
}
Map::value_type update(const Map& map, const Numbers& n) {
  return sum(map, map.of("a", n.at(1)), sum(map, map.of("b", n.at(2)), map.of("c", n.at(3))));
}

// Makes a value smaller, where a message may show less than the whole.
void lessen(std::uint64_t& x) { x /= 2; }
void lessen(Six::value_type& /*x*/) {}
void lessen(Map::value_type& x) { x = Map{}.of("b", Map{}.at(x, "b")); }

template <HandoffMonoid M>
class Network {
 public:
  std::string run(const std::string& verb, const Numbers& n) {
    if (verb == "start") return start(n);
    if (verb == "add") {
      nodes_.at(n.at(0)).add(update(M{}, n));
      return fields(nodes_.at(n.at(0)).state());
    }
    if (verb == "park") {
      nodes_.at(n.at(0)).park(text(n.at(1)));
      return fields(nodes_.at(n.at(0)).state());
    }
    if (verb == "view") {
      const Replica<M>& peer = nodes_.at(n.at(1));
      return send(nodes_.at(n.at(0)).view(peer.id(), peer.tier()));
    }
    if (verb == "reply") return send(nodes_.at(n.at(0)).reply(sent_.at(n.at(1))));
    if (verb == "trim") return send(trim(sent_.at(n.at(0)), n));
    if (verb == "forge") {
      Message<M> forged = sent_.at(n.at(0));
      forged.parks = n.at(1) != 0;
      forged.covers_all = n.at(2) != 0;
      return send(std::move(forged));
    }
    if (verb == "merge") {
      const detail::MergePolicy policy{n.at(2) != 0, n.at(3) != 0, n.at(4) != 0};
      return attempt(n.at(0), [&](Replica<M>& node) { merge(node, sent_.at(n.at(1)), policy); });
    }
    if (verb == "save") return fields(saved_.emplace_back(nodes_.at(n.at(0))).state());
    if (verb == "whole") {
      return attempt(n.at(0), [&](Replica<M>& node) { node.merge(saved_.at(n.at(1))); });
    }
    if (verb == "restore") return fields((nodes_.at(n.at(0)) = saved_.at(n.at(1))).state());
    throw std::invalid_argument("unknown command: " + verb);
  }

 private:
  std::string start(const Numbers& tiers) {
    *this = {};
    for (const std::size_t tier : tiers) {
      nodes_.emplace_back(text(nodes_.size()), static_cast<Tier>(tier));
    }
    return "nodes=" + text(nodes_.size());
  }

  std::string send(Message<M> message) { return fields(sent_.emplace_back(std::move(message))); }

  static Message<M> trim(Message<M> m, const Numbers& n) {
    if (n.at(1) != 0) m.has_own = false;
    if (n.at(2) != 0) {
      m.dck = 0;
      m.covers_all = false;
    }
    if (n.at(3) != 0) {
      const auto optional = [&](const auto& token) {
        return token.src != m.from || token.dst != m.to;
      };
      m.tokens.erase(std::remove_if(m.tokens.begin(), m.tokens.end(), optional), m.tokens.end());
    }
    if (n.at(4) != 0) m.val.reset();
    if (n.at(5) != 0) {
      if (m.val) lessen(*m.val);
      if (m.below) lessen(*m.below);
      for (auto& [root, value] : m.vals) lessen(value);
    }
    if (n.at(6) != 0) {
      m.slots.clear();
      m.covers_all = false;
    }
    return m;
  }

  /// Only a Node can give a policy, so the state goes round the Replica and returns as bytes.
  static void merge(Replica<M>& node, const Message<M>& message, detail::MergePolicy policy) {
    if (policy.create_slot && policy.create_token && policy.aggregate) {
      node.merge(message);
      return;
    }
    State<M> state = node.state();
    detail::NullObserver nobody;
    detail::merge(state, message, nobody, policy);
    const auto save = [&](OutputArchive& archive) { detail::save_state(archive, state); };
    node = Replica<M>::from_bytes(Envelope::wrap(Kind::replica, state.fingerprint, save));
  }

  std::string attempt(std::size_t node, const auto& step) {
    std::string error = "none";
    try {
      step(nodes_.at(node));
    } catch (const IdReused&) {
      error = "IdReused";
    } catch (const MessageRefused&) {
      error = "MessageRefused";
    } catch (const DecodeError&) {
      error = "DecodeError";
    }
    return "error=" + error + ' ' + fields(nodes_.at(node).state());
  }

  std::vector<Replica<M>> nodes_;
  std::vector<Message<M>> sent_;
  std::vector<Replica<M>> saved_;
};

template <HandoffMonoid M>
void replay() {
  Network<M> network;
  for (std::string line; std::getline(std::cin, line);) {
    std::istringstream words(line);
    std::string verb;
    words >> verb;
    Numbers numbers;
    for (std::size_t number = 0; words >> number;) numbers.push_back(number);
    std::cout << network.run(verb, numbers) << '\n';
  }
}

void replay(const std::string& monoid) {
  if (monoid == "counter") {
    replay<Count>();
  } else if (monoid == "map") {
    replay<Map>();
  } else if (monoid == "six") {
    replay<Six>();
  } else {
    throw std::invalid_argument("usage: replay counter|map|six < commands");
  }
}

}  // namespace
}  // namespace handoff::test::replay

int main(int count, char** arguments) try {
  std::ios::sync_with_stdio(false);
  handoff::test::replay::replay(count == 2 ? arguments[1] : "");
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}

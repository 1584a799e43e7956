#pragma once

#include <compare>
#include <cstdint>
#include <handoff/algebra/keyed.hpp>
#include <handoff/core/siphash.hpp>
#include <handoff/node/storage/row.hpp>
#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

// What servers tell each other about the events after which a value may be lower than before.

namespace handoff::detail {

enum class Event : std::uint8_t {
  erasure,
  reset,   // a server was lost, perhaps with updates that reads have shown
  refill,  // a reset, and a root needs all entries again
};

template <class... Fields>
std::uint64_t hash_of(const Fields&... fields) {
  std::string bytes;
  OutputArchive archive(bytes);
  archive(fields...);
  return siphash13({}, bytes);
}

/// Stands for a set of ids, in whatever order they came.
struct Digest {
  std::uint64_t count = 0;
  std::uint64_t sum = 0;

  void add(std::uint64_t id) {
    ++count;
    sum += hash_of(id);
  }

  friend auto operator<=>(const Digest&, const Digest&) = default;

  void serialize(auto& archive) { archive(count, sum); }
};

/// The events that a server has applied, in a size that does not grow with their number.
struct ErasureStamp {
  Digest erasures;
  Digest resets;
  Digest missed;               // at a root, the erasures whose keys its entries may still have
  std::uint64_t progress = 0;  // a hash of the unfinished erasures; 0 if there are none

  [[nodiscard]] bool same_events(const ErasureStamp& other) const {
    return erasures == other.erasures && resets == other.resets;
  }

  /// Whether this server has yet to hear of an erasure. After a reset it might never do so.
  [[nodiscard]] bool is_behind(const ErasureStamp& other) const {
    return resets == other.resets && erasures.count < other.erasures.count;
  }

  /// Equal for two servers that have nothing to tell each other, and 0 before the first event.
  [[nodiscard]] std::uint64_t summary(bool between_roots) const {
    if (*this == ErasureStamp{}) return 0;
    return erasures.sum + resets.sum + progress + (between_roots ? 2 * missed.sum : 0);
  }

  friend bool operator==(const ErasureStamp&, const ErasureStamp&) = default;

  void serialize(auto& archive) { archive(erasures, resets, missed, progress); }
};

/// How far one server has come with one erasure. Of two reports the later stage holds.
enum class Stage : std::uint8_t {
  awaited,
  searching,  // it has applied it, but may have a peer that it has yet to meet
  applied,
  delivered,  // the tokens that it filtered have arrived, so no other copy of them can count
  done,       // it has dropped the text too, or has left
};

/// An erasure that some server has yet to finish.
struct Erasure {
  /// Whoever applies it adds its own peers, so once none is awaited, these are all servers.
  std::map<Id, Stage> servers;
  std::optional<Selection> text;  // kept until all have delivered
  std::uint64_t dck = 0;          // this server's own, when it applied the erasure; never sent

  void save(OutputArchive& archive) const {
    archive(servers, text.has_value());
    if (text) archive(text->keys, text->prefixes);
  }

  void load(InputArchive& archive) {
    for (std::size_t n = archive.length(); n > 0; --n) {
      const auto server = archive.read<Id>();
      servers[server] = load_enum(archive, Stage::done);
    }
    if (!archive.read<bool>()) return;
    text.emplace();
    archive(text->keys, text->prefixes);
  }
};

/// Follows the stamp in a packet, while two servers' stamps differ.
struct News {
  bool whole = false;  // `finished` has every event, and not only the latest
  std::vector<std::pair<std::uint64_t, Event>> finished;
  std::vector<std::pair<std::uint64_t, Erasure>> unfinished;
  std::vector<Id> roots{};  // from a root, those of which it would have an entry

  void save(OutputArchive& archive) const { archive(whole, finished, unfinished, roots); }

  void load(InputArchive& archive) {
    archive(whole, finished, unfinished, roots);
    for (const auto& [id, event] : finished) {
      if (event > Event::refill) InputArchive::fail("a packet has an unknown kind of event");
    }
  }
};

/// How much news a peer is to get.
enum class Tell : std::uint8_t { nothing, latest, whole };

}  // namespace handoff::detail

#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/codec/archive.hpp>
#include <map>
#include <set>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

// The types that a data file has had, and how their values correspond.

namespace handoff::detail {

/// A leaf or a container. Records add no bytes of their own, so a value is a list of members, and
/// names and nested records matter only while a migration is planned.
struct Member {
  static constexpr std::size_t max_depth = 100;

  /// Stays with the member's data through every migration, and is never used for other data. So
  /// the map between any two types of one history needs none of the steps between them.
  std::uint64_t id = 0;
  std::string label;  // see Layout::label
  std::string signature;
  std::string zero;
  std::vector<Member> inner;  // of a container

  friend bool operator==(const Member&, const Member&) = default;
};

using Members = std::vector<Member>;

/// At any depth, each container before what it holds.
inline void collect_ids(const Members& members, std::vector<std::uint64_t>& ids) {
  for (const Member& member : members) {
    ids.push_back(member.id);
    collect_ids(member.inner, ids);
  }
}

/// One type that a file has had.
struct Generation {
  std::string type_name;
  std::string signature;
  bool monotone = false;
  Members members;

  [[nodiscard]] std::uint64_t fingerprint() const { return siphash13({}, signature); }

  [[nodiscard]] std::vector<std::uint64_t> ids() const {
    std::vector<std::uint64_t> all;
    collect_ids(members, all);
    return all;
  }

  /// For each member, its place in `earlier`, counted from 1; or 0 if it was added since.
  [[nodiscard]] std::vector<std::uint64_t> sources_in(const Generation& earlier) const {
    std::map<std::uint64_t, std::uint64_t> places;
    for (const std::uint64_t id : earlier.ids()) places.emplace(id, places.size() + 1);
    std::vector<std::uint64_t> sources;
    for (const std::uint64_t id : ids()) sources.push_back(places[id]);
    return sources;
  }

  /// Whether a client of this type can read from a server of a `later` one. Unless it is monotone,
  /// a client takes only a value that is at least its last, so it needs whole values, with every
  /// field.
  [[nodiscard]] bool can_read(const Generation& later) const {
    return monotone || (!later.monotone && std::ranges::count(sources_in(later), 0) == 0);
  }
};

/// For the fingerprint of an earlier type, a digest of how its values became the present ones.
using Lineage = std::map<std::uint64_t, std::uint64_t>;

/// Empty for a file that was never migrated. Otherwise the last generation is the present one.
struct History {
  static constexpr std::size_t max_lineage = 16;  // it must fit a hello

  std::vector<Generation> generations;

  [[nodiscard]] std::string to_bytes() const {
    std::string bytes;
    OutputArchive archive(bytes);
    archive.varint(generations.size());
    for (const Generation& each : generations) {
      archive(each.type_name, each.signature, each.monotone);
      save(archive, each.members);
    }
    return bytes;
  }

  static History from_bytes(std::string_view bytes) {
    History history;
    InputArchive archive(bytes);
    for (std::size_t n = bytes.empty() ? 0 : archive.length(); n > 0; --n) {
      Generation& each = history.generations.emplace_back();
      archive(each.type_name, each.signature, each.monotone);
      each.members = load(archive, 0);
    }
    return history;
  }

  /// What two servers of one type must agree on, or their copies of one value would differ. The
  /// present type is listed only if the file had it before, and has lost a field since.
  [[nodiscard]] Lineage lineage() const {
    std::map<std::uint64_t, std::set<std::vector<std::uint64_t>>> maps;
    for (auto at = generations.end(); at != generations.begin() && maps.size() < max_lineage;) {
      const Generation& later = *--at;
      if (&later != &generations.back()) {
        maps[later.fingerprint()].insert(generations.back().sources_in(later));
      }
      // Steps that were undone have left no trace in the data, so other servers need not take them.
      at = std::ranges::find_if(generations, [&](const Generation& first) {
        return first.signature == later.signature && first.members == later.members;
      });
    }
    Lineage digests;
    for (const auto& [fingerprint, sources] : maps) {
      std::string bytes;
      OutputArchive archive(bytes);
      archive(sources);
      digests[fingerprint] = siphash13({}, bytes);
    }
    return digests;
  }

 private:
  static void save(OutputArchive& archive, const Members& members) {
    archive.varint(members.size());
    for (const Member& member : members) {
      archive(member.id, member.label, member.signature, member.zero);
      save(archive, member.inner);
    }
  }

  static Members load(InputArchive& archive, std::size_t depth) {
    Members members;
    for (std::size_t n = archive.length(); n > 0; --n) {
      if (depth > Member::max_depth) InputArchive::fail("an earlier type is nested too deeply");
      Member& member = members.emplace_back();
      archive(member.id, member.label, member.signature, member.zero);
      member.inner = load(archive, depth + 1);
    }
    return members;
  }
};

}  // namespace handoff::detail

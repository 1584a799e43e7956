#pragma once

#include <cstdint>
#include <handoff/handoff.hpp>
#include <handoff/host/migration/earlier_types.hpp>
#include <handoff/host/migration/plan.hpp>
#include <string>
#include <string_view>

#include "decoders.hpp"
#include "input.hpp"

namespace handoff::fuzz {

/// The history of a data file, and the values and packets of a client of an earlier type.
inline void migration(std::string_view bytes) {
  const auto recent = field("recent", &Page::recent, Window(Count{}, 2));
  const auto old_type = map_of(record(field("views", &Page::views, Count{}), recent));
  const auto new_type = map_of(partial_record(recent));
  const Layout from = layout_of(old_type);
  const Layout to = layout_of(new_type);
  detail::History history;
  detail::MigrationPlan(from, to, {.drop = {"views"}}).extend(history, "old", "new");
  Input input(bytes);
  if (input.flag()) {
    accepted([&] {
      const detail::History stored = detail::History::from_bytes(input.piece());
      if (stored.generations.empty()) return;
      detail::EarlierTypes types(stored, to, {});
      const std::uint64_t first = stored.generations.front().fingerprint();
      if (types.answering({}, client_tier, first).fingerprint != first) return;
      types.inward(first, wrapped(Kind::packet, first, input.rest()), "c", Time{0}, {});
    });
    return;
  }
  detail::MemberReaders readers;
  readers.add(from);
  const detail::Transcoder transcoder(history.generations.front().members,
                                      history.generations.back().members, readers);
  const std::string_view given = input.rest();
  InputArchive archive(given);
  std::string made;
  const bool transcoded = accepted([&] { transcoder(archive, made); });
  accepted([&] {
    const auto x = decode_value(old_type, given);
    require(transcoded && made == encode_value(new_type, sum(new_type, new_type.zero(), x)),
            "a value's bytes become those of the migrated value");
  });
}

}  // namespace handoff::fuzz

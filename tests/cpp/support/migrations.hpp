#pragma once

#include <cstddef>
#include <cstdint>
#include <handoff/host/migration/migrate_store.hpp>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/map_of.hpp>
#include <handoff/monoids/record.hpp>
#include <handoff/node/memory_store.hpp>
#include <string>
#include <vector>

namespace handoff::test {

struct EvolvingFields {
  std::uint64_t kept = 0;
  std::uint64_t dropped = 0;
  std::uint64_t added = 0;
};

/// Three types of one history. They are one C++ type, so the engine is compiled once; and a count
/// stays in one member under every name, so a test knows the right total without migrating it.
struct Evolving {
  using Fields = EvolvingFields;
  using Monoid = MapOf<Record<Fields, Count, Count>>;
  static constexpr std::size_t last = 2;

  static Monoid type(std::size_t generation) {
    const auto of = [](auto first, auto second) { return map_of(partial_record(first, second)); };
    const auto count = [](const char* name, auto member) { return field(name, member, Count()); };
    if (generation == 0) return of(count("n", &Fields::kept), count("old", &Fields::dropped));
    if (generation == 1) return of(count("new", &Fields::added), count("views", &Fields::kept));
    return of(count("hits", &Fields::kept), count("new", &Fields::added));
  }

  static MigrateOptions step_from(std::size_t generation) {
    if (generation == 0) return {.rename = {{"n", "views"}}, .drop = {"old"}};
    return {.rename = {{"views", "hits"}}};
  }
};

/// Migrates a host's store, and its watermark.
template <HandoffMonoid Old, HandoffMonoid New>
void migrate_in_memory(MemoryStore& store, std::string& watermark, const Old& old_type,
                       const New& new_type, const MigrateOptions& options) {
  const Layout old_layout = layout_of(old_type);
  detail::RowMigration migration(store.rows(), watermark, &old_layout, layout_of(new_type),
                                 options);
  if (!migration.is_needed()) return;
  store.write(migration.batch(migration.rows(new_type)));
  watermark = migration.watermark();
}

}  // namespace handoff::test

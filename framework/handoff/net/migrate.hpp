#pragma once

#include <chrono>
#include <filesystem>
#include <handoff/host/migration/migrate_store.hpp>
#include <handoff/net/data_file.hpp>
#include <handoff/net/served.hpp>
#include <string>
#include <vector>

namespace handoff {
namespace detail {

template <PluginOrMonoid T>
auto monoid_of(const T& type) {
  if constexpr (Plugin<T>) {
    return T::monoid();
  } else {
    return type;
  }
}

}  // namespace detail

/// Changes the type of a server's or a client's data file, all or nothing. To run it again does no
/// harm. Each type is a monoid, or a plugin such as CounterMapPlugin().
///
/// Throws std::invalid_argument for a change that would not keep the totals, MonoidMismatch if the
/// file has neither type, StoreLocked if it is in use, or StoreError.
template <PluginOrMonoid Old, PluginOrMonoid New>
Migration migrate(const std::filesystem::path& data, const Old& old_type, const New& new_type,
                  MigrateOptions options = {}) {
  if (options.type_name.empty()) options.type_name = detail::Served<New>::name();
  if (!options.now)
    options.now = std::chrono::floor<WallTime::duration>(std::chrono::system_clock::now());
  const Layout old_layout = handoff::layout_of(detail::monoid_of(old_type));
  return detail::about_file(data, [&] {
    detail::DataFile file(data);
    const auto commit = [&](const std::vector<Row>& batch, const std::string& watermark) {
      file.commit(batch, watermark);
    };
    return detail::migrate_store(file.access(), commit, &old_layout, detail::monoid_of(new_type),
                                 options);
  });
}

}  // namespace handoff

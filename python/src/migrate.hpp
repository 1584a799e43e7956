#pragma once

#include <pybind11/pybind11.h>

#include <functional>
#include <handoff/host/migration/migrate_store.hpp>
#include <handoff/python/buckets.hpp>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "store.hpp"

namespace handoff::python {

/// `find` takes a signature, and returns a Monoid or None.
inline void set_earlier_types(HostOptions& options, py::handle monoids, py::object find) {
  for (const py::handle monoid : monoids) {
    options.earlier.push_back(layout_of(monoid.cast<const AnyMonoid&>()));
  }
  options.find_layout = [find = std::move(find)](const std::string& signature) {
    const py::object found = call_python(find, py::bytes(signature));
    return found.is_none() ? std::nullopt
                           : std::optional(layout_of(found.cast<const AnyMonoid&>()));
  };
}

inline py::tuple migration_to_python(const Migration& made) {
  return py::make_tuple(made.old_type, made.new_type,
                        py::tuple(list_of(made.steps, std::identity())),
                        py::tuple(list_of(made.notes, std::identity())));
}

/// `store` is a Store of handoff._runtime.store, and `old_type` is None if it has the new type.
inline py::tuple migrate_file(const py::object& store, const py::object& write, py::handle old_type,
                              const AnyMonoid& monoid, const py::dict& given) {
  MigrateOptions options{.into = given["into"].cast<std::string>(),
                         .dry_run = given["dry_run"].cast<bool>(),
                         .type_name = given["type_name"].cast<std::string>(),
                         .now = wall_time()};
  for (const auto& [from, to] : py::dict(given["rename"])) {
    options.rename.emplace(from.cast<std::string>(), to.cast<std::string>());
  }
  for (const py::handle name : given["drop"]) options.drop.push_back(name.cast<std::string>());
  options.announce = [&](const Migration& plan) {
    call_python(py::object(given["announce"]), migration_to_python(plan));
  };
  std::optional<Layout> old;
  if (!old_type.is_none()) old = layout_of(old_type.cast<const AnyMonoid&>());
  const auto commit = [&](const std::vector<Row>& batch, const std::string& watermark) {
    call_python(write, rows_to_python(batch), py::bytes(watermark));
  };
  PythonSql database(store);
  const Migration done =
      handoff::detail::migrate_store({&store.attr("files").cast<FileAccess&>(), &database}, commit,
                                     old ? &*old : nullptr, monoid, options);
  return migration_to_python(done);
}

}  // namespace handoff::python

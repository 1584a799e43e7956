#pragma once

#include <pybind11/pybind11.h>

#include <cstdint>
#include <handoff/host/store_opening.hpp>
#include <handoff/python/callback.hpp>
#include <handoff/python/data_type.hpp>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "node_convert.hpp"

#ifndef _WIN32
#include <handoff/net/store_files.hpp>
#endif

namespace handoff::python {

/// The methods of the same names of a Store of handoff._runtime.store.
class PythonSql : public SqlAccess {
 public:
  explicit PythonSql(py::object store) : store_(std::move(store)) {}

  bool is_busy(const std::string& sql) override { return call("is_busy", sql).cast<bool>(); }
  void connect() override { call_python(store_.attr("connect")); }
  void execute(const char* sql) override { call("execute", sql); }
  std::string query(const char* sql) override { return call("query", sql).cast<std::string>(); }

  std::optional<std::vector<Row>> rows(const char* sql) override {
    std::vector<Row> all;
    const py::object cursor = call("rows", sql);
    while (const py::object row = next_item(cursor)) {
      const py::handle key = PyTuple_GET_ITEM(row.ptr(), 0);
      const py::handle value = PyTuple_GET_ITEM(row.ptr(), 1);
      if (!PyBytes_Check(key.ptr()) || !PyBytes_Check(value.ptr())) return std::nullopt;
      take({key.cast<std::string>(), value.cast<std::string>()}, all);
    }
    return all;
  }

  std::uint64_t free_bytes() override {
    return call_python(store_.attr("free_bytes")).cast<std::uint64_t>();
  }

 private:
  virtual void take(Row row, std::vector<Row>& all) { all.push_back(std::move(row)); }

  py::object call(const char* name, const std::string& sql) {
    return call_python(store_.attr(name), py::str(sql));
  }

  py::object store_;
};

/// Tests every checksum, for which the monoid need not be known.
inline py::list read_rows(const py::object& store, bool backup) {
  PythonSql database(store);
  const std::vector<Row> rows = handoff::detail::read_store(database, backup);
  if (rows.empty()) throw StoreError("it is empty");
  for (const Row& row : rows) handoff::detail::HostRows::body(row);
  return rows_to_python(rows);
}

/// The same for a data file, holding one row at a time.
inline void check_rows(const py::object& store) {
  struct Checker final : PythonSql {
    using PythonSql::PythonSql;

   private:
    void take(Row row, std::vector<Row>& all) override {
      handoff::detail::HostRows::body(row);
      all.resize(1);  // shows that there was one
    }
  } database(store);
  if (handoff::detail::read_store(database, false).empty()) throw StoreError("it is empty");
}

inline py::tuple restore_backup(const DataType& type, py::handle backup, py::handle id) {
  const Id new_id = id.is_none() ? Id::random() : id_argument(id);
  const auto restored = restore_store(type.monoid, rows_argument(backup), new_id);
  return py::make_tuple(rows_to_python(restored.rows), new_id.str(), restored.old.id.str(),
                        restored.old.tier, type.present(restored.dropped));
}

inline void bind_store(py::module_& module) {
  module.attr("APPLICATION_ID") = StoreFormat::application_id;
  module.attr("BACKUP_APPLICATION_ID") = StoreFormat::backup_application_id;
  module.attr("CHECKPOINT") = StoreFormat::checkpoint;
  module.attr("CREATE") = StoreFormat::create;
  module.attr("SELECT") = StoreFormat::select;
  module.attr("UPSERT") = StoreFormat::upsert;
  module.attr("ERASE") = StoreFormat::erase;
  module.def("read_rows", &read_rows);
  module.def("check_rows", &check_rows);
  module.attr("ABOUT_KEY") = py::bytes(handoff::detail::HostRows::about_key);
  module.def("stored_type", [](py::handle rows) {
    const StoredType type = stored_type(rows_argument(rows));
    return py::make_tuple(type.name, type.signature);
  });
  module.def("restore_store", &restore_backup);
#ifndef _WIN32
  using handoff::detail::StoreFiles;
  const py::class_<FileAccess> base(module, "FileAccess", py::module_local());
  // These keep the GIL, which os.stat would have to win back three times for each commit.
  py::class_<StoreFiles, FileAccess>(module, "StoreFiles", py::module_local())
      .def(py::init<const std::string&>())
      .def("path", [](const StoreFiles& files) { return py::bytes(files.path()); })
      .def("lock", [](StoreFiles& files) { handoff::detail::lock_store(files); })
      .def("free_bytes", &StoreFiles::free_bytes)
      .def("close", &StoreFiles::close)
      .def("sync_folder", &StoreFiles::sync_folder)
      .def("require_in_place", &StoreFiles::require_in_place)
      .def("write_watermark", &StoreFiles::write_watermark)
      .def("needs_checkpoint", &StoreFiles::needs_checkpoint);
#endif
}

}  // namespace handoff::python

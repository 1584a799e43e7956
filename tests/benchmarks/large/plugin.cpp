// Columns for the Python server.

#include <handoff/python/bind_plugin.hpp>
#include <string>
#include <string_view>

#include "columns.hpp"

namespace handoff::bench {

struct ColumnsPlugin {
  static constexpr std::string_view name = "columns";

  static Columns monoid() { return {}; }
  static Value<Columns> of(std::string_view key) { return {{{{std::string(key), 1}}, {}}}; }
  static Value<Columns> read(const Value<Columns>& value) { return value; }
};

}  // namespace handoff::bench

PYBIND11_MODULE(columns, module) {
  handoff::python::bind_plugin<handoff::bench::ColumnsPlugin>(module, "Columns");
}

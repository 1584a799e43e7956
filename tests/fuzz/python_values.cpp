// The decoder of a Python monoid's values, in an interpreter of its own.

#include <pybind11/embed.h>

#include <filesystem>
#include <string>
#include <string_view>

#include "../../python/src/plain_data.hpp"
#include "input.hpp"

namespace handoff::fuzz {
namespace {

/// The decoder needs one module of the package, which is not built here.
void start_python() {
  pybind11::initialize_interpreter(false);
  const auto root = std::filesystem::path(__FILE__).parent_path() / "../..";
  const pybind11::module_ sys = pybind11::module_::import("sys");
  sys.attr("path").attr("append")((root / "python/handoff/_model").string());
  const pybind11::module_ scalars = pybind11::module_::import("scalars");
  for (const char* name : {"handoff", "handoff._model.scalars"})
    sys.attr("modules")[name] = scalars;
}

}  // namespace

void plain_data(std::string_view bytes) {  // NOLINT(misc-use-internal-linkage): main.cpp calls it
  if (Py_IsInitialized() == 0) start_python();
  InputArchive in(bytes);
  pybind11::object value;
  if (!accepted([&] { value = python::load_plain(in); })) return;
  std::string again;
  OutputArchive out(again);
  python::save_plain(out, python::copy_plain(python::to_plain(value).object));
  require(again == bytes.substr(0, bytes.size() - in.remaining()), "plain data has one encoding");
}

}  // namespace handoff::fuzz

#include "plain_data.hpp"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <handoff/core/text.hpp>
#include <handoff/python/arguments.hpp>
#include <string>
#include <string_view>
#include <unordered_map>
#include <utility>
#include <vector>

namespace handoff::python {
namespace {

// The first byte of each item.
enum class Tag : std::uint8_t {
  none = 0,
  no = 1,
  yes = 2,
  natural = 3,
  negative = 4,
  real = 5,
  text = 6,
  bytes = 7,
  tuple = 8,
  list = 9,
  set = 10,
  frozenset = 11,
  dict = 12,
  scalar = 13,  // of any other type
};

constexpr int max_nesting = 100;

bool is_container(Tag tag) { return tag >= Tag::tuple && tag <= Tag::dict; }

/// Calls a function of handoff._model.scalars.
py::object call_scalars(const char* function, py::handle argument) {
  static py::handle module;  // never released; the GIL guards it
  if (!module) module = py::module_::import("handoff._model.scalars").release();
  return call_python(module.attr(function), argument);
}

Tag tag_of(py::handle object) {
  const PyTypeObject* type = Py_TYPE(object.ptr());
  if (type == &PyUnicode_Type) return Tag::text;
  if (type == &PyLong_Type) return object < py::int_(0) ? Tag::negative : Tag::natural;
  if (type == &PyFloat_Type) return Tag::real;
  if (type == &PyTuple_Type) return Tag::tuple;
  if (type == &PyFrozenSet_Type) return Tag::frozenset;
  if (type == &PyDict_Type) return Tag::dict;
  if (type == &PyList_Type) return Tag::list;
  if (type == &PySet_Type) return Tag::set;
  if (type == &PyBytes_Type) return Tag::bytes;
  if (type == &PyBool_Type) return object.ptr() == Py_True ? Tag::yes : Tag::no;
  return object.is_none() ? Tag::none : Tag::scalar;
}

/// About how much memory an object takes, without its items.
std::size_t own_bytes(py::handle object, Tag tag) {
  if (tag == Tag::text) return 8 + static_cast<std::size_t>(PyUnicode_GET_LENGTH(object.ptr()));
  if (tag == Tag::bytes) return 8 + py::len(object);
  if (is_container(tag)) return 64;
  int overflow = 0;
  if (PyLong_CheckExact(object.ptr())) PyLong_AsLongLongAndOverflow(object.ptr(), &overflow);
  return overflow == 0 ? 8 : object.attr("bit_length")().cast<std::size_t>() / 8;
}

class PlainCopier {
 public:
  explicit PlainCopier(py::handle whole) : whole_(whole) {}

  Plain run() && {
    plain_.object = item(whole_, 0);
    return std::move(plain_);
  }

 private:
  static constexpr std::uint64_t max_bytes = std::uint64_t{1} << 32U;
  static constexpr std::uint64_t unmeasured_bytes = max_bytes / 64;

  py::object item(py::handle object, int depth) {
    check_depth(depth);
    const Tag tag = tag_of(object);
    plain_.bytes += own_bytes(object, tag);
    if (plain_.bytes > unmeasured_bytes && whole_) full_bytes(std::exchange(whole_, {}), 0);
    auto result = py::reinterpret_borrow<py::object>(object);
    switch (tag) {
      case Tag::real:
        if (std::isnan(PyFloat_AsDouble(object.ptr()))) {
          throw py::value_error("a value cannot hold NaN, which does not equal itself");
        }
        break;
      case Tag::text: text_argument(object, "text in a value"); break;
      case Tag::tuple:
      case Tag::list: result = sequence(object, tag, depth); break;
      case Tag::set:
      case Tag::frozenset: result = members(object, tag, depth); break;
      case Tag::dict: result = items(object, depth); break;
      case Tag::scalar: result = scalar(object, depth); break;
      default: break;
    }
    return result;
  }

  py::object scalar(py::handle given, int depth) {
    py::object result = call_scalars("to_plain", given);
    plain_.built_in = false;
    if (tag_of(result) != Tag::scalar) return item(result, depth);
    plain_.has_other_scalars = true;
    return result;
  }

  // Members and keys are hashable, so they never change. One is replaced only if it was converted.

  py::object members(py::handle given, Tag tag, int depth) {
    const auto make = tag == Tag::set ? &PySet_New : &PyFrozenSet_New;
    const py::object copy =
        tag == Tag::set ? call_api(make, given.ptr()) : py::reinterpret_borrow<py::object>(given);
    const py::object checked = sequence(copy, Tag::frozenset, depth);
    return checked.is(copy) ? copy : of_same_size(call_api(make, checked.ptr()), copy);
  }

  py::object items(py::handle given, int depth) {
    py::dict copy = call_api(&PyDict_Copy, given.ptr());
    std::vector<std::pair<py::object, py::object>> renamed;
    for (const auto [key, value] : copy) {
      py::object plain_key = item(key, depth + 1);
      const py::object plain_value = item(value, depth + 1);
      if (!plain_value.is(value)) copy[key] = plain_value;
      if (!plain_key.is(key))
        renamed.emplace_back(py::reinterpret_borrow<py::object>(key), plain_key);
    }
    if (renamed.empty()) return copy;
    const py::dict result = call_api(&PyDict_Copy, copy.ptr());
    for (const auto& names : renamed) call_python(result.attr("pop"), names.first);
    for (const auto& [key, plain_key] : renamed) result[plain_key] = copy[key];
    return of_same_size(result, copy);
  }

  static py::object of_same_size(py::object result, py::handle given) {
    if (py::len(result) == py::len(given)) return result;
    throw py::value_error("two keys or members of a value are the same as plain data");
  }

  static void check_depth(int depth) {
    if (depth <= max_nesting) return;
    throw py::value_error("a value contains itself, or is nested more than 100 deep");
  }

  /// An item that is used twice is copied and written twice, so a small object can stand for a vast
  /// one. This refuses that, and visits each container only once.
  std::uint64_t full_bytes(py::handle object, int depth) {
    check_depth(depth);
    const Tag tag = tag_of(object);
    std::uint64_t total = own_bytes(object, tag);
    if (!is_container(tag)) return total;
    const auto known = measured_.find(object.ptr());
    if (known != measured_.end()) return known->second;
    for (const py::handle member : object) {
      total += full_bytes(member, depth + 1);
      if (tag == Tag::dict) total += full_bytes(py::object(object[member]), depth + 1);
      if (total > max_bytes) {
        throw py::value_error("a value takes over 4 GiB, counting each use of a shared item");
      }
    }
    return measured_[object.ptr()] = total;
  }

  py::object sequence(py::handle given, Tag tag, int depth) {
    py::list copies;
    bool shared = true;
    for (const py::handle member : given) {
      const py::object copy = item(member, depth + 1);
      shared = shared && copy.is(member);
      copies.append(copy);
    }
    if (tag == Tag::list) return copies;
    return shared ? py::reinterpret_borrow<py::object>(given) : py::tuple(copies);
  }

  py::handle whole_;  // null once it has been measured
  Plain plain_;
  std::unordered_map<PyObject*, std::uint64_t> measured_;
};

void save_sized(OutputArchive& archive, std::string_view bytes) {
  archive.varint(bytes.size());
  archive.raw(bytes);
}

void save_magnitude(OutputArchive& archive, py::handle number) {
  const py::object magnitude = call_api(&PyNumber_Absolute, number.ptr());
  const std::size_t size = (magnitude.attr("bit_length")().cast<std::size_t>() + 7) / 8;
  const py::bytes bytes = magnitude.attr("to_bytes")(size, "little");
  save_sized(archive, bytes);
}

/// A set's members or a dict's items, in the order of the members' or keys' bytes.
void save_unordered(OutputArchive& archive, py::handle container, bool has_values) {
  std::string keys;
  OutputArchive scratch(keys);
  struct Entry {
    std::size_t start;
    std::size_t size;
    py::handle key;
  };
  std::vector<Entry> entries;
  for (const py::handle key : container) {
    const std::size_t start = keys.size();
    save_plain(scratch, key);
    entries.push_back({start, keys.size() - start, key});
  }
  const auto bytes = [&](const Entry& e) { return std::string_view(keys).substr(e.start, e.size); };
  std::sort(entries.begin(), entries.end(),
            [&](const Entry& a, const Entry& b) { return bytes(a) < bytes(b); });
  archive.varint(entries.size());
  for (const Entry& entry : entries) {
    archive.raw(bytes(entry));
    if (has_values) save_plain(archive, py::object(container[entry.key]));
  }
}

class PlainLoader {
 public:
  explicit PlainLoader(InputArchive& archive) : archive_(&archive) {}

  py::object item(int depth, bool hashable) {
    if (depth > max_nesting) InputArchive::fail("a value is nested more than 100 deep");
    const auto tag = static_cast<Tag>(archive_->fixed(1));
    if (hashable && (tag == Tag::list || tag == Tag::set || tag == Tag::dict)) {
      InputArchive::fail("a key or a member of a set is mutable");
    }
    switch (tag) {
      case Tag::none: return py::none();
      case Tag::no: return py::bool_(false);
      case Tag::yes: return py::bool_(true);
      case Tag::natural:
      case Tag::negative: return integer(tag == Tag::negative);
      case Tag::real: return real();
      case Tag::text: return text();
      case Tag::bytes: return py::bytes(sized());
      case Tag::tuple: return call_api(&PyList_AsTuple, sequence(depth, hashable).ptr());
      case Tag::list: return sequence(depth, hashable);
      case Tag::set: return call_api(&PySet_New, unordered(depth, false).ptr());
      case Tag::frozenset: return call_api(&PyFrozenSet_New, unordered(depth, false).ptr());
      case Tag::dict: return unordered(depth, true);
      case Tag::scalar: return scalar();
    }
    InputArchive::fail("a value has an unknown tag");
  }

 private:
  const char* position() { return archive_->raw(0).data(); }
  std::string_view sized() { return archive_->raw(archive_->length()); }

  py::object integer(bool negative) {
    const std::string_view bytes = sized();
    if (bytes.empty() ? negative : bytes.back() == '\0') InputArchive::fail("an int is padded");
    py::object magnitude = bytes.size() <= sizeof(std::uint64_t)
                               ? py::int_(handoff::detail::little_endian(bytes))
                               : py::int_().attr("from_bytes")(py::bytes(bytes), "little");
    return negative ? -magnitude : magnitude;
  }

  py::object real() {
    const auto number = archive_->read<double>();
    if (std::isnan(number) || (number == 0 && std::signbit(number))) {
      InputArchive::fail("a float is NaN or -0.0");
    }
    return py::float_(number);
  }

  py::object text() {
    const std::string_view bytes = sized();
    if (!is_utf8(bytes)) InputArchive::fail("a str is not UTF-8");
    return py::str(bytes);
  }

  py::object scalar() {
    py::object value = call_scalars("decode", text());
    if (value.is_none()) InputArchive::fail("a number, a time or a UUID is not in its one form");
    return value;
  }

  // Grows item by item: nested lists could each claim all the bytes that are left.
  py::list sequence(int depth, bool hashable) {
    py::list items;
    for (std::size_t n = archive_->length(); n > 0; --n) items.append(item(depth + 1, hashable));
    return items;
  }

  py::dict unordered(int depth, bool has_values) {
    py::dict items;
    std::string_view previous;
    const std::size_t count = archive_->length();
    for (std::size_t i = 0; i < count; ++i) {
      const char* start = position();
      const py::object key = item(depth + 1, true);
      const std::string_view bytes(start, position());
      items[key] = has_values ? item(depth + 1, false) : py::none();
      if (bytes <= previous || items.size() != i + 1) {
        InputArchive::fail("keys or members are repeated or out of order");
      }
      previous = bytes;
    }
    return items;
  }

  InputArchive* archive_;
};

}  // namespace

Plain to_plain(py::handle object) { return PlainCopier(object).run(); }

py::object copy_plain(py::handle plain) {
  if (PyDict_CheckExact(plain.ptr())) {
    py::dict copy = call_api(&PyDict_Copy, plain.ptr());
    for (const auto [key, value] : copy) {
      const py::object item = copy_plain(value);
      if (!item.is(value)) copy[key] = item;
    }
    return copy;
  }
  if (PyList_CheckExact(plain.ptr())) return list_of(plain, &copy_plain);
  if (PyTuple_CheckExact(plain.ptr())) return py::tuple(list_of(plain, &copy_plain));
  if (PySet_CheckExact(plain.ptr())) return call_api(&PySet_New, plain.ptr());
  return py::reinterpret_borrow<py::object>(plain);
}

void save_plain(OutputArchive& archive, py::handle object) {
  const Tag tag = tag_of(object);
  archive.fixed(static_cast<std::uint8_t>(tag), 1);
  switch (tag) {
    case Tag::natural:
    case Tag::negative: save_magnitude(archive, object); break;
    case Tag::real: archive(PyFloat_AsDouble(object.ptr())); break;
    case Tag::text: save_sized(archive, text_argument(object, "text in a value")); break;
    case Tag::bytes: save_sized(archive, py::reinterpret_borrow<py::bytes>(object)); break;
    case Tag::tuple:
    case Tag::list:
      archive.varint(py::len(object));
      for (const py::handle item : object) save_plain(archive, item);
      break;
    case Tag::set:
    case Tag::frozenset:
    case Tag::dict: save_unordered(archive, object, tag == Tag::dict); break;
    case Tag::scalar:
      save_sized(archive, text_argument(call_scalars("encode", object), "a scalar"));
      break;
    default: break;
  }
}

py::object load_plain(InputArchive& archive) { return PlainLoader(archive).item(0, false); }

}  // namespace handoff::python

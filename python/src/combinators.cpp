#include <pybind11/pybind11.h>

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <handoff/python/erase.hpp>
#include <string>
#include <utility>
#include <vector>

#include "catalogue.hpp"

namespace handoff::python {
namespace {

/// A record's fields, listed at run time.
class FieldList {
 public:
  using Values = std::vector<AnyValue>;

  static constexpr bool sampled = true;       // Convert::has_sample asks the fields
  static constexpr bool subtractable = true;  // and so does the record's subtracts()
  static constexpr bool pooled = true;
  static constexpr bool timed = true;

  struct Entry {
    std::string name;
    AnyMonoid monoid;
    std::size_t index;

    AnyValue& operator()(Values& x) const { return x[index]; }
    const AnyValue& operator()(const Values& x) const { return x[index]; }
  };

  /// `form` is None, or the DataclassForm of a record that reads as a dataclass.
  FieldList(py::handle fields, py::object form) : form_(std::move(form)) {
    for_each_item(fields, "fields", [&](py::handle name, py::handle monoid) {
      entries_.push_back({argument<std::string>(name, "a field name"),
                          monoid.cast<const AnyMonoid&>(), entries_.size()});
    });
  }

  [[nodiscard]] Values blank() const { return Values(entries_.size()); }

  [[nodiscard]] std::size_t fixed_size() const {
    std::size_t total = 0;
    for (const Entry& entry : entries_) {
      if (!is_fixed_size(entry.monoid)) return 0;
      total += entry.monoid.fixed_size();
    }
    return total;
  }

  template <class Visit>
  void for_each(const Visit& visit) const {
    for (const Entry& entry : entries_) visit(entry);
  }

  [[nodiscard]] py::object as_mapping(py::handle given) const {
    auto object = py::reinterpret_borrow<py::object>(given);
    if (form_.is_none() || PyDict_CheckExact(given.ptr())) return object;
    return call_python(form_.attr("as_mapping"), object);
  }

  [[nodiscard]] py::object as_instance(py::object reads) const {
    if (form_.is_none()) return reads;
    return call_python(form_.attr("as_instance"), reads);
  }

 private:
  std::vector<Entry> entries_;
  py::object form_;
};

KeyPart key_part_argument(py::handle part) {
  for (const KeyPart known : {KeyPart::str, KeyPart::bytes, KeyPart::integer}) {
    if (part.is(class_of(known))) return known;
  }
  throw py::type_error(
      "key must be str, int, bytes or a tuple of those, as in key=(str, int), not " +
      handoff::detail::escaped(std::string(py::repr(part))));
}

KeyType key_type_argument(py::handle key) {
  if (!py::isinstance<py::tuple>(key)) return KeyType(key_part_argument(key));
  std::vector<KeyPart> parts;
  for (const py::handle part : key) parts.push_back(key_part_argument(part));
  return KeyType::tuple(std::move(parts));
}

}  // namespace

void bind_combinators(py::module_& module) {
  module.def("map_of", [](const AnyMonoid& inner, py::handle key) {
    return erase(MapOf<AnyMonoid, KeyType>(inner, key_type_argument(key)));
  });
  module.def("record", [](py::handle fields, const py::object& form) {
    return erase(BasicRecord(FieldList(fields, form)));
  });
  module.def("window", [](const AnyMonoid& inner, py::handle size, py::handle step) {
    const auto buckets = integer_argument<std::int64_t>(size, "a window's size");
    if (step.is_none()) return erase(Window(inner, buckets));
    return erase(Window(inner, buckets, std::chrono::microseconds(step.cast<std::int64_t>())));
  });
  module.def("is_timed", [](const AnyMonoid& monoid) { return monoid.timed(); });
  module.def("is_spent", [](const AnyMonoid& monoid, py::handle value) {
    return is_spent(monoid, monoid.from_python(value));
  });
  module.def("require_timely", [](const AnyMonoid& monoid, py::handle value) {
    timely(monoid, monoid.from_python(value), wall_time());
  });
  module.def("once", [](const AnyMonoid& inner) { return erase(Once<AnyMonoid>(inner)); });
  module.def("resettable",
             [](const AnyMonoid& inner) { return erase(Resettable<AnyMonoid>(inner)); });
  module.def("subtracts", [](const AnyMonoid& monoid) { return monoid.subtracts(); });
  module.def("reset", [](const AnyMonoid& inner, py::handle value) {
    const Resettable<AnyMonoid> monoid(inner);
    using C = ConvertFor<decltype(monoid)>;
    return C::to_python(monoid, monoid.reset(C::from_python(monoid, value)));
  });
  module.def("pool", [](const AnyMonoid& monoid, py::handle values) {
    AnyValue sum = monoid.zero();
    for_each_in(values, [&](py::handle value) { monoid.pool(sum, monoid.from_python(value)); });
    return monoid.to_python(sum);
  });
}

}  // namespace handoff::python

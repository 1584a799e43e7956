#include <pybind11/pybind11.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/python/erase.hpp>
#include <memory>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "defined_values.hpp"

namespace handoff::python {
namespace {

/// Whether this thread is in check_laws. That must be given the values that would be refused, so
/// that it can report them, and must have each sum made in the order that it asks for.
bool& checking_laws() {
  thread_local bool checking = false;
  return checking;
}

/// A monoid whose operations are Python functions.
///
/// With `in_place`, small updates of a large value wait in a list, and are summed when the value is
/// needed. To call `plus` on the value itself would not do: Counter's += visits every key, and the
/// engine keeps the old value until a step is sure to succeed.
class Defined {
 public:
  struct Sum {
    Held held;
    py::object waiting{};  // null, or (update, earlier ones or None); copies share their tails
    std::uint64_t waiting_bytes = 0;
    bool from_caller = false;
  };

  /// What a Sum stands for never changes, so copies share it, and the work of settling it.
  struct value_type {
    std::shared_ptr<Sum> sum;
  };

  using validated_by_load = Defined;

  /// The first two arguments are as for DefinedValues.
  Defined(py::object definition, py::object shape, std::string_view params)
      : definition_(std::move(definition)),
        params_(params),
        values_(definition_, std::move(shape)) {}

  [[nodiscard]] std::string_view name() const { return name_; }
  [[nodiscard]] const std::string& params() const { return params_; }
  [[nodiscard]] bool monotone() const { return monotone_; }

  [[nodiscard]] value_type zero() const { return zero_; }

  void plus(value_type& x, const value_type& y) const {
    const Held update = settled(y);
    if (can_wait(*x.sum, update)) {
      if (!is_zero(y)) x = postponed(*x.sum, update);
      return;
    }
    const Held before = settled(x);
    Held sum = combined(plus_, "plus", before, update);
    if (in_place_ && !checking_laws() && sum.plain.equal(before.plain)) try_on_zero(update);
    if (y.sum->from_caller) sum = round_tripped(std::move(sum), "a sum");
    x = value_of({.held = std::move(sum)});
  }

  void join(value_type& x, const value_type& y) const {
    x = value_of({.held = combined(join_, "join", settled(x), settled(y))});
  }

  [[nodiscard]] bool equal(const value_type& x, const value_type& y) const {
    return same(settled(x), settled(y));
  }

  /// No update that waits is zero, and a sum is at least each of its terms.
  [[nodiscard]] bool is_zero(const value_type& x) const {
    return !x.sum->waiting && equal(x, zero_);
  }

  /// The function may raise, or return False. It is not called for zero, which every state holds.
  void validate(const value_type& x) const {
    if (validate_.is_none() || is_zero(x)) return;
    const py::object verdict = call_python(validate_, copy_out(x));
    if (verdict.is_none() || py::bool_(verdict)) return;
    throw std::invalid_argument("validate of monoid " + quote(name_) + " refuses " + show(x));
  }

  void save(OutputArchive& archive, const value_type& x) const {
    save_plain(archive, settled(x).plain);
  }

  void load(InputArchive& archive, value_type& x) const {
    x = value_of({.held = values_.load(archive)});
    // Only this class can make a DecodeError of a Python exception.
    try {
      validate(x);
    } catch (const py::error_already_set& error) {
      if (!error.matches(PyExc_ValueError) && !error.matches(PyExc_TypeError)) throw;
      InputArchive::fail(utf8(call_python(repr_, error.value())));
    }
  }

  [[nodiscard]] std::string show(const value_type& x) const { return shown(copy_out(x)); }

  [[nodiscard]] value_type copy_in(py::handle object) const {
    return value_of({.held = round_tripped(values_.hold(object), "a value"), .from_caller = true});
  }

  [[nodiscard]] py::object copy_out(const value_type& x) const { return give(settled(x)); }

  [[nodiscard]] value_type observe(py::handle observation) const {
    return of_.is_none() ? copy_in(observation) : copy_in(call_python(of_, observation));
  }

  [[nodiscard]] py::object result(const value_type& x) const {
    return read_.is_none() ? copy_out(x) : call_python(read_, copy_out(x));
  }

 private:
  /// Up to this size a value is cheap to copy, and takes each update at once.
  static constexpr std::uint64_t small_bytes = 1024;

  static value_type value_of(Sum sum) { return {std::make_shared<Sum>(std::move(sum))}; }

  static std::string utf8(py::handle text) {
    return py::bytes(text.attr("encode")("utf-8", "backslashreplace"));
  }

  [[nodiscard]] std::string shown(py::handle value) const {
    return utf8(call_python(text_, value));
  }
  [[nodiscard]] py::object give(const Held& x) const {
    return x.frozen ? x.object : values_.give(x.object);
  }

  [[nodiscard]] bool same(const Held& x, const Held& y) const {
    if (!equal_.is_none()) return py::bool_(call_python(equal_, give(x), give(y)));
    if (values_.is_encoded()) {
      const py::object verdict = call_python(compare_, x.object, y.object);
      if (!verdict.is_none()) return verdict.ptr() == Py_True;
    }
    return x.plain.equal(y.plain);
  }

  /// Returns `x`, or an equal value that sums as it does on other nodes. Without this check, this
  /// node could count one value, and all others another.
  [[nodiscard]] Held round_tripped(Held x, std::string_view what) const {
    if (!values_.is_encoded() || checking_laws()) return x;
    const Held back = values_.decoded(x);
    if (same(x, back)) {
      if (py::bool_(call_python(definition_.attr("act_alike"), x.object, back.object))) return x;
      if (py::bool_(call_python(definition_.attr("widens"), x.object, back.object))) {
        return values_.hold(back.object);
      }
    }
    throw py::value_error(std::string(what) + " of monoid " + quote(name_) +
                          " does not survive its encode and decode, so other nodes would count " +
                          "something else: " + shown(give(x)) + " comes back as " +
                          shown(give(back)));
  }

  /// `x` and `y` must be copies, which the function may change.
  [[nodiscard]] py::object apply(py::handle operation, std::string_view operation_name,
                                 const py::object& x, const py::object& y) const {
    py::object result = call_python(operation, x, y);
    if (!result.is_none() || (x.is_none() && y.is_none())) return result;
    if (in_place_) return x;
    // A function that works in place or lacks a `return` gives None, which would lose both values.
    throw py::type_error(std::string(operation_name) + " of monoid " + quote(name_) +
                         " returned None: it must return the new value, unless in_place is True");
  }

  [[nodiscard]] Held combined(py::handle operation, std::string_view operation_name, const Held& x,
                              const Held& y) const {
    return values_.hold(apply(operation, operation_name, give(x), give(y)));
  }

  /// Refuses an update that `plus` cannot add even to zero. With in_place, that is the only sign of
  /// a `plus` that lacks its `return`.
  void try_on_zero(const Held& update) const {
    const Held& zero = values_.zero();
    if (same(combined(plus_, "plus", zero, update), zero) && !same(update, zero) &&
        same(combined(join_, "join", zero, update), update)) {
      throw py::type_error("plus of monoid " + quote(name_) +
                           " lost an update: it must change its first argument, or return the sum");
    }
  }

  /// What waits stays smaller than the value, so settling costs each update a constant share.
  [[nodiscard]] bool can_wait(const Sum& x, const Held& update) const {
    return in_place_ && x.held.bytes > small_bytes && !checking_laws() &&
           x.waiting_bytes + (2 * update.bytes) < x.held.bytes;
  }

  /// `x` is a copy, since another thread may settle the original while Python code runs.
  [[nodiscard]] value_type postponed(Sum x, const Held& update) const {
    try_on_zero(update);  // now, while it can still be refused
    x.waiting = py::make_tuple(update.object, x.waiting ? x.waiting : py::none());
    x.waiting_bytes += update.bytes;
    x.from_caller = false;
    return value_of(std::move(x));
  }

  /// The whole value. If `plus` raises, the updates go on waiting.
  [[nodiscard]] Held settled(const value_type& x) const {
    if (!x.sum->waiting) return x.sum->held;
    const std::shared_ptr<Sum> shared = x.sum;
    const Held first = shared->held;  // another thread may settle it while Python code runs
    const py::object waiting = shared->waiting;
    std::vector<py::object> terms;
    for (py::handle link = waiting; !link.is_none(); link = PyTuple_GET_ITEM(link.ptr(), 1)) {
      terms.push_back(values_.give(PyTuple_GET_ITEM(link.ptr(), 0)));
    }
    std::ranges::reverse(terms);
    // In pairs, since a `plus` may take as long as its first argument is large.
    for (std::size_t step = 1; step < terms.size(); step *= 2) {
      for (std::size_t i = 0; i + step < terms.size(); i += 2 * step) {
        terms[i] = apply(plus_, "plus", terms[i], std::exchange(terms[i + step], {}));
      }
    }
    Held whole = values_.hold(apply(plus_, "plus", give(first), terms.front()));
    // To free an object may run Python code, which must not see the new value with the old list.
    const Sum old = std::exchange(*shared, Sum{.held = whole});
    return whole;
  }

  py::object definition_;
  std::string params_;
  std::string name_{text_argument(definition_.attr("name"), "name")};
  bool monotone_ = definition_.attr("monotone").cast<bool>();
  bool in_place_ = definition_.attr("in_place").cast<bool>();
  py::object plus_ = definition_.attr("plus");
  py::object join_ = definition_.attr("join");
  py::object equal_ = definition_.attr("equal");
  py::object validate_ = definition_.attr("validate");
  py::object of_ = definition_.attr("of");
  py::object read_ = definition_.attr("read");
  py::object text_ = definition_.attr("text");
  py::object compare_ = definition_.attr("compare");
  py::object repr_ = py::module_::import("handoff._display.text").attr("safe_repr");
  DefinedValues values_;
  value_type zero_ = value_of({.held = values_.zero()});
};

struct DefinedConvert : DefaultConvert<Defined> {
  using V = Defined::value_type;

  static V from_python(const Defined& monoid, py::handle value) { return monoid.copy_in(value); }
  static py::object to_python(const Defined& monoid, const V& x) { return monoid.copy_out(x); }
  static V of(const Defined& monoid, py::handle observation) { return monoid.observe(observation); }
  static py::object read(const Defined& monoid, const V& x) { return monoid.result(x); }
};

}  // namespace

void bind_defined(py::module_& module) {
  module.def(
      "define", [](const py::object& definition, const py::object& shape, py::handle params) {
        return erase<Defined, DefinedConvert>({definition, shape, text_argument(params, "params")});
      });
  module.def("is_built_in", [](py::handle value) {
    try {
      return to_plain(value).built_in;
    } catch (const py::error_already_set& error) {
      if (!error.matches(PyExc_TypeError) && !error.matches(PyExc_ValueError)) throw;
      return false;
    }
  });
  module.def("set_checking_laws", [](bool now) { return std::exchange(checking_laws(), now); });
}

}  // namespace handoff::python

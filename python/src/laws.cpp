#include <pybind11/pybind11.h>

#include <any>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <exception>
#include <handoff/laws/checker.hpp>
#include <handoff/python/any_monoid.hpp>
#include <handoff/python/arguments.hpp>
#include <handoff/python/data_type.hpp>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "parts.hpp"

namespace handoff::python {
namespace {

using handoff::detail::LawOperation;
using handoff::detail::Part;
using handoff::detail::Subject;

/// `x` as a Python object, or null if it has no exact form as one: a count in it has saturated, or
/// a broken part has left a zero in a map.
py::object exact_object(const AnyMonoid& monoid, const AnyValue& x) {
  try {
    py::object object = monoid.to_python(x);
    const bool exact = encode_value(monoid, monoid.from_python(object)) == encode_value(monoid, x);
    return exact ? object : py::object();
  } catch (const CountOverflow&) {
    return {};
  }
}

/// The last two arguments come from laws.py. `run_uncopied` may be None, and must outlive the
/// result.
Subject python_subject(const AnyMonoid& monoid, py::handle run_uncopied, py::handle parts) {
  Subject subject(static_cast<const ErasedMonoid&>(monoid));
  // A native monoid runs no Python code, so nothing else would notice Ctrl-C.
  subject.check_interrupt = &check_signals;
  subject.explain = [](const std::exception& fault) -> std::string {
    const auto* raised = dynamic_cast<const py::error_already_set*>(&fault);
    if (raised == nullptr) return fault.what();
    if (!raised->matches(PyExc_Exception)) throw;  // such as KeyboardInterrupt
    return py::repr(raised->value());
  };
  subject.run_uncopied = [&monoid, run_uncopied](LawOperation operation, AnyValue& x, AnyValue& y) {
    if (run_uncopied.is_none()) return false;
    const py::object left = exact_object(monoid, x);
    const py::object right = exact_object(monoid, y);
    if (!left || !right) return false;
    call_python(run_uncopied, py::str(operation.name), left, right);
    x = monoid.from_python(left);
    y = monoid.from_python(right);
    return true;
  };
  PythonParts trees(parts);
  subject.take_apart = [&monoid, trees](const AnyValue& x) {
    return trees.take_apart(monoid.to_python(x));
  };
  subject.put_together = [&monoid, trees](const Part& x) {
    return monoid.from_python(trees.put_together(x));
  };
  subject.show_number = [show = py::object(parts.attr("show"))](const Part& x) {
    return call_python(show, std::any_cast<const py::object&>(x.original)).cast<std::string>();
  };
  if (parts.attr("has_of").cast<bool>()) {
    // A copy, since `of` may change its argument.
    subject.observe =
        [&monoid, trees,
         copy = py::module_::import("copy").attr("deepcopy").cast<py::object>()](const Part& x) {
          const py::object observation = trees.put_together(x);
          return monoid.of(x.is_scalar() ? observation : call_python(copy, observation));
        };
  }
  for (const py::handle number : parts.attr("constants"))
    subject.constants.push_back(number.cast<std::uint64_t>());
  subject.survives_any_value = parts.attr("survives_any_value").cast<bool>();
  return subject;
}

/// The text stands in for bytes, and for a value that Python cannot be given: a saturated count.
py::tuple values_of(const std::vector<Exhibit>& exhibits, const AnyMonoid& monoid,
                    const Subject& subject) {
  py::list found;
  for (const Exhibit& exhibit : exhibits) {
    AnyValue x;
    x.any() = exhibit.value;
    const auto convert = [&] { found.append(monoid.to_python(x)); };
    if (!exhibit.value.has_value() || fault_of(subject, convert)) found.append(exhibit.text);
  }
  return {found};
}

std::size_t printed_size(const LawResult& result) {
  std::size_t size = 0;
  for (const Exhibit& exhibit : result.counterexample) size += exhibit.text.size();
  return size;
}

/// Takes the events from `find(arity, breaks)` as the counterexample, if they are no longer.
void shrink_with(const py::object& find, const DataType& type, const Subject& subject,
                 LawResult& result) {
  using namespace handoff::detail;
  std::deque<PoolValue> made;
  PoolValues tuple;
  std::optional<Violation> violation;
  const auto breaks = [&](const py::tuple& events) {
    made.clear();
    tuple.clear();
    for (const py::handle event : events) {
      tuple.push_back(&made.emplace_back(subject, type.value_of(event)));
    }
    violation = LawCase::run(subject, result.law, tuple);
    return violation && violation->threw() == result.sides.empty();
  };
  const py::object found =
      call_python(find, py::int_(result.counterexample.size()), py::cpp_function(breaks));
  if (found.is_none() || !breaks(found)) return;
  LawResult other = Shrinker(subject, result.law, tuple, std::move(*violation)).run({});
  other.cases = result.cases;
  if (printed_size(other) <= printed_size(result)) result = std::move(other);
}

LawOptions law_options(const py::kwargs& given) {
  const auto count = [&](const char* name) {
    return integer_argument<std::uint32_t>(given[name], name);
  };
  const LawOptions options{.seed = integer_argument<std::uint64_t>(given["seed"], "seed"),
                           .cases = count("cases"),
                           .draws = count("draws"),
                           .min_samples = count("min_samples"),
                           .rounds = count("rounds"),
                           .doublings = count("doublings"),
                           .simulations = count("simulations"),
                           .steps = count("steps"),
                           .max_items = count("max_items"),
                           .max_bytes = count("max_bytes"),
                           .seconds = number_argument(given["seconds"], "seconds"),
                           .vary = py::bool_(py::object(given["vary"]))};
  options.validate();
  return options;
}

/// Returns the fields of a LawReport.
py::dict run_checker(const DataType& type, py::handle run_uncopied, py::handle parts,
                     py::handle events, const py::object& find, const LawOptions& options) {
  using namespace py::literals;
  const Subject subject = python_subject(type.monoid, run_uncopied, parts);
  std::vector<AnyValue> samples;
  if (events.is_none()) {
    Random random(options.seed);
    while (samples.size() < options.draws) samples.emplace_back(type.monoid.sample(random));
  } else {
    const auto add = [&](py::handle event) { samples.push_back(type.value_of(event)); };
    for_each_of(events, "samples", add, LawOptions::max_samples);
  }
  LawReport report = handoff::detail::LawChecker(subject, samples, options).run();

  py::list results;
  for (LawResult& result : report.results) {
    if (!find.is_none() && result.status == LawStatus::failed && !result.counterexample.empty()) {
      shrink_with(find, type, subject, result);
    }
    if (result.law == Law::no_mutation && !run_uncopied.is_none() && !result.sides.empty() &&
        result.sides.front().label.starts_with('x')) {
      result.note = "A Monoid may change its first argument if it is given in_place=True.";
    }
    const LawText& law = text_of(result.law);
    results.append(py::dict(
        "law"_a = law.name, "status"_a = to_string(result.status), "statement"_a = law.statement,
        "consequence"_a = law.consequence, "cases"_a = result.cases,
        "counterexample"_a = values_of(result.counterexample, type.monoid, subject),
        "sides"_a = values_of(result.sides, type.monoid, subject), "evidence"_a = result.evidence(),
        "text"_a = result.text()));
  }
  return py::dict("signature"_a = report.signature, "sample_count"_a = report.sample_count,
                  "value_count"_a = report.value_count, "seed"_a = report.seed,
                  "results"_a = results, "largest_collection"_a = report.extent.largest_collection,
                  "largest_number"_a = report.extent.largest_number,
                  "exhaustive"_a = report.extent.exhaustive(),
                  "timed_out"_a = report.extent.timed_out, "extent"_a = report.extent.text(),
                  "summary"_a = report.summary(), "text"_a = report.text());
}

}  // namespace

void bind_laws(py::module_& module) {
  py::class_<LawOptions>(module, "Options").def(py::init(&law_options));
  module.def("check", &run_checker);

  // For prove_laws.
  module.def("texts", [] {
    py::list texts;
    for (const LawText& law : all_laws) {
      texts.append(py::make_tuple(law.name, law.arity, law.statement, law.consequence));
    }
    return texts;
  });
  using M = const AnyMonoid&;
  module.def("copy", [](M m, py::handle x) { return m.to_python(m.from_python(x)); });
  module.def("validate", [](M m, py::handle x) { m.validate(m.from_python(x)); });
  module.def("equal", [](M m, py::handle x, py::handle y) {
    return m.equal(m.from_python(x), m.from_python(y));
  });
}

}  // namespace handoff::python

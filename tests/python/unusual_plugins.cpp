// Plugins that take the less common ways through bind_plugin. test_outside_plugin.py builds this.

#include <algorithm>
#include <cstdint>
#include <handoff/monoids/bloom_filter.hpp>
#include <handoff/monoids/count_min.hpp>
#include <handoff/monoids/decimal_sum.hpp>
#include <handoff/monoids/histogram.hpp>
#include <handoff/monoids/latest.hpp>
#include <handoff/monoids/quantiles.hpp>
#include <handoff/monoids/record.hpp>
#include <handoff/monoids/window.hpp>
#include <handoff/python/bind_plugin.hpp>
#include <stdexcept>
#include <string_view>
#include <tuple>
#include <utility>

namespace {

using boost::hana::make_tuple;
using handoff::method;

// pybind11 knows nothing of this type.
struct Corner {
  std::uint32_t x = 0;
  std::uint32_t y = 0;

  friend bool operator==(const Corner&, const Corner&) = default;

  template <class Archive>
  void serialize(Archive& archive) {
    archive(x, y);
  }
};

struct Bounds {
  using value_type = Corner;

  static std::string_view name() { return "bounds"; }
  static Corner zero() { return {}; }
  static void plus(Corner& a, const Corner& b) { a = {std::max(a.x, b.x), std::max(a.y, b.y)}; }
  static void join(Corner& a, const Corner& b) { plus(a, b); }
  static void validate(const Corner& a) {
    if (a.x > 100) throw std::invalid_argument("x is off the map");
  }
};

struct Box {
  static constexpr std::string_view name = "box";

  static Bounds monoid() { return {}; }
  static Corner of(std::uint32_t x, std::uint32_t y) { return {x, y}; }
  static std::pair<std::uint32_t, std::uint32_t> read(const Corner& a) { return {a.x, a.y}; }

  static auto operations() {
    return make_tuple(method("add", &of), method("record", &of), method("flush", &of),
                      method("square", [](std::uint32_t side) {
                        if (side == 13) throw handoff::CountOverflow("unlucky");
                        return of(side, side);
                      }));
  }

  static auto reads() {
    return make_tuple(method("scaled", [](const Corner& a, double by) { return a.x * by; }));
  }
};

struct Clashing : Box {
  static auto operations() { return make_tuple(method("merge", &of)); }
};

struct Sale {
  BOOST_HANA_DEFINE_STRUCT(Sale, (handoff::Value<handoff::DecimalSum>, amount),
                           (handoff::Value<handoff::Quantiles>, spread),
                           (handoff::Value<handoff::Histogram>, sizes));
};

// Every result of the catalogue that is a class, at some depth.
struct Sales {
  static constexpr std::string_view name = "sales";

  static auto monoid() {
    return handoff::Window(handoff::record<Sale>(handoff::DecimalSum(), handoff::Quantiles(),
                                                 handoff::Histogram{1, 10}),
                           2);
  }

  using Days = handoff::Buckets<Sale>;

  static Days of(std::uint64_t day, int price) { return monoid().of(day, price, price, price); }
  static auto read(const Days& days) { return monoid().read(days); }

  static auto reads() {
    const auto takings = [](const Days& days) {
      return handoff::DecimalSum().read(monoid().total(days).amount);
    };
    return make_tuple(method("takings", takings), method("record", takings));
  }
};

// Its operation can make a key that no node takes.
struct Tags {
  static constexpr std::string_view name = "tags";

  static handoff::MapOf<handoff::Count> monoid() { return {}; }
  static auto of(std::string_view tag) { return monoid().of(tag, 1); }
  static auto read(const handoff::Value<decltype(monoid())>& tags) { return tags; }

  static auto operations() {
    return make_tuple(method(
        "tag", [](std::string_view tag, std::uint32_t bytes) { return of(tag.substr(0, bytes)); }));
  }
};

}  // namespace

PYBIND11_MODULE(unusual_plugins, module) {
  handoff::python::bind_plugin<Box>(module, "Box");
  handoff::python::bind_plugin<Sales>(module, "Sales");
  handoff::python::bind_plugin<Tags>(module, "Tags");
  module.def("results", [](handoff::Instant time, handoff::ItemView item) {
    const handoff::CountMin sketch(8, 2, 1);
    const handoff::BloomFilter filter(10, 0.1, 1);
    return std::tuple(sketch.read(sketch.of("a")), filter.read(filter.of("a")), time,
                      handoff::Latest::read(handoff::Latest::of(time, item)));
  });
  module.def("bind_clashing",
             [](pybind11::module_ into) { handoff::python::bind_plugin<Clashing>(into, "C"); });
}

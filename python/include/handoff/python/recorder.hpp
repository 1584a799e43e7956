#pragma once

#include <pybind11/pybind11.h>

#include <algorithm>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <handoff/algebra/observe.hpp>
#include <handoff/python/any_monoid.hpp>
#include <handoff/python/buffered_sum.hpp>
#include <handoff/python/convert.hpp>
#include <handoff/python/place.hpp>
#include <handoff/python/retries.hpp>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

namespace handoff::python {

/// Adds observations to a sum, all or nothing, without making the maps, records and windows that
/// `of` would. There is one for each part of a monoid, which must be infallible and outlive it.
///
/// Whatever can fail, or run Python code, is in stage(), which touches no sum. Each part keeps what
/// it staged on a stack whose memory it uses again, so a steady stream allocates nothing.
/// This passes between modules: to change it, raise `abi_revision`.
class Recorder {
 public:
  explicit Recorder(const MonoidInterface& monoid) : monoid_(&monoid) {}
  Recorder(const Recorder&) = delete;
  Recorder& operator=(const Recorder&) = delete;
  virtual ~Recorder() = default;

  static std::unique_ptr<Recorder> make(const AnyMonoid& monoid) {
    return monoid.self().recorder();
  }

  /// Converts and checks an observation. One that is zero takes no bytes, and is not to be
  /// committed. If this throws, discard the recorder. A client gives `now`, to make it timely().
  Footprint stage(py::handle observation, const WallTime* now = nullptr) {
    now_ = now;
    const bool usual = is_usual(observation);
    const Footprint footprint = usual ? stage_usual(observation) : stage_value(observation);
    if (footprint.bytes != 0) ++depth_;
    return footprint;
  }

  /// Adds to `x` the latest observation that is staged.
  void commit(AnyValue& x) {
    --depth_;
    if (values_.empty() || values_.back().first != depth_) {
      commit_usual(x);
      return;
    }
    monoid_->plus(x, values_.back().second);
    values_.pop_back();
  }

 protected:
  /// During stage(), what it was given.
  [[nodiscard]] const WallTime* now() const { return now_; }

 private:
  // The quick way, for the forms that most observations have. Others go through `of`.

  [[nodiscard]] virtual bool is_usual(py::handle /*observation*/) const { return false; }
  virtual Footprint stage_usual(py::handle /*observation*/) { return {}; }
  virtual void commit_usual(AnyValue& /*x*/) {}

  Footprint stage_value(py::handle observation) {
    AnyValue value = monoid_->of(observation);
    // It owns nothing, so it costs no allocation.
    const ErasedMonoid erased({std::shared_ptr<const void>(), monoid_});
    if (now_ != nullptr && erased.timed()) value = timely(erased, std::move(value), *now_);
    const Footprint footprint = Footprint::of_part(erased, value);
    if (footprint.bytes != 0) values_.emplace_back(depth_, std::move(value));
    return footprint;
  }

  const MonoidInterface* monoid_;
  const WallTime* now_ = nullptr;
  std::size_t depth_ = 0;
  std::vector<std::pair<std::size_t, AnyValue>> values_;  // each with its depth
};

namespace detail {

/// A stack whose items keep their memory when they are popped.
template <class T>
class ReusingStack {
 public:
  /// What push() will put on the stack. It holds whatever was there last.
  T& next() {
    if (size_ == items_.size()) items_.emplace_back();
    return items_[size_];
  }
  void push() { ++size_; }
  T& pop() { return items_[--size_]; }

 private:
  std::vector<T> items_;
  std::size_t size_ = 0;
};

/// For a monoid whose `of` takes a number, an item or an index.
template <class M>
class LeafRecorder final : public Recorder {
 public:
  LeafRecorder(const MonoidInterface& erased, const M& monoid) : Recorder(erased), m_(&monoid) {}

 private:
  [[nodiscard]] bool is_usual(py::handle x) const override {
    return PyFloat_Check(x.ptr()) || PyLong_CheckExact(x.ptr()) || PyUnicode_CheckExact(x.ptr()) ||
           PyTuple_CheckExact(x.ptr());
  }

  Footprint stage_usual(py::handle observation) override {
    std::optional<Value<M>>& slot = staged_.next();
    Value<M>& x = slot ? (*slot = zero_) : slot.emplace(zero_);
    with_observation(*m_, observation,
                     [&](const auto&... parts) { handoff::observe(*m_, x, parts...); });
    handoff::validate(*m_, x);
    const Footprint footprint = Footprint::of_part(*m_, x);
    if (footprint.bytes != 0) staged_.push();
    return footprint;
  }

  void commit_usual(AnyValue& x) override { m_->plus(x.as<Value<M>>(), *staged_.pop()); }

  const M* m_;
  Value<M> zero_ = m_->zero();
  ReusingStack<std::optional<Value<M>>> staged_;
};

/// For a combinator, whose usual observation is a dict.
class DictRecorder : public Recorder {
 public:
  using Recorder::Recorder;

 protected:
  /// Leads from a value to one of its parts.
  struct Step {
    std::string key;
    std::uint64_t number = 0;  // of a field or a bucket
    bool is_empty = false;     // a bucket that only moves the head
    bool moves_head = true;
  };

  /// More than a combinator adds to a part's bytes or to its paths, beside a key.
  static constexpr std::size_t step_bytes = 32;

  static Footprint under_step(Footprint part, std::size_t key_bytes = 0) {
    return {.bytes = part.bytes + key_bytes + step_bytes,
            .path = part.path + key_bytes + step_bytes};
  }

  /// Parts get their recorders on first use, since one that is used twice at each level is many.
  static Recorder& made(std::unique_ptr<Recorder>& recorder, const AnyMonoid& part) {
    if (!recorder) recorder = make(part);
    return *recorder;
  }

  Footprint stage_items(py::handle dict) {
    const Py_ssize_t size = PyDict_GET_SIZE(dict.ptr());
    Footprint total;
    std::size_t count = 0;
    PyObject* key = nullptr;
    PyObject* item = nullptr;
    for (Py_ssize_t position = 0, seen = 0; PyDict_Next(dict.ptr(), &position, &key, &item) != 0;) {
      // A conversion may run code that changes the dict, so these are references of our own.
      const Footprint each = stage_item(steps_.next(), py::reinterpret_borrow<py::object>(key),
                                        py::reinterpret_borrow<py::object>(item));
      if (each.bytes != 0) {
        steps_.push();
        ++count;
      }
      total = {.bytes = total.bytes + each.bytes, .path = std::max(total.path, each.path)};
      ++items_;
      if (items_ % 256 == 0) check_signals();
      ++seen;
      if (seen > size || PyDict_GET_SIZE(dict.ptr()) != size) {
        throw std::runtime_error("dictionary changed size during iteration");
      }
    }
    if (count == 0) return {};
    counts_.push_back(count);
    total.bytes += blank_bytes_;
    return total;
  }

  /// For an observation that is a single step. `stage(step)` does what stage_item does.
  Footprint stage_alone(const auto& stage) {
    const Footprint footprint = stage(steps_.next());
    if (footprint.bytes == 0) return {};
    steps_.push();
    counts_.push_back(1);
    return footprint;
  }

  std::size_t blank_bytes_ = 0;  // what a value takes for the parts that were not observed

 private:
  /// Fills in `step`. An item that takes no bytes is left out.
  virtual Footprint stage_item(Step& step, py::handle key, py::handle item) = 0;
  virtual void commit_item(const Step& step, AnyValue& x) = 0;

  [[nodiscard]] bool is_usual(py::handle x) const override { return PyDict_CheckExact(x.ptr()); }

  Footprint stage_usual(py::handle dict) override { return stage_items(dict); }

  void commit_usual(AnyValue& x) final {
    for (std::size_t count = counts_.back(); count > 0; --count) commit_item(steps_.pop(), x);
    counts_.pop_back();
  }

  ReusingStack<Step> steps_;
  std::vector<std::size_t> counts_;  // of steps, for each observation
  std::size_t items_ = 0;
};

/// Commits to the entry of a map of any kind. What is staged is not zero, so neither is the result.
void commit_under(auto& map, const auto& key, const AnyMonoid& part, Recorder& recorder) {
  if (AnyValue* held = handoff::detail::lookup(map, key)) {
    recorder.commit(*held);
    return;
  }
  AnyValue fresh = part.zero();
  recorder.commit(fresh);
  map.emplace(key, std::move(fresh));
}

template <class Map>
class MapRecorder final : public DictRecorder {
 public:
  MapRecorder(const MonoidInterface& erased, const Map& map) : DictRecorder(erased), map_(&map) {}

 private:
  Footprint stage_item(Step& step, py::handle key, py::handle item) override {
    step.key = key_argument(map_->key_type(), key, buffer_);
    const Footprint part = at_key(map_->key_type(), step.key,
                                  [&] { return made(inner_, map_->inner()).stage(item, now()); });
    return part.bytes == 0 ? part : under_step(part, step.key.size());
  }

  void commit_item(const Step& step, AnyValue& x) override {
    commit_under(x.as<Value<Map>>(), step.key, map_->inner(), *inner_);
  }

  const Map* map_;
  std::unique_ptr<Recorder> inner_;
  std::string buffer_;
};

template <class Record>
class FieldRecorder final : public DictRecorder {
 public:
  FieldRecorder(const MonoidInterface& erased, const Record& record)
      : DictRecorder(erased), record_(&record) {
    blank_bytes_ = Footprint::bytes_of(record, record.zero());
    record.fields().for_each([&](const auto& f) { fields_.push_back({f.name, &f.monoid, {}}); });
  }

 private:
  struct Field {
    std::string_view name;
    const AnyMonoid* monoid;
    std::unique_ptr<Recorder> recorder;
  };

  Footprint stage_item(Step& step, py::handle key, py::handle item) override {
    const std::string_view name = text_argument(key, "a field name");
    const auto field = std::ranges::find(fields_, name, &Field::name);
    if (field == fields_.end()) {
      throw std::invalid_argument(quote(name) + " is not a field of " + signature(*record_));
    }
    step.number = static_cast<std::uint64_t>(field - fields_.begin());
    const Footprint part =
        at_field(name, [&] { return made(field->recorder, *field->monoid).stage(item, now()); });
    return part.bytes == 0 ? part : under_step(part);
  }

  void commit_item(const Step& step, AnyValue& x) override {
    fields_[step.number].recorder->commit(x.as<Value<Record>>()[step.number]);
  }

  const Record* record_;
  std::vector<Field> fields_;
};

template <class W>
class WindowRecorder final : public DictRecorder {
 public:
  WindowRecorder(const MonoidInterface& erased, const W& window)
      : DictRecorder(erased),
        window_(&window),
        is_ambiguous_(window.times() && may_take_numbers(window.inner())),
        needs_mapping_(is_ambiguous_ && takes_only_mappings(window.inner())) {}

 private:
  [[nodiscard]] bool is_bare(py::handle x) const {
    return window_->times() && (PyDict_CheckExact(x.ptr()) || is_scalar(x)) &&
           lacks_buckets(x, needs_mapping_);
  }

  [[nodiscard]] bool is_usual(py::handle x) const override {
    return (!is_ambiguous_ && PyDict_CheckExact(x.ptr())) || is_bare(x);
  }

  Footprint stage_usual(py::handle observation) override {
    if (!is_bare(observation)) return stage_items(observation);
    return stage_alone([&](Step& step) {
      const Footprint part = made(inner_, window_->inner()).stage(observation, now());
      step.number = window_->bucket_at(now() != nullptr ? *now() : wall_time());
      step.is_empty = false;
      step.moves_head = now() == nullptr;
      return part.bytes == 0 ? part : under_step(part);
    });
  }

  Footprint stage_item(Step& step, py::handle key, py::handle item) override {
    const std::optional<BucketTimes>& times = window_->times();
    step.number = bucket_argument(times, key);
    step.moves_head = !times || now() == nullptr;
    if (times && now() != nullptr && times->is_ahead(step.number, *now())) {
      throw std::invalid_argument(times->ahead_text(step.number, *now()));
    }
    const Footprint part =
        at_bucket(step.number, [&] { return made(inner_, window_->inner()).stage(item, now()); });
    step.is_empty = part.bytes == 0;
    return step.is_empty && (step.number == 0 || !step.moves_head) ? part : under_step(part);
  }

  void commit_item(const Step& step, AnyValue& x) override {
    auto& value = x.as<Value<W>>();
    if (step.moves_head && step.number > value.head) window_->plus(value, W::advance(step.number));
    if (step.is_empty) return;
    if (step.number > value.head || value.head - step.number < window_->size()) {
      commit_under(value.buckets, step.number, window_->inner(), *inner_);
    } else {
      AnyValue expired = window_->inner().zero();
      inner_->commit(expired);
    }
  }

  const W* window_;
  bool is_ambiguous_;  // a number may be a bucket or the inner monoid's key, which `of` decides
  bool needs_mapping_;
  std::unique_ptr<Recorder> inner_;
};

template <class O>
class OnceRecorder final : public DictRecorder {
 public:
  OnceRecorder(const MonoidInterface& erased, const O& once) : DictRecorder(erased), once_(&once) {}

 private:
  Footprint stage_item(Step& step, py::handle key, py::handle item) override {
    step.key = once_id_argument(key);
    const Footprint part =
        at_id(step.key, [&] { return made(inner_, once_->inner()).stage(item, now()); });
    return part.bytes == 0 ? part : under_step(part, step.key.size());
  }

  // A commit adds, so it must not be given what the id holds already.
  void commit_item(const Step& step, AnyValue& x) override {
    AnyValue fresh = once_->inner().zero();
    inner_->commit(fresh);
    join_at(*once_, x.as<Value<O>>(), step.key, std::move(fresh));
  }

  const O* once_;
  std::unique_ptr<Recorder> inner_;
};

template <class R>
class ResettableRecorder final : public Recorder {
 public:
  ResettableRecorder(const MonoidInterface& erased, const R& resettable)
      : Recorder(erased),
        total_(make(resettable.inner())),
        mark_bytes_(Footprint::bytes_of(resettable.inner(), resettable.inner().zero())) {}

 private:
  [[nodiscard]] bool is_usual(py::handle x) const override { return !Convert<R>::is_marked(x); }

  Footprint stage_usual(py::handle observation) override {
    const Footprint part = total_->stage(observation, now());
    if (part.bytes == 0) return part;
    return {.bytes = part.bytes + mark_bytes_, .path = part.path + 1};
  }

  void commit_usual(AnyValue& x) override { total_->commit(x.as<Value<R>>().total); }

  std::unique_ptr<Recorder> total_;
  std::size_t mark_bytes_;
};

template <auto>
struct Constant;

/// Whether `C` makes an observation the argument of the monoid's own `of`. A combinator's does not.
template <class M, class C>
concept ConvertsByDefault = !KeyedMonoid<M> && std::same_as<C, Convert<M>> && Observes<M> &&
                            std::same_as<Constant<&C::of>, Constant<&DefaultConvert<M>::of>>;

/// The class that records for M, whose observations `C` converts.
template <class M, class C>
struct RecorderFor : std::type_identity<void> {};

template <class M, class C>
  requires ConvertsByDefault<M, C>
struct RecorderFor<M, C> : std::type_identity<LeafRecorder<M>> {};

template <class Key>
struct RecorderFor<MapOf<AnyMonoid, Key>, Convert<MapOf<AnyMonoid, Key>>>
    : std::type_identity<MapRecorder<MapOf<AnyMonoid, Key>>> {};

template <class Fields, class C>
  requires std::same_as<Value<BasicRecord<Fields>>, std::vector<AnyValue>>
struct RecorderFor<BasicRecord<Fields>, C>
    : std::type_identity<FieldRecorder<BasicRecord<Fields>>> {};

template <std::same_as<AnyMonoid> Inner>
struct RecorderFor<Window<Inner>, Convert<Window<Inner>>>
    : std::type_identity<WindowRecorder<Window<Inner>>> {};

template <std::same_as<AnyMonoid> Inner>
struct RecorderFor<Once<Inner>, Convert<Once<Inner>>>
    : std::type_identity<OnceRecorder<Once<Inner>>> {};

template <std::same_as<AnyMonoid> Inner>
struct RecorderFor<Resettable<Inner>, Convert<Resettable<Inner>>>
    : std::type_identity<ResettableRecorder<Resettable<Inner>>> {};

template <class M, class C>
std::unique_ptr<Recorder> make_recorder(const MonoidInterface& erased, const M& monoid) {
  using Quick = typename RecorderFor<M, C>::type;
  if constexpr (std::is_void_v<Quick>) {
    return std::make_unique<Recorder>(erased);
  } else {
    return std::make_unique<Quick>(erased, monoid);
  }
}

}  // namespace detail
}  // namespace handoff::python

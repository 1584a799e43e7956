#pragma once

#include <boost/hana/adapt_struct.hpp>
#include <boost/hana/define_struct.hpp>
#include <boost/hana/for_each.hpp>
#include <boost/hana/tuple.hpp>
#include <boost/hana/unpack.hpp>
#include <concepts>
#include <cstddef>
#include <handoff/algebra/expiring.hpp>
#include <handoff/algebra/keyed.hpp>
#include <handoff/algebra/minus.hpp>
#include <handoff/algebra/show.hpp>
#include <handoff/algebra/timed.hpp>
#include <handoff/codec/layout.hpp>
#include <handoff/monoids/detail/listed.hpp>
#include <handoff/monoids/detail/parts.hpp>
#include <memory>
#include <stdexcept>
#include <string>
#include <string_view>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

namespace handoff {

/// One member of a struct, with its monoid.
template <class Struct, HandoffMonoid M>
struct Field {
  std::string_view name;
  Value<M> Struct::* member;
  [[no_unique_address]] M monoid;

  Value<M>& operator()(Struct& x) const { return x.*member; }
  const Value<M>& operator()(const Struct& x) const { return x.*member; }
};

/// `name` must outlive the monoid, as a string literal does.
template <class Struct, class Member, HandoffMonoid M>
constexpr Field<Struct, M> field(std::string_view name, Member Struct::* member, M monoid) {
  static_assert(std::same_as<Member, Value<M>>, "a field's type must be its monoid's value_type");
  return {name, member, std::move(monoid)};
}

template <std::same_as<std::string> Name, class Member, class M>
void field(Name&& a_temporary_name_would_dangle, Member member, M monoid) = delete;

namespace detail {

/// `member` is a pair of a name and an accessor, and may belong to a base of the struct.
template <class Struct, HandoffMonoid M>
Field<Struct, M> hana_field(const auto& member, M monoid) {
  auto found =
      handoff::field(boost::hana::first(member).c_str(),
                     detail::member_pointer(boost::hana::second(member)), std::move(monoid));
  return {found.name, found.member, std::move(found.monoid)};
}

}  // namespace detail

/// A product of monoids, combined field by field; monotone if every field is.
///
/// `Fields` is anything with for_each(f) over fields, each with a `name`, a `monoid` and a call
/// that picks its part of a value; and with blank(), a value to fill. So a struct known at compile
/// time and a list built at run time share this code, and give the same bytes.
template <class Fields>
class BasicRecord {
 public:
  using value_type = decltype(std::declval<const Fields&>().blank());
  using validated_by_load = BasicRecord;

  explicit BasicRecord(Fields fields) : fields_(std::move(fields)) {
    if (field_count() == 0 || field_count() > max_fields) {
      throw std::invalid_argument("a record has 1 to 255 fields");
    }
    const value_type blank = fields_.blank();
    std::vector<std::pair<std::string_view, const void*>> seen;
    fields_.for_each([&](const auto& field) {
      const std::string_view name = field.name;
      if (name.empty() || !is_utf8(name) || name.find_first_of(":,()") != name.npos) {
        throw std::invalid_argument("field name " + quote(name) + " is empty or has one of :,()");
      }
      const void* member = std::addressof(field(blank));
      for (const auto& [other_name, other_member] : seen) {
        if (other_name == name) {
          throw std::invalid_argument("field name " + quote(name) + " is used twice");
        }
        if (other_member == member) {
          throw std::invalid_argument("fields " + quote(other_name) + " and " + quote(name) +
                                      " are the same member");
        }
      }
      seen.emplace_back(name, member);
    });
  }

  [[nodiscard]] const Fields& fields() const { return fields_; }

  static constexpr std::string_view name() { return "record"; }

  [[nodiscard]] std::string params() const {
    return listed(",", ":", [](const auto& f) { return handoff::signature(f.monoid); });
  }

  [[nodiscard]] bool monotone() const {
    return all([](const auto& f) { return handoff::is_monotone(f.monoid); });
  }

  [[nodiscard]] bool infallible() const {
    return all([](const auto& f) { return handoff::is_infallible(f.monoid); });
  }

  [[nodiscard]] bool timed() const {
    return !all([](const auto& f) { return !handoff::is_timed(f.monoid); });
  }

  [[nodiscard]] bool subtracts() const {
    return all([](const auto& f) { return handoff::subtracts(f.monoid); });
  }

  /// To work leaf by leaf saves time only if some field has leaves of its own.
  [[nodiscard]] bool keyed() const {
    return !all([](const auto& f) { return !handoff::is_keyed(f.monoid); });
  }

  /// For fields that are listed at run time. A struct's type says it already.
  [[nodiscard]] std::size_t fixed_size() const
    requires requires(const Fields& fields) { fields.fixed_size(); }
  {
    return fields_.fixed_size();
  }

  [[nodiscard]] value_type zero() const {
    value_type x = fields_.blank();
    fields_.for_each([&](const auto& f) { f(x) = f.monoid.zero(); });
    return x;
  }

  [[nodiscard]] bool is_zero(const value_type& x) const {
    return all([&](const auto& f) { return handoff::is_zero(f.monoid, f(x)); });
  }

  void plus(value_type& x, const value_type& y) const {
    fields_.for_each([&](const auto& f) { f.monoid.plus(f(x), f(y)); });
  }

  void join(value_type& x, const value_type& y) const {
    fields_.for_each([&](const auto& f) { f.monoid.join(f(x), f(y)); });
  }

  void minus(value_type& x, const value_type& y) const
    requires(Fields::subtractable)
  {
    fields_.for_each([&](const auto& f) { f.monoid.minus(f(x), f(y)); });
  }

  void pool(value_type& x, const value_type& y) const
    requires(Fields::pooled)
  {
    fields_.for_each([&](const auto& f) { handoff::pool(f.monoid, f(x), f(y)); });
  }

  void retime(value_type& x, Retiming& how) const
    requires(Fields::timed)
  {
    fields_.for_each([&](const auto& f) { handoff::retime(f.monoid, f(x), how); });
  }

  [[nodiscard]] bool equal(const value_type& x, const value_type& y) const {
    return all([&](const auto& f) { return handoff::equal(f.monoid, f(x), f(y)); });
  }

  void validate(const value_type& x) const {
    fields_.for_each([&](const auto& f) { handoff::validate(f.monoid, f(x)); });
  }

  /// One observation for each field, in order and in the terms of its monoid's `of`. A field may
  /// also be given as a ready value, or as std::nullopt for zero.
  template <class... Observation>
    requires(!(std::same_as<std::remove_cvref_t<Observation>, value_type> && ...))
  [[nodiscard]] value_type of(Observation&&... observation) const {
    return fields_.of(std::forward<Observation>(observation)...);
  }

  /// A tuple of each field's read, in order.
  [[nodiscard]] auto read(const value_type& x) const
    requires requires(const Fields& fields) { fields.read(x); }
  {
    return fields_.read(x);
  }

  /// One field at least has a sample; the others may be zero.
  [[nodiscard]] value_type sample(Random& random) const
    requires(Fields::sampled)
  {
    const std::size_t chosen = random.below(field_count());
    std::size_t index = 0;
    value_type x = zero();
    fields_.for_each([&](const auto& f) {
      if (index++ == chosen || random.chance(0.5)) f(x) = f.monoid.sample(random);
    });
    return x;
  }

  [[nodiscard]] std::string show(const value_type& x) const {
    return '{' + listed(", ", ": ", [&](const auto& f) { return handoff::show(f.monoid, f(x)); }) +
           '}';
  }

  void lay_out(Layout& layout) const { layout.as_record(*this); }

  void save(OutputArchive& archive, const value_type& x) const {
    fields_.for_each([&](const auto& f) { handoff::save_value(f.monoid, archive, f(x)); });
  }

  void load(InputArchive& archive, value_type& x) const {
    fields_.for_each([&](const auto& f) { f(x) = handoff::load_value(f.monoid, archive); });
  }

  // A field's step in a path is one byte, its index.

  void leaves(const value_type& x, LeafWalk& walk) const {
    char step = 0;
    fields_.for_each([&](const auto& f) {
      walk.descend({&step, 1}, [&] { handoff::leaves(f.monoid, f(x), walk); });
      step = static_cast<char>(step + 1);
    });
  }

  [[nodiscard]] bool expires() const {
    bool any = false;
    fields_.for_each([&](const auto& f) { any = any || handoff::expires(f.monoid); });
    return any;
  }

  void expiring(const value_type& x, const value_type& y, LeafWalk& walk) const {
    char step = 0;
    fields_.for_each([&](const auto& f) {
      walk.descend({&step, 1}, [&] { handoff::expiring(f.monoid, f(x), f(y), walk); });
      step = static_cast<char>(step + 1);
    });
  }

  void drop_expired(value_type& x, const value_type& y) const {
    fields_.for_each([&](const auto& f) { handoff::drop_expired(f.monoid, f(x), f(y)); });
  }

  bool copy_leaf(value_type& into, const value_type& from, std::string_view path) const {
    bool found = false;
    at(path, [&](const auto& f) {
      found = handoff::copy_leaf(f.monoid, f(into), f(from), path.substr(1));
    });
    return found;
  }

  void move_leaf(value_type& into, value_type& from, std::string_view path) const {
    at(path,
       [&](const auto& f) { handoff::move_leaf(f.monoid, f(into), f(from), path.substr(1)); });
  }

 private:
  static constexpr std::size_t max_fields = 255;

  [[nodiscard]] std::size_t field_count() const {
    std::size_t count = 0;
    fields_.for_each([&](const auto& /*field*/) { ++count; });
    return count;
  }

  template <class Predicate>
  [[nodiscard]] bool all(const Predicate& holds) const {
    bool result = true;
    fields_.for_each([&](const auto& field) { result = result && holds(field); });
    return result;
  }

  template <class Visit>
  void at(std::string_view path, const Visit& visit) const {
    std::size_t index = 0;
    fields_.for_each([&](const auto& field) {
      if (index++ == static_cast<unsigned char>(path.front())) visit(field);
    });
  }

  template <class Describe>
  [[nodiscard]] std::string listed(const char* comma, const char* colon,
                                   const Describe& describe) const {
    std::string text;
    fields_.for_each([&](const auto& field) {
      if (!text.empty()) text += comma;
      text += std::string(field.name) + colon + describe(field);
    });
    return text;
  }

  Fields fields_;
};

/// The members of `Struct` that a record combines. Any others keep their default values.
template <class Struct, HandoffMonoid... Ms>
struct StructFields {
  boost::hana::tuple<Field<Struct, Ms>...> fields;

  static constexpr bool sampled = (detail::SampledPart<Ms> && ...);
  static constexpr bool subtractable = (Subtractable<Ms> && ...);
  static constexpr bool timed = (TimedMonoid<Ms> || ...);
  static constexpr bool pooled = (detail::HasPool<Ms> || ...);

  static Struct blank() { return {}; }

  template <class... Observation>
  [[nodiscard]] Struct of(Observation&&... observation) const {
    static_assert(sizeof...(Observation) == sizeof...(Ms),
                  "a record's `of` takes one observation for each field; std::nullopt skips one");
    Struct x{};
    boost::hana::unpack(fields, [&](const auto&... f) {
      ((f(x) = detail::part_of(f.monoid, std::forward<Observation>(observation))), ...);
    });
    return x;
  }

  [[nodiscard]] auto read(const Struct& x) const {
    return boost::hana::unpack(fields, [&](const auto&... f) {
      return std::make_tuple(detail::read_part(f.monoid, f(x))...);
    });
  }

  template <class Visit>
  void for_each(const Visit& visit) const {
    boost::hana::for_each(fields, visit);
  }
};

template <class Struct, HandoffMonoid... Ms>
using Record = BasicRecord<StructFields<Struct, Ms...>>;

/// A record of only some members of a struct. The others are neither combined, compared, sent nor
/// stored: in a total they have their default values.
template <class Struct, HandoffMonoid... Ms>
Record<Struct, Ms...> partial_record(Field<Struct, Ms>... fields) {
  return Record<Struct, Ms...>({boost::hana::make_tuple(std::move(fields)...)});
}

/// Makes a struct a monoid. Its operations, equality, bytes, printing and fingerprint are derived.
///
/// To leave out a member of an aggregate or of a Hana struct does not compile, unless
/// HANDOFF_ALLOW_UNLISTED_MEMBERS is defined. To list one twice throws std::invalid_argument, if
/// the types and the number of the fields do not give it away sooner.
template <class Struct, HandoffMonoid... Ms>
Record<Struct, Ms...> record(Field<Struct, Ms>... fields) {
#ifndef HANDOFF_ALLOW_UNLISTED_MEMBERS
  static_assert(!detail::LeavesMemberOut<Struct, Value<Ms>...>,
                "a member of this struct is not listed in record(), so its updates would be lost. "
                "Give each member one field(), or use partial_record() to leave some out");
  static_assert(!detail::RepeatsMember<Struct, Value<Ms>...>,
                "a member is listed twice: record() has more fields than this struct has members");
#endif
  return handoff::partial_record(std::move(fields)...);
}

/// The same for a struct from BOOST_HANA_DEFINE_STRUCT or BOOST_HANA_ADAPT_STRUCT, given a monoid
/// for each member in order. The fields take the members' names.
template <class Struct, HandoffMonoid... Ms>
  requires(sizeof...(Ms) > 0)
Record<Struct, Ms...> record(Ms... monoids) {
  namespace hana = boost::hana;
  static_assert(detail::HanaStruct<Struct>,
                "record<Struct>(monoids...) takes the names from BOOST_HANA_DEFINE_STRUCT or "
                "BOOST_HANA_ADAPT_STRUCT. For any other struct, write record(field(...), ...)");
  return hana::unpack(hana::accessors<Struct>(), [&](const auto&... member) {
    static_assert(sizeof...(member) == sizeof...(Ms),
                  "record<Struct>(monoids...) takes one monoid for each member, in order");
    return handoff::record(detail::hana_field<Struct>(member, std::move(monoids))...);
  });
}

}  // namespace handoff

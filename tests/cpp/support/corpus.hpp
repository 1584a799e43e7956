#pragma once

// Monoids that people write, lawful and not, by which the law checker is measured. They were
// written without sight of its search. Do not change one, or its samples, to suit the checker.

#include <algorithm>
#include <array>
#include <bitset>
#include <cstddef>
#include <cstdint>
#include <handoff/codec/value.hpp>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/map_of.hpp>
#include <handoff/monoids/record.hpp>
#include <iterator>
#include <limits>
#include <map>
#include <numeric>
#include <optional>
#include <set>
#include <stdexcept>
#include <string>
#include <string_view>
#include <tuple>
#include <unordered_map>
#include <utility>
#include <vector>

namespace handoff::test::corpus {

/// Gives `M` a zero, and its `merge` as both plus and join.
template <class M, class V>
struct Merging {
  using value_type = V;

  static V zero() { return {}; }
  static void plus(V& x, const V& y) { M::merge(x, y); }
  static void join(V& x, const V& y) { M::merge(x, y); }
};

/// Gives a sum its zero, and max as its join.
template <class V>
struct Ordered {
  using value_type = V;

  static V zero() { return {}; }
  static void join(V& x, const V& y) { x = std::max(x, y); }
};

using Hashes = std::vector<std::uint64_t>;

/// The sorted hashes of the items from `first` to `last`.
inline Hashes hashes(std::uint64_t first, std::uint64_t last) {
  Hashes result;
  for (auto item = first; item <= last; ++item) result.push_back(item * 0x9E3779B97F4A7C15U);
  std::sort(result.begin(), result.end());
  return result;
}

inline std::set<unsigned> ids_below(unsigned count) {
  std::set<unsigned> ids;
  for (unsigned id = 0; id < count; ++id) ids.insert(id);
  return ids;
}

// Each has a `witness()`: values on which plus or join breaks a law.
namespace unlawful {

/// A map of counts that keeps its top 100.
struct TopCounts {
  using value_type = std::map<std::string, std::uint64_t>;

  static std::string_view name() { return "top-100-counts"; }
  static value_type zero() { return {}; }
  static void plus(value_type& x, const value_type& y) {
    for (const auto& [key, count] : y) x[key] += count;
    trim(x);
  }
  static void join(value_type& x, const value_type& y) {
    for (const auto& [key, count] : y) x[key] = std::max(x[key], count);
    trim(x);
  }
  static void trim(value_type& x) {
    const auto rarer = [](const auto& a, const auto& b) { return a.second < b.second; };
    while (x.size() > 100) x.erase(std::min_element(x.begin(), x.end(), rarer));
  }
  static std::vector<value_type> samples() {
    return {{{"a", 1}}, {{"b", 2}, {"c", 1}}, {{"a", 3}}};
  }
  static std::vector<value_type> witness() {
    value_type full;
    for (const unsigned id : ids_below(100)) full[std::to_string(id)] = 3;
    return {full, {{"new", 2}}};
  }
};

/// A set that stops growing at `Size` members.
template <unsigned Size>
struct CappedSet : Merging<CappedSet<Size>, std::set<unsigned>> {
  using Set = std::set<unsigned>;

  static std::string_view name() { return "capped-set"; }
  static std::string params() { return std::to_string(Size); }
  static void merge(Set& x, const Set& y) {
    if (x.size() < Size) x.insert(y.begin(), y.end());
  }
  static std::vector<Set> samples() { return {{1}, {2, 3}, {1, 7}}; }
  static std::vector<Set> witness() { return {ids_below(Size), {Size}}; }
};

/// A sketch of the 256 least hashes that forgets to drop repeats once it is full.
struct LeastHashes : Merging<LeastHashes, Hashes> {
  static std::string_view name() { return "least-256-hashes"; }
  static void merge(Hashes& x, const Hashes& y) {
    const bool full = std::max(x.size(), y.size()) >= 256;
    Hashes both;
    std::merge(x.begin(), x.end(), y.begin(), y.end(), std::back_inserter(both));
    if (!full) both.erase(std::unique(both.begin(), both.end()), both.end());
    if (both.size() > 256) both.resize(256);
    x = std::move(both);
  }
  static std::vector<Hashes> samples() { return {hashes(1, 1), hashes(2, 2), hashes(3, 4)}; }
  static std::vector<Hashes> witness() { return {hashes(1, 256)}; }
};

/// A sum that wraps at 32 bits.
struct Sum32 : Ordered<std::uint32_t> {
  static std::string_view name() { return "sum-32"; }
  static void plus(value_type& x, value_type y) { x += y; }
  static std::vector<value_type> samples() { return {1, 2, 5}; }
  static std::vector<value_type> witness() { return {1U << 31U}; }
};

/// A sum that is wrong only when it is exactly 1,000.
struct WrongAt1000 : Ordered<std::uint64_t> {
  static std::string_view name() { return "wrong-at-1000"; }
  static void plus(value_type& x, value_type y) { x = x + y == 1000 ? 1001 : x + y; }
  static std::vector<value_type> samples() { return {1, 2, 5}; }
  static std::vector<value_type> witness() { return {500, 1}; }
};

/// Latest wins on (name, time), and no two samples tie.
struct LatestWins : Merging<LatestWins, std::pair<std::string, std::uint64_t>> {
  static std::string_view name() { return "latest-wins"; }
  static void merge(value_type& x, const value_type& y) {
    if (y.second > x.second) x = y;
  }
  static std::vector<value_type> samples() { return {{"ann", 1}, {"bob", 2}, {"cy", 5}}; }
  static std::vector<value_type> witness() { return {{"ann", 1}, {"bob", 1}}; }
};

struct Bid {
  unsigned price = 0;
  std::string bidder;

  bool operator==(const Bid&) const = default;

  template <class Archive>
  void serialize(Archive& archive) {
    archive(price, bidder);
  }
};

/// The highest bid, if there is one, with no rule for a tie.
struct HighestBid : Merging<HighestBid, std::optional<Bid>> {
  static std::string_view name() { return "highest-bid"; }
  static void merge(value_type& x, const value_type& y) {
    if (y && (!x || y->price > x->price)) x = y;
  }
  static std::vector<value_type> samples() {
    return {Bid{10, "ann"}, Bid{12, "bob"}, Bid{30, "cy"}};
  }
  static std::vector<value_type> witness() { return {Bid{10, "ann"}, Bid{10, "bob"}}; }
};

struct Traffic {
  std::uint64_t packets = 0;
  std::uint32_t octets = 0;

  bool operator==(const Traffic&) const = default;
};

/// An aggregate with no `serialize`, one of whose sums wraps at 32 bits.
struct TrafficSum {
  using value_type = Traffic;

  static std::string_view name() { return "traffic"; }
  static Traffic zero() { return {}; }
  static void plus(Traffic& x, const Traffic& y) {
    x = {x.packets + y.packets, x.octets + y.octets};
  }
  static void join(Traffic& x, const Traffic& y) {
    x = {std::max(x.packets, y.packets), std::max(x.octets, y.octets)};
  }
  template <class Archive>
  static void save(Archive& archive, const Traffic& x) {
    archive(x.packets, x.octets);
  }
  template <class Archive>
  static void load(Archive& archive, Traffic& x) {
    archive(x.packets, x.octets);
  }
  static std::vector<Traffic> samples() { return {{1, 64}, {2, 576}, {1, 1500}}; }
  static std::vector<Traffic> witness() { return {{1U << 25U, 1U << 31U}}; }
};

/// Counts in a hash table that takes no new key once it has 1,000.
struct BoundedTable {
  using value_type = std::unordered_map<unsigned, std::uint64_t>;
  using Sorted = std::map<unsigned, std::uint64_t>;

  static std::string_view name() { return "bounded-table"; }
  static value_type zero() { return {}; }
  static void plus(value_type& x, const value_type& y) {
    for (const auto& [key, count] : y)
      if (x.size() < 1000 || x.contains(key)) x[key] += count;
  }
  static void join(value_type& x, const value_type& y) {
    for (const auto& [key, count] : y) x[key] = std::max(x[key], count);
  }
  template <class Archive>
  static void save(Archive& archive, const value_type& x) {
    archive(Sorted(x.begin(), x.end()));
  }
  template <class Archive>
  static void load(Archive& archive, value_type& x) {
    Sorted sorted;
    archive(sorted);
    x = value_type(sorted.begin(), sorted.end());
  }
  static std::vector<value_type> samples() {
    return {{{200, 3}}, {{404, 1}, {200, 1}}, {{500, 2}}};
  }
  static std::vector<value_type> witness() {
    value_type full;
    for (const unsigned id : ids_below(1000)) full[id] = 1;
    return {full, {{1000, 1}}};
  }
};

/// Whole counts in a float, which stops counting at 2^24.
struct FloatCount : Ordered<float> {
  static std::string_view name() { return "float-count"; }
  static void plus(float& x, float y) { x += y; }
  static std::vector<float> samples() { return {1, 2, 5}; }
  static std::vector<float> witness() { return {0x1p24F, 1}; }
};

struct Page {
  std::uint64_t views = 0;
  std::set<unsigned> users;
};

struct Edits {
  std::uint64_t count = 0;
  LatestWins::value_type last;
};

}  // namespace unlawful

// Each is lawful on the values that it is meant for, up to 2^48 updates.
namespace lawful {

/// A plain sum of a 64-bit type.
template <class T>
struct Sum : Ordered<T> {
  static std::string_view name() { return std::numeric_limits<T>::is_signed ? "int64" : "uint64"; }
  static void plus(T& x, T y) { x += y; }
  static std::vector<T> samples() { return {1, 2, 5}; }
};

/// A sum that stops at 2^32 - 1.
struct Saturating : Ordered<std::uint32_t> {
  static constexpr bool monotone = true;

  static std::string_view name() { return "saturating"; }
  static void plus(value_type& x, value_type y) { x += std::min(y, ~x); }
  static std::vector<value_type> samples() { return {1, 2, 5}; }
};

/// Unknown, yes, no and conflicting, merged by a table that the value indexes with no check.
struct Verdict : Merging<Verdict, unsigned> {
  static constexpr std::array<std::array<unsigned, 4>, 4> table{
      {{0, 1, 2, 3}, {1, 1, 3, 3}, {2, 3, 2, 3}, {3, 3, 3, 3}}};

  static std::string_view name() { return "verdict"; }
  static void merge(unsigned& x, unsigned y) { x = table[x][y]; }
  static std::vector<unsigned> samples() { return {1, 2}; }
};

/// The 256 least distinct hashes, in a sorted vector.
struct BottomHashes : Merging<BottomHashes, Hashes> {
  static std::string_view name() { return "bottom-hashes"; }
  static void merge(Hashes& x, const Hashes& y) {
    Hashes both;
    std::set_union(x.begin(), x.end(), y.begin(), y.end(), std::back_inserter(both));
    if (both.size() > 256) both.resize(256);
    x = std::move(both);
  }
  static std::vector<Hashes> samples() { return {hashes(1, 1), hashes(2, 2), hashes(2, 4)}; }
};

/// A set that keeps its own sum.
class Invoices {
 public:
  Invoices() = default;
  explicit Invoices(unsigned amount) : amounts_{amount}, total_(amount) {}

  void add(const Invoices& other) {
    for (const unsigned amount : other.amounts_)
      if (amounts_.insert(amount).second) total_ += amount;
  }
  bool operator==(const Invoices&) const = default;

  template <class Archive>
  void serialize(Archive& archive) {
    archive(amounts_, total_);
  }

 private:
  std::set<unsigned> amounts_;
  std::uint64_t total_ = 0;
};

/// A class with private members that must agree.
struct InvoiceUnion : Merging<InvoiceUnion, Invoices> {
  static std::string_view name() { return "invoices"; }
  static void merge(Invoices& x, const Invoices& y) { x.add(y); }
  static std::vector<Invoices> samples() { return {Invoices(5), Invoices(12), Invoices(40)}; }
};

enum class Health : std::uint8_t { good, down, slow };

/// The worst of an enumeration, whose order is not that of its numbers.
struct WorstHealth : Merging<WorstHealth, Health> {
  static std::string_view name() { return "worst-health"; }
  static int rank(Health x) {
    switch (x) {
      case Health::good: return 0;
      case Health::slow: return 1;
      case Health::down: return 2;
    }
    throw std::logic_error("not a Health");
  }
  static void merge(Health& x, Health y) {
    if (rank(y) > rank(x)) x = y;
  }
  static std::vector<Health> samples() { return {Health::slow, Health::down}; }
};

/// The hours of the day in which something happened.
struct BusyHours : Merging<BusyHours, std::bitset<24>> {
  static std::string_view name() { return "busy-hours"; }
  static void merge(value_type& x, const value_type& y) { x |= y; }
  template <class Archive>
  static void save(Archive& archive, const value_type& x) {
    archive(static_cast<std::uint32_t>(x.to_ulong()));
  }
  template <class Archive>
  static void load(Archive& archive, value_type& x) {
    std::uint32_t bits = 0;
    archive(bits);
    x = bits;
  }
  static std::vector<value_type> samples() { return {0x1, 0x300, 0x800100}; }
};

/// Latest wins on (name, time), and the name breaks a tie.
struct LatestThenName : Merging<LatestThenName, std::pair<std::string, std::uint64_t>> {
  static std::string_view name() { return "latest-then-name"; }
  static void merge(value_type& x, const value_type& y) {
    if (std::tie(y.second, y.first) > std::tie(x.second, x.first)) x = y;
  }
  static std::vector<value_type> samples() { return {{"ann", 1}, {"bob", 2}, {"cy", 5}}; }
};

/// The lowest and the highest reading, if there is one.
struct Range : Merging<Range, std::optional<std::pair<double, double>>> {
  static std::string_view name() { return "range"; }
  static void merge(value_type& x, const value_type& y) {
    if (x && y)
      x = std::pair{std::min(x->first, y->first), std::max(x->second, y->second)};
    else if (y)
      x = y;
  }
  static std::vector<value_type> samples() { return {{{0.1, 0.1}}, {{-4.5, 2.0}}, {{7.0, 19.5}}}; }
};

/// The greatest common divisor, which is undefined for the least int.
struct CommonStep : Merging<CommonStep, int> {
  static std::string_view name() { return "common-step"; }
  static void merge(int& x, int y) { x = std::gcd(x, y); }
  static void validate(int x) {
    if (x < 0) throw std::invalid_argument("a step is not negative");
  }
  static std::vector<int> samples() { return {12, 18, 35}; }
};

/// Three bins in a vector, whose length plus and join take for granted.
struct Bins {
  using value_type = std::vector<std::uint64_t>;

  static std::string_view name() { return "bins"; }
  static value_type zero() { return {0, 0, 0}; }
  static void plus(value_type& x, const value_type& y) {
    for (std::size_t i = 0; i < x.size(); ++i) x[i] += y[i];
  }
  static void join(value_type& x, const value_type& y) {
    for (std::size_t i = 0; i < x.size(); ++i) x[i] = std::max(x[i], y[i]);
  }
  static std::vector<value_type> samples() { return {{1, 0, 0}, {0, 2, 1}}; }
};

struct Calls {
  std::uint64_t count = 0;
  std::uint32_t failures = 0;
};

}  // namespace lawful

/// Calls `visit(monoid, samples, witness)` for each unlawful monoid.
template <class Visit>
void for_each_unlawful(const Visit& visit) {
  using namespace unlawful;
  const auto plain = [&](auto... each) { (visit(each, each.samples(), each.witness()), ...); };
  plain(TopCounts{}, CappedSet<100>{}, LeastHashes{}, Sum32{}, WrongAt1000{}, LatestWins{},
        HighestBid{}, TrafficSum{}, BoundedTable{}, FloatCount{});

  visit(
      record(field("views", &Page::views, Count{}), field("users", &Page::users, CappedSet<500>{})),
      std::vector<Page>{{1, {7}}, {2, {3, 8}}},
      std::vector<Page>{{500, ids_below(500)}, {1, {500}}});

  using Sums = std::vector<Value<MapOf<Sum32>>>;
  visit(map_of(Sum32{}), Sums{{{"a", 1}}, {{"a", 2}, {"b", 5}}}, Sums{{{"a", 1U << 31U}}});

  const auto wiki = map_of(
      record(field("count", &Edits::count, Count{}), field("last", &Edits::last, LatestWins{})));
  using Wikis = std::vector<decltype(wiki.zero())>;
  const auto edit = [](const char* who, std::uint64_t time) { return Edits{1, {who, time}}; };
  visit(wiki, Wikis{{{"/", edit("ann", 10)}}, {{"/", edit("bob", 12)}}, {{"/faq", edit("cy", 15)}}},
        Wikis{{{"/", edit("ann", 10)}}, {{"/", edit("bob", 10)}}});
}

/// Calls `visit(monoid, samples)` for each lawful monoid.
template <class Visit>
void for_each_lawful(const Visit& visit) {
  using namespace lawful;
  const auto plain = [&](auto... each) { (visit(each, each.samples()), ...); };
  plain(Sum<std::uint64_t>{}, Sum<std::int64_t>{}, Saturating{}, Verdict{}, BottomHashes{},
        InvoiceUnion{}, WorstHealth{}, BusyHours{}, LatestThenName{}, Range{}, CommonStep{},
        Bins{});

  const auto calls = map_of(record(field("count", &Calls::count, Count{}),
                                   field("failures", &Calls::failures, Saturating{})));
  visit(calls, std::vector<decltype(calls.zero())>{{{"get", Calls{1, 0}}},
                                                   {{"get", Calls{2, 1}}, {"put", Calls{1, 1}}}});
}

}  // namespace handoff::test::corpus

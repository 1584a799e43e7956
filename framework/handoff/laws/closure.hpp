#pragma once

#include <cstddef>
#include <handoff/laws/deadline.hpp>
#include <handoff/laws/equations.hpp>
#include <handoff/laws/pool.hpp>
#include <string_view>
#include <vector>

namespace handoff::detail {

/// Every value that some others reach, if they are few, with tables of plus and join.
class Closure {
 public:
  static constexpr std::size_t max_values = 128;

  explicit Closure(const Subject& subject) : pool_(subject, {}) {}

  void add(const PoolValue& x) {
    if (pool_.size() <= max_values) pool_.add(x);
  }

  [[nodiscard]] std::size_t size() const { return pool_.size(); }

  [[nodiscard]] const PoolValue* operator[](std::size_t n) const { return pool_[n]; }

  /// Fills the tables. False if there are too many values, if time is up, or if an operation
  /// throws, in which case `refused` gets the values.
  [[gnu::cold]] bool close(const Deadline& deadline, const ValuePool::Stop& refused) {
    if (size() > max_values) return false;
    tables_.sums.resize(max_values * max_values);
    tables_.joins.resize(max_values * max_values);
    for (std::size_t x = 0; x < size(); ++x) {
      for (std::size_t y = 0; y <= x; ++y) {
        if (deadline.passed() || !fill(x, y, refused) || !fill(y, x, refused)) return false;
      }
    }
    return true;
  }

  /// Offers the triples on which the tables break a law, until `stop` returns true.
  [[gnu::cold]] void search(Law law, const ValuePool::Stop& stop) const {
    const std::size_t count = size();
    const std::size_t arity = text_of(law).arity;
    for (std::size_t x = 0; x < count; ++x) {
      for (std::size_t y = 0; y < (arity > 1 ? count : 1); ++y) {
        for (std::size_t z = 0; z < (arity > 2 ? count : 1); ++z) {
          if (sides_agree(tables_, law, sides_of(tables_, law, x, y, z))) continue;
          if (stop({pool_[x], pool_[y], pool_[z]})) return;
        }
      }
    }
  }

 private:
  /// The monoid again, on the places of its values in the pool.
  struct Tables {
    using value_type = std::size_t;

    std::vector<std::size_t> sums;
    std::vector<std::size_t> joins;

    static std::string_view name() { return "tables"; }
    static std::size_t zero() { return 0; }
    void plus(std::size_t& x, const std::size_t& y) const { x = sums[(x * max_values) + y]; }
    void join(std::size_t& x, const std::size_t& y) const { x = joins[(x * max_values) + y]; }
  };

  [[gnu::cold]] bool fill(std::size_t x, std::size_t y, const ValuePool::Stop& refused) {
    const PoolValue* sum = pool_.derive(plus_operation, *pool_[x], *pool_[y]);
    const PoolValue* join = pool_.derive(join_operation, *pool_[x], *pool_[y]);
    if (sum == nullptr || join == nullptr) {
      refused({pool_[x], pool_[y], pool_[y]});
      return false;
    }
    tables_.sums[(x * max_values) + y] = sum->index;
    tables_.joins[(x * max_values) + y] = join->index;
    return size() <= max_values;
  }

  ValuePool pool_;
  Tables tables_;
};

}  // namespace handoff::detail

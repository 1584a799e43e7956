#pragma once

#include <bit>
#include <cstdint>
#include <forward_list>
#include <functional>
#include <handoff/laws/pool.hpp>
#include <map>
#include <optional>
#include <utility>

namespace handoff::detail {

/// Sums of runs of small values. The monoid's own plus makes them, so they are values that it
/// reaches, and so are the shorter runs that they shrink to.
class Series {
 public:
  /// The term at an index. Nothing counts as zero.
  using Term = std::function<std::optional<AnyValue>(std::uint64_t)>;

  Series(const Subject& subject, Term term, bool invented)
      : subject_(&subject), term_(std::move(term)), invented_(invented) {}

  /// The multiples of one value.
  Series(const Subject& subject, const AnyValue& term, bool invented)
      : subject_(&subject), invented_(invented) {
    sums_[{0, 1}] = term;
  }

  [[nodiscard]] bool repeats() const { return !term_; }

  /// Of `count` terms from `first`. Null if plus threw; `refused` then has what it was given.
  [[gnu::cold]] const PoolValue* sum(std::uint64_t first, std::uint64_t count) {
    const AnyValue* x = bare_sum(first, count);
    return x == nullptr ? nullptr : hold(*x, first, count);
  }

  [[nodiscard]] const PoolValues& refused() const { return refused_; }

  /// Frees the sums, and so ends every pointer to one. They can be made again.
  [[gnu::cold]] void forget() {
    refused_.clear();
    held_.clear();
    std::erase_if(sums_, [&](const auto& sum) { return !repeats() || sum.first.second != 1; });
  }

  /// Keeps another sum of these terms.
  [[gnu::cold]] const PoolValue* hold(const AnyValue& x, std::uint64_t first, std::uint64_t count) {
    PoolValue& held = held_.emplace_front(*subject_, x);
    held.origin = {.series = this, .first = first, .count = count};
    held.updates = static_cast<double>(count);
    held.invented = invented_;
    return &held;
  }

  /// Runs are split at powers of two, so that they share their halves.
  [[gnu::cold]] const AnyValue* bare_sum(std::uint64_t first, std::uint64_t count) {
    if (repeats()) first = 0;
    if (const auto known = sums_.find({first, count}); known != sums_.end()) return &known->second;
    if (count <= 1) {
      std::optional<AnyValue> term = count == 0 ? std::nullopt : term_(first);
      return &(sums_[{first, count}] = term ? std::move(*term) : subject_->zero());
    }
    const std::uint64_t last = first + count - 1;
    const std::uint64_t middle = last & ~(std::bit_floor(first ^ last) - 1);
    const AnyValue* x = bare_sum(first, middle - first);
    const AnyValue* y = x == nullptr ? nullptr : bare_sum(middle, last + 1 - middle);
    if (y == nullptr) return nullptr;
    AnyValue total;
    if (fault_of(*subject_, [&] { total = handoff::sum(*subject_, *x, *y); })) {
      refused_ = {hold(*x, first, middle - first), hold(*y, middle, last + 1 - middle)};
      return nullptr;
    }
    return &(sums_[{first, count}] = std::move(total));
  }

 private:
  const Subject* subject_;
  Term term_;
  bool invented_;
  std::map<std::pair<std::uint64_t, std::uint64_t>, AnyValue> sums_;
  std::forward_list<PoolValue> held_;
  PoolValues refused_;
};

}  // namespace handoff::detail

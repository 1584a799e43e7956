#pragma once

#include <cstdint>
#include <handoff/algebra/operations.hpp>
#include <handoff/core/siphash.hpp>
#include <stdexcept>
#include <string>

namespace handoff::detail {

/// Which parameters a value was made with. Without it, a sum of two decimal places could be added
/// to one of three. It is kept only in memory, since bytes carry the monoid's fingerprint.
class Stamp {
 public:
  /// The stamp of a zero, which suits any parameters.
  Stamp() = default;
  explicit Stamp(const std::string& params) : bits_(siphash13({}, params) | 1U) {}

  /// Throws std::invalid_argument unless a value stamped `other` belongs to `monoid`.
  template <class M>
  void check(const M& monoid, Stamp other) const {
    if (other.bits_ == 0 || other.bits_ == bits_) return;
    throw std::invalid_argument("the value was made with other parameters than " +
                                handoff::signature(monoid));
  }

  /// Checks two operands, and stamps the one that takes the result.
  template <class M>
  void combine(const M& monoid, Stamp& x, Stamp y) const {
    check(monoid, x);
    check(monoid, y);
    x.bits_ |= y.bits_;
  }

  /// A stamp is no part of what a value equals.
  friend bool operator==(Stamp /*a*/, Stamp /*b*/) { return true; }

 private:
  std::uint64_t bits_ = 0;
};

}  // namespace handoff::detail

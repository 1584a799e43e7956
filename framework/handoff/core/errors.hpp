#pragma once

#include <stdexcept>
#include <string>
#include <string_view>

namespace handoff {

/// Base of the library's errors. Bad arguments throw std::invalid_argument instead.
struct Error : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// Bytes are truncated, damaged, foreign, too new or over a limit.
struct DecodeError : Error {
  using Error::Error;
};

/// The input belongs to another monoid, or to the same one with other parameters.
struct MonoidMismatch : DecodeError {
  using DecodeError::DecodeError;
};

/// A message is meant for another node, or contradicts itself.
struct MessageRefused : Error {
  using Error::Error;
};

/// A peer remembers a later state of this node: its id was used twice or its state rolled back.
struct IdReused : Error {
  using Error::Error;
};

/// A count that has saturated was read.
struct CountOverflow : Error {
  using Error::Error;
};

namespace detail {

/// Refuses a bad argument, with the rule that it breaks.
inline void require(bool holds, std::string_view rule) {
  if (!holds) throw std::invalid_argument(std::string(rule));
}

}  // namespace detail
}  // namespace handoff

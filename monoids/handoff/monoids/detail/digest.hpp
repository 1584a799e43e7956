#pragma once

#include <cstdint>
#include <handoff/codec/value.hpp>
#include <handoff/core/siphash.hpp>
#include <handoff/core/text.hpp>
#include <string>

namespace handoff::detail {

/// Such as " #3fa90c". It tells apart unequal values whose summaries look alike.
template <class M>
std::string digest_text(const M& monoid, const Value<M>& x) {
  std::string text = " #";
  const std::uint64_t digest = siphash13({}, encode_value(monoid, x));
  for (const unsigned shift : {0U, 8U, 16U}) {
    append_hex(text, static_cast<unsigned char>(digest >> shift));
  }
  return text;
}

}  // namespace handoff::detail

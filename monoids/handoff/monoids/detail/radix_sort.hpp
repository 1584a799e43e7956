#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <iterator>
#include <numeric>
#include <vector>

namespace handoff::detail {

/// Sorts numbers that are spread out, such as hashes, in linear time, and any in O(n log n). They
/// defeat the branch predictor, so std::sort is several times slower.
inline void radix_sort(std::vector<std::uint32_t>& numbers) {
  if (numbers.size() < 48) {
    std::sort(numbers.begin(), numbers.end());
    return;
  }
  // Two passes put the first 16 bits in order, and few numbers share those.
  std::uint32_t used = 0xFFFF;
  for (const std::uint32_t number : numbers) used |= number;
  const auto low = static_cast<unsigned>(std::bit_width(used)) - 16;
  std::array<std::array<std::size_t, 256>, 2> places{};
  for (const std::uint32_t number : numbers) {
    ++places[0][(number >> low) & 255U];
    ++places[1][number >> (low + 8)];
  }
  std::vector<std::uint32_t> moved(numbers.size());
  for (unsigned shift = low; auto& place : places) {
    std::exclusive_scan(place.begin(), place.end(), place.begin(), std::size_t{0});
    for (const std::uint32_t number : numbers) moved[place[(number >> shift) & 255U]++] = number;
    numbers.swap(moved);
    shift += 8;
  }
  for (auto at = numbers.begin();
       (at = std::is_sorted_until(at, numbers.end())) != numbers.end();) {
    const auto differs = [&, first_bits = *at >> low](std::uint32_t n) {
      return n >> low != first_bits;
    };
    const auto start = std::find_if(std::make_reverse_iterator(at), numbers.rend(), differs).base();
    at = std::find_if(at, numbers.end(), differs);
    std::sort(start, at);
  }
}

}  // namespace handoff::detail

#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <numeric>
#include <vector>

namespace handoff::detail {

/// Sorts in linear time. Hashes defeat the branch predictor, so std::sort is several times slower.
inline void radix_sort(std::vector<std::uint32_t>& numbers) {
  if (numbers.size() < 48) {
    std::sort(numbers.begin(), numbers.end());
    return;
  }
  std::vector<std::uint32_t> moved(numbers.size());
  for (unsigned shift = 0; shift < 32; shift += 8) {
    std::array<std::size_t, 256> place{};
    for (const std::uint32_t number : numbers) ++place[(number >> shift) & 255U];
    std::exclusive_scan(place.begin(), place.end(), place.begin(), std::size_t{0});
    for (const std::uint32_t number : numbers) moved[place[(number >> shift) & 255U]++] = number;
    numbers.swap(moved);
  }
}

}  // namespace handoff::detail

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
  std::array<std::array<std::size_t, 256>, 4> places{};
  for (const std::uint32_t number : numbers) {
    ++places[0][number & 255U];
    ++places[1][(number >> 8U) & 255U];
    ++places[2][(number >> 16U) & 255U];
    ++places[3][number >> 24U];
  }
  std::vector<std::uint32_t> moved(numbers.size());
  for (unsigned shift = 0; auto& place : places) {
    std::exclusive_scan(place.begin(), place.end(), place.begin(), std::size_t{0});
    for (const std::uint32_t number : numbers) moved[place[(number >> shift) & 255U]++] = number;
    numbers.swap(moved);
    shift += 8;
  }
}

}  // namespace handoff::detail

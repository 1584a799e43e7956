#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <handoff/core/huge_pages.hpp>
#include <handoff/core/secret_hash.hpp>
#include <handoff/core/table.hpp>
#include <numeric>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

#include "column.hpp"

namespace handoff::python {

using RowNumbers = std::vector<std::uint32_t, handoff::detail::HugePageAllocator<std::uint32_t>>;

inline std::uint64_t word(std::string_view bytes, std::size_t at) {
  return read_at<std::uint64_t>(bytes.data(), at, 1);
}

/// Every row is hashed, so this is cheaper than a Table's SipHash. It is keyed by the same secret.
class CellHash {
 public:
  using is_avalanching = std::true_type;

  std::size_t operator()(const Cell& cell) const noexcept {
    if (!cell.has_bytes()) return fold(fold(cell.bits() ^ key_.k0, key_.k1), odd);
    std::string_view bytes = cell.view();
    std::uint64_t state = key_.k1 + bytes.size();
    for (; bytes.size() > 16; bytes.remove_prefix(16)) {
      state = fold(word(bytes, 0) ^ key_.k0, word(bytes, 8) ^ state);
    }
    const bool has_two = bytes.size() > 8;
    const std::uint64_t first = has_two ? word(bytes, 0) : handoff::detail::little_endian(bytes);
    return fold(fold(first ^ key_.k0, (has_two ? word(bytes, bytes.size() - 8) : 0) ^ state), odd);
  }

 private:
  static constexpr std::uint64_t odd = 0x9E3779B97F4A7C15;

  static std::uint64_t fold(std::uint64_t a, std::uint64_t b) {
    const __uint128_t product = __uint128_t{a} * b;
    return static_cast<std::uint64_t>(product) ^ static_cast<std::uint64_t>(product >> 64U);
  }

  SipKey key_ = handoff::detail::process_secret().sip;
};

/// Cells that differ may yet make one key, as 1 and 1.0 do.
struct SameCell {
  bool operator()(const Cell& a, const Cell& b) const noexcept {
    if (a.kind() != b.kind()) return false;
    if (!a.has_bytes()) return a.bits() == b.bits();
    using handoff::detail::little_endian;
    const std::string_view x = a.view();
    const std::string_view y = b.view();
    if (x.size() != y.size()) return false;
    // Most keys are short, and two loads cost less than a call of memcmp.
    if (x.size() <= 8) return little_endian(x) == little_endian(y);
    if (x.size() > 16) return x == y;
    return word(x, 0) == word(y, 0) && word(x, x.size() - 8) == word(y, x.size() - 8);
  }
};

/// Calls `visit(cell, group)` with the rows of each distinct cell, in their order. Those with a
/// missing cell are left out. It is a counting sort, so O(rows).
template <class Visit>
void for_each_group(const Column& column, const Rows& rows, const Visit& visit) {
  std::vector<Cell> distinct(1);  // the missing cell is number 0
  std::vector<std::uint32_t> ends(1);
  RowNumbers numbers(rows.size());
  {
    handoff::detail::FlatMap<Cell, std::uint32_t, CellHash, SameCell> seen{{Cell(), 0}};
    std::vector<Cell> cells(std::min<std::size_t>(rows.size(), 1024));
    for (std::size_t at = 0; at < rows.size(); at += cells.size()) {
      const Rows part = rows.part(at, cells.size());
      column.gather(part, cells.data());
      for (std::size_t i = 0; i < part.size(); ++i) {
        const auto [entry, is_new] =
            seen.try_emplace(cells[i], static_cast<std::uint32_t>(ends.size()));
        if (is_new) {
          distinct.push_back(cells[i]);
          ends.push_back(0);
        }
        numbers[at + i] = entry->second;
        ++ends[entry->second];
      }
    }
  }
  std::exclusive_scan(ends.begin(), ends.end(), ends.begin(), std::uint32_t{0});
  RowNumbers sorted(rows.size());
  for (std::size_t i = 0; i < rows.size(); ++i) sorted[ends[numbers[i]]++] = rows.offsets[i];
  const Rows all{.first = rows.first, .offsets = sorted};
  for (std::size_t i = 1; i < distinct.size(); ++i) {
    visit(distinct[i], all.part(ends[i - 1], ends[i] - ends[i - 1]));
  }
}

}  // namespace handoff::python

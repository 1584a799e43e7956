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
#include "parallel.hpp"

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

/// Numbers distinct cells in the order that they come, and counts each. A missing cell is 0.
class CellNumbers {
 public:
  std::vector<Cell> distinct{Cell()};
  std::vector<std::uint32_t> counts{0};

  std::uint32_t add(const Cell& cell, std::uint32_t times) {
    const auto [entry, is_new] = seen_.try_emplace(cell, static_cast<std::uint32_t>(counts.size()));
    if (is_new) {
      distinct.push_back(cell);
      counts.push_back(0);
    }
    counts[entry->second] += times;
    return entry->second;
  }

  [[gnu::flatten]] void add_all(const Column& column, const Rows& rows, std::uint32_t* numbers) {
    std::vector<Cell> cells(std::min<std::size_t>(rows.size(), 1024));
    for (std::size_t at = 0; at < rows.size(); at += cells.size()) {
      const Rows part = rows.part(at, cells.size());
      column.gather(part, cells.data());
      for (std::size_t i = 0; i < part.size(); ++i) numbers[at + i] = add(cells[i], 1);
    }
  }

 private:
  handoff::detail::FlatMap<Cell, std::uint32_t, CellHash, SameCell> seen_{{Cell(), 0}};
};

/// Calls `visit(cell, group)` with the rows of each distinct cell, in their order, and from up to
/// `threads` threads at once. Rows with a missing cell are left out. A counting sort, so O(rows).
template <class Visit>
void for_each_group(const Column& column, const Rows& rows, std::size_t threads,
                    const Visit& visit) {
  // Less work than this is not worth a thread, or the lock that they take for each group.
  constexpr std::size_t thread_rows = 1U << 15U;
  constexpr std::size_t group_rows = 32;
  threads = std::max<std::size_t>(1, std::min(threads, rows.size() / thread_rows));

  // Each thread numbers a slice of the rows in its own way.
  const std::size_t slice_rows = (rows.size() + threads - 1) / threads;
  RowNumbers numbers(rows.size());
  std::vector<CellNumbers> slices(threads);
  run_tasks(threads, threads, [&](std::size_t k) {
    slices[k].add_all(column, rows.part(k * slice_rows, slice_rows),
                      numbers.data() + (k * slice_rows));
  });

  // The first slice's numbers become those of all. A slice's rows of a group follow the earlier
  // slices', so `places` starts as the count of those.
  CellNumbers& all = slices.front();
  std::vector<std::vector<std::uint32_t>> places(threads);
  std::vector<std::vector<std::uint32_t>> groups(threads);
  places[0].resize(all.counts.size());
  for (std::size_t k = 1; k < threads; ++k) {
    for (std::size_t n = 0; n < slices[k].counts.size(); ++n) {
      const std::uint32_t group = all.add(slices[k].distinct[n], slices[k].counts[n]);
      groups[k].push_back(group);
      places[k].push_back(all.counts[group] - slices[k].counts[n]);
    }
  }
  std::vector<std::uint32_t> starts(all.counts.size());
  std::exclusive_scan(all.counts.begin(), all.counts.end(), starts.begin(), std::uint32_t{0});

  RowNumbers sorted(rows.size());
  run_tasks(threads, threads, [&](std::size_t k) {
    std::vector<std::uint32_t>& place = places[k];
    for (std::size_t n = 0; n < place.size(); ++n) place[n] += starts[k == 0 ? n : groups[k][n]];
    const std::uint32_t* number = numbers.data() + (k * slice_rows);
    for (const std::uint32_t offset : rows.part(k * slice_rows, slice_rows).offsets) {
      sorted[place[*number++]++] = offset;
    }
  });

  const Rows by_group{.first = rows.first, .offsets = sorted};
  run_tasks(starts.size() - 1, rows.size() < group_rows * starts.size() ? 1 : threads,
            [&](std::size_t i) {
              visit(all.distinct[i + 1], by_group.part(starts[i + 1], all.counts[i + 1]));
            });
}

}  // namespace handoff::python

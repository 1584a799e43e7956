#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <handoff/codec/bytes.hpp>
#include <iterator>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff {
namespace detail {

/// Up to 256 ascending numbers, as the first and the Rice code of the gaps between them: each gap's
/// high bits in unary, and then its low bits as they are.
struct NumberBlock {
  static constexpr std::size_t capacity = 256;

  std::uint64_t first = 0;
  std::string code;  // a byte for the count of gaps, a byte for the count of low bits, the gaps

  static NumberBlock of(std::span<const std::uint64_t> numbers) {
    const std::size_t gaps = numbers.size() - 1;
    const std::uint64_t mean = gaps == 0 ? 0 : (numbers.back() - numbers.front() - gaps) / gaps;
    // With so many low bits, the high ones come to less than two for each gap, however uneven.
    const auto low_bits = static_cast<unsigned>(std::bit_width(mean / 2));
    std::string code{static_cast<char>(gaps), static_cast<char>(low_bits)};
    unsigned byte = 0;
    unsigned used = 0;
    const auto put = [&](std::uint64_t value, unsigned count) {
      while (count > 0) {
        const unsigned taken = std::min(count, 8 - used);
        byte |= static_cast<unsigned>(value & ((1U << taken) - 1)) << used;
        value >>= taken;
        count -= taken;
        used = (used + taken) % 8;
        if (used == 0) code += static_cast<char>(std::exchange(byte, 0));
      }
    };
    for (std::size_t n = 0; n < gaps; ++n) {
      const std::uint64_t gap = numbers[n + 1] - numbers[n] - 1;
      put(0, static_cast<unsigned>(gap >> low_bits));
      put(1, 1);
      put(gap, low_bits);
    }
    if (used > 0) code += static_cast<char>(byte);
    code.shrink_to_fit();
    return {numbers.front(), std::move(code)};
  }

  [[nodiscard]] std::size_t size() const {
    return std::size_t{1} + static_cast<unsigned char>(code[0]);
  }

  /// Throws a DecodeError if the code ends too soon, or its numbers do not ascend.
  void append_to(std::vector<std::uint64_t>& numbers) const {
    ByteReader reader(code);
    const std::uint64_t gaps = reader.fixed(1);
    const auto low_bits = static_cast<unsigned>(reader.fixed(1));
    if (low_bits > 63) ByteReader::fail("a gap between numbers exceeds 64 bits");
    std::uint64_t byte = 0;
    unsigned left = 0;
    const auto take = [&](unsigned count) {
      std::uint64_t bits = 0;
      for (unsigned done = 0; done < count;) {
        if (left == 0) {
          byte = reader.fixed(1);
          left = 8;
        }
        const unsigned taken = std::min(count - done, left);
        bits |= (byte & ((1U << taken) - 1)) << done;
        byte >>= taken;
        left -= taken;
        done += taken;
      }
      return bits;
    };
    numbers.push_back(first);
    for (std::uint64_t n = 0; n < gaps; ++n) {
      std::uint64_t high = 0;
      while (take(1) == 0) ++high;
      const std::uint64_t next = numbers.back() + 1 + ((high << low_bits) | take(low_bits));
      if (next <= numbers.back()) ByteReader::fail("a set's numbers do not ascend");
      numbers.push_back(next);
    }
  }

  [[nodiscard]] std::vector<std::uint64_t> numbers() const {
    std::vector<std::uint64_t> all;
    all.reserve(capacity);
    append_to(all);
    return all;
  }
};

}  // namespace detail

/// A set of numbers, each of which takes about 2 bits more than the logarithm of the mean gap.
///
/// It is kept in blocks, so that a change costs the same in a set of any size. A verb that takes
/// `changed` calls it with the first number of each block that it removes or writes.
class NumberSet {
  using Block = detail::NumberBlock;
  using Numbers = std::vector<std::uint64_t>;

 public:
  using Changed = std::function<void(std::uint64_t)>;

  [[nodiscard]] bool empty() const { return size_ == 0; }
  [[nodiscard]] std::size_t size() const { return size_; }

  [[nodiscard]] bool contains(std::uint64_t number) const { return !empty() && search(number); }

  /// All of them, in ascending order.
  [[nodiscard]] Numbers numbers() const {
    Numbers all;
    all.reserve(size_);
    for (const Block& block : blocks_) block.append_to(all);
    return all;
  }

  /// The greatest number of a set that is not empty.
  [[nodiscard]] std::uint64_t back() const { return blocks_.back().numbers().back(); }

  /// Takes numbers that ascend, and are not in the set.
  void insert(std::span<const std::uint64_t> added, const Changed& changed) {
    while (!added.empty()) {
      const std::size_t at = place_of(added.front());
      const std::size_t end = std::min(at + 1, blocks_.size());
      const auto rest =
          end == blocks_.size() ? added.end() : std::ranges::lower_bound(added, blocks_[end].first);
      const Numbers held = at < end ? blocks_[at].numbers() : Numbers();
      Numbers all;
      std::merge(held.begin(), held.end(), added.begin(), rest, std::back_inserter(all));
      replace(at, end, std::move(all), changed);
      added = {rest, added.end()};
    }
  }

  void erase(std::uint64_t number, const Changed& changed) {
    if (empty()) return;
    const std::size_t at = place_of(number);
    Numbers held = blocks_[at].numbers();
    if (std::erase(held, number) > 0) replace(at, at + 1, std::move(held), changed);
  }

  void clear(const Changed& changed) { replace(0, blocks_.size(), {}, changed); }

  // For a store that keeps each block in a row.

  [[nodiscard]] const std::vector<Block>& blocks() const { return blocks_; }

  /// The block that starts at `first`, or null.
  [[nodiscard]] const Block* block_at(std::uint64_t first) const {
    const Block* block = empty() ? nullptr : &blocks_[place_of(first)];
    return block != nullptr && block->first == first ? block : nullptr;
  }

  /// Puts a stored block back, in any order. Throws a DecodeError if no set can have held it.
  void restore(Block block) {
    const Numbers held = block.numbers();
    const auto next = std::ranges::upper_bound(blocks_, block.first, {}, &Block::first);
    if (Block::of(held).code != block.code ||
        (next != blocks_.end() && next->first <= held.back()) ||
        (next != blocks_.begin() && std::prev(next)->numbers().back() >= block.first)) {
      detail::ByteReader::fail("a block of numbers is padded, or overlaps another");
    }
    blocks_.insert(next, std::move(block));
    size_ += held.size();
  }

  friend bool operator==(const NumberSet& a, const NumberSet& b) {
    return a.size_ == b.size_ && a.numbers() == b.numbers();
  }

 private:
  /// The block in which a number belongs: the last that starts no later, or else the first.
  [[nodiscard]] std::size_t place_of(std::uint64_t number) const {
    const auto after = std::ranges::upper_bound(blocks_, number, {}, &Block::first);
    return after == blocks_.begin() ? 0 : static_cast<std::size_t>(after - blocks_.begin()) - 1;
  }

  [[nodiscard, gnu::noinline]] bool search(std::uint64_t number) const {
    return std::ranges::binary_search(blocks_[place_of(number)].numbers(), number);
  }

  /// Puts `all` in the place of the blocks from `begin` to `end`. It takes in a neighbour where
  /// that saves a block, so that blocks stay more than half full on average.
  void replace(std::size_t begin, std::size_t end, Numbers all, const Changed& changed) {
    const auto fits = [&](const Block& block) {
      const std::size_t last = all.empty() ? 0 : ((all.size() - 1) % Block::capacity) + 1;
      return last + block.size() <= Block::capacity;
    };
    if (begin > 0 && fits(blocks_[begin - 1])) {
      const Numbers before = blocks_[--begin].numbers();
      all.insert(all.begin(), before.begin(), before.end());
    }
    if (end < blocks_.size() && fits(blocks_[end])) blocks_[end++].append_to(all);
    std::vector<Block> made;
    for (std::span<const std::uint64_t> rest = all; !rest.empty();) {
      changed(rest.front());
      made.push_back(Block::of(rest.first(std::min(rest.size(), Block::capacity))));
      rest = rest.subspan(made.back().size());
    }
    for (std::size_t at = begin; at < end; ++at) {
      changed(blocks_[at].first);
      size_ -= blocks_[at].size();
    }
    size_ += all.size();
    // A string that is assigned a short one keeps its memory, so the old blocks are emptied first.
    for (std::size_t at = begin; at < end; ++at) std::string().swap(blocks_[at].code);
    const std::size_t kept = std::min(end - begin, made.size());
    const auto place = [](auto& blocks, std::size_t at) {
      return blocks.begin() + static_cast<std::ptrdiff_t>(at);
    };
    std::move(made.begin(), place(made, kept), place(blocks_, begin));
    blocks_.erase(place(blocks_, begin + kept), place(blocks_, end));
    blocks_.insert(place(blocks_, begin + kept), std::make_move_iterator(place(made, kept)),
                   std::make_move_iterator(made.end()));
    if (blocks_.capacity() > 2 * blocks_.size()) blocks_.shrink_to_fit();
  }

  std::vector<Block> blocks_;  // ascending
  std::size_t size_ = 0;
};

}  // namespace handoff

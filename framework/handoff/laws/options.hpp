#pragma once

#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <string>

namespace handoff {

struct LawOptions {
  static constexpr std::size_t max_samples = 10'000'000;

  std::uint64_t seed = 0;        ///< the same seed and samples give the same report
  std::size_t cases = 2000;      ///< pairs or triples to try for each law; at least 1
  std::size_t draws = 64;        ///< samples to take from a sampler
  std::size_t min_samples = 2;   ///< fewer distinct ones, not counting zero, fail; at least 1
  std::size_t rounds = 3;        ///< of plus and join, to make more values from the samples
  std::size_t doublings = 16;    ///< of a few samples, to reach where a small sum wraps or rounds
  std::size_t simulations = 12;  ///< 0 leaves them out
  std::uint64_t steps = 120;     ///< in each simulation, before its network heals
  std::size_t max_items = 5000;  ///< collections are grown to this size
  std::size_t max_bytes = 1U << 20U;  ///< or until their encoding has this size
  double seconds = 10;  ///< the most that growing and varying may take; 0 leaves them out
  bool vary = true;     ///< whether to make new values from parts of the samples

  /// How many samples one value may be the sum of. Fewer `doublings` than usual ask for small sums.
  [[nodiscard]] double max_updates() const {
    return doublings < 16 ? static_cast<double>(1U << doublings) : 0x1p64;
  }

  /// Throws std::invalid_argument. The upper limits lie where a check would take hours, or run out
  /// of memory. `cases` has none, as the search ends once it has tried every tuple.
  [[gnu::cold]] void validate() const {
    if (cases == 0) throw std::invalid_argument("cases must be at least 1");
    if (min_samples == 0) throw std::invalid_argument("min_samples must be at least 1");
    const auto limit = [](const std::string& name, std::uint64_t given, std::uint64_t most) {
      if (given <= most) return;
      throw std::invalid_argument(name + " must be at most " + std::to_string(most));
    };
    if (!(seconds >= 0)) throw std::invalid_argument("seconds must be at least 0");
    limit("max_items", max_items, 10'000'000);
    limit("draws", draws, max_samples);
    limit("rounds", rounds, 1'000'000);
    limit("doublings", doublings, 10'000'000);
    limit("simulations", simulations, 10'000'000);
    limit("steps", steps, 1'000'000'000);
  }
};

}  // namespace handoff

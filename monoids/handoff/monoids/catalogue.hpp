#pragma once

#include <handoff/monoids/bloom_filter.hpp>
#include <handoff/monoids/bottom_k.hpp>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/count_min.hpp>
#include <handoff/monoids/counts.hpp>
#include <handoff/monoids/decimal_sum.hpp>
#include <handoff/monoids/extremum.hpp>
#include <handoff/monoids/float_sum.hpp>
#include <handoff/monoids/histogram.hpp>
#include <handoff/monoids/hyperloglog.hpp>
#include <handoff/monoids/latest.hpp>
#include <handoff/monoids/map_of.hpp>
#include <handoff/monoids/moments.hpp>
#include <handoff/monoids/once.hpp>
#include <handoff/monoids/quantiles.hpp>
#include <handoff/monoids/record.hpp>
#include <handoff/monoids/resettable.hpp>
#include <handoff/monoids/set_union.hpp>
#include <handoff/monoids/top_k.hpp>
#include <handoff/monoids/window.hpp>

// Every monoid of the catalogue. docs/catalogue.md says how to add one.

namespace handoff::detail {

/// A monoid, with the parameter types of its constructor.
template <class M, class... Parameters>
struct CatalogueEntry {};

/// The entries that a binding can make from their declarations alone. Their values are opaque.
template <class Visit>
void for_each_catalogue_entry(const Visit& visit) {
  visit(CatalogueEntry<BloomFilter, std::int64_t, double, std::uint64_t>());
  visit(CatalogueEntry<BottomK, int, std::uint64_t>());
  visit(CatalogueEntry<CountMin, int, int, std::uint64_t>());
  visit(CatalogueEntry<Counts, std::vector<std::int64_t>>());
  visit(CatalogueEntry<DecimalSum, int>());
  visit(CatalogueEntry<FloatSum>());
  visit(CatalogueEntry<Histogram, std::vector<double>>());
  visit(CatalogueEntry<HyperLogLog, int, std::uint64_t>());
  visit(CatalogueEntry<Latest>());
  visit(CatalogueEntry<Moments>());
  visit(CatalogueEntry<Quantiles, double>());
  visit(CatalogueEntry<TopK, int>());
}

}  // namespace handoff::detail

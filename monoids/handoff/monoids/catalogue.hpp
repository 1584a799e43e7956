#pragma once

#include <handoff/monoids/count.hpp>
#include <handoff/monoids/decimal_sum.hpp>
#include <handoff/monoids/extremum.hpp>
#include <handoff/monoids/histogram.hpp>
#include <handoff/monoids/hyperloglog.hpp>
#include <handoff/monoids/map_of.hpp>
#include <handoff/monoids/quantiles.hpp>
#include <handoff/monoids/record.hpp>
#include <handoff/monoids/set_union.hpp>
#include <handoff/monoids/window.hpp>

// Every monoid of the catalogue. docs/catalogue.md says how to add one.

namespace handoff::detail {

/// A monoid, with the parameter types of its constructor.
template <class M, class... Parameters>
struct CatalogueEntry {};

/// The entries that a binding can make from their declarations alone. Their values are opaque.
template <class Visit>
void for_each_catalogue_entry(const Visit& visit) {
  visit(CatalogueEntry<DecimalSum, int>());
  visit(CatalogueEntry<Histogram, std::vector<double>>());
  visit(CatalogueEntry<HyperLogLog, int, std::uint64_t>());
  visit(CatalogueEntry<Quantiles, double>());
}

}  // namespace handoff::detail

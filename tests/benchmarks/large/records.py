"""The type that kinds.hpp calls Records, for the Python server."""

from handoff.monoids import Count, HyperLogLog, MapOf, Quantiles, Record

PAGES = MapOf(Record(views=Count(), users=HyperLogLog(), ms=Quantiles()))

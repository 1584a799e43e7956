"""Values on their way out: queries, tables, and series for Prometheus."""

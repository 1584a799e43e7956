"""Monoids, replicas, messages, plugins and the Node: all that needs no network."""

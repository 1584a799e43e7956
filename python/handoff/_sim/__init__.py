"""Simulated and hand-stepped networks."""

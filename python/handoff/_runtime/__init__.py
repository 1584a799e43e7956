"""Servers and clients: their threads, connections and data files."""

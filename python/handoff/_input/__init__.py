"""Events from files and requests: lines, JSON and tables."""

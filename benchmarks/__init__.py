"""Benchmarks. Run them from a clone with `python -m benchmarks`."""

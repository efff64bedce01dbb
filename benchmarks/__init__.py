"""Measurements of speed, size and timing. docs/benchmarks.md says how to run them."""

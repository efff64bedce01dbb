"""What the tests and the benchmarks share: sample networks and simulators. It is not installed."""

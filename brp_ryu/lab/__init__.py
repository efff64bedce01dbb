"""A private Open vSwitch and Mininet network, for the demo, tests and benchmarks."""

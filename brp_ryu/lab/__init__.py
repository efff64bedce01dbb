"""A private Open vSwitch and Mininet network, for the demo, tests and benchmarks."""

from brp_ryu.lab.lab import Lab, why_not_runnable
from brp_ryu.lab.processes import LabError, wait_until

__all__ = ["Lab", "LabError", "wait_until", "why_not_runnable"]

"""The parts of `brp demo`."""

"""Ports, links, hosts and when to replan. Takes events and the time; no I/O."""

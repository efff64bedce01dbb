"""Topology files, in the formats that people have."""

from brp_ryu.formats.topology.reader import TopologyFile, read_topology

__all__ = ["TopologyFile", "read_topology"]

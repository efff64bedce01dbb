"""Topology files, in the formats that people have.

`detection` picks a reader from `tables` or `syntaxes`, which fills a `Listing` with what the file
says. `capacities` and `directions` then apply the rules that all formats share.
"""

from brp_ryu.formats.topology.choices import Choices
from brp_ryu.formats.topology.detection import FORMATS
from brp_ryu.formats.topology.reader import TopologyFile, collector_paused, read_topology

__all__ = ["FORMATS", "Choices", "TopologyFile", "collector_paused", "read_topology"]

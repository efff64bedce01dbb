"""The one spanning tree that any root can fall back on."""

from brp_ryu.control.planning.tags import Tags
from brp_ryu.control.sensing.topology import Topology
from brp_ryu.dataplane.blueprint import SpanningTree
from brp_ryu.model.links import Link


class SharedTree:
    """A widest spanning tree of each part. A new one gets a new tag, and waits if none is free."""

    def __init__(self, tags: Tags) -> None:
        self.current = SpanningTree()
        self._tags = tags
        self._wanted: frozenset[Link] = frozenset()

    @property
    def finished(self) -> bool:
        return self.current.links == self._wanted

    def retarget(self, topology: Topology) -> None:
        self._wanted = topology.widest_forest

    def renew(self) -> None:
        if self.finished:
            return
        found = self._tags.find(1 if self._wanted else 0, spare=0)
        if found is not None:
            self._tags.assign(self, found)
            self.current = SpanningTree(found[0] if found else None, self._wanted)

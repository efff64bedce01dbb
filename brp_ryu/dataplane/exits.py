"""How a frame is put on a link. Every feature goes through here, so all get the detours."""

from collections.abc import Iterable
from typing import NamedTuple

from brp_ryu.dataplane.rules import POP_TAG, PUSH_TAG, Action, Actions, Bucket, outputs
from brp_ryu.dataplane.tables import FAILOVER_GROUPS
from brp_ryu.model.links import Ports


class Exits(NamedTuple):
    failover: bool = False  # do any switches send through fast-failover groups?
    plain: frozenset[int] = frozenset()  # those that cannot

    def guards(self, switch: int, port: int = 0) -> bool:
        return self.failover and switch not in self.plain and port < len(FAILOVER_GROUPS.ids)

    def send(self, switch: int, port: int) -> Action:
        return (
            ("group", FAILOVER_GROUPS.id(port)) if self.guards(switch, port) else ("output", port)
        )

    def send_all(self, switch: int, ports: Iterable[int]) -> Actions:
        return tuple(self.send(switch, port) for port in ports)

    def push(self, switch: int, tag: int) -> Actions:
        if self.failover and switch in self.plain:
            # It may copy the priority of a host's own tag, which would pass for a detour's mark.
            return (PUSH_TAG, ("vlan_vid", tag), ("vlan_pcp", 0))
        return (PUSH_TAG, ("vlan_vid", tag))

    def enter(self, switch: int, hosts: Ports, tag: int | None, links: Ports) -> Actions:
        """For an untagged frame: to these hosts, and tagged to these links."""
        if tag is None or not links:
            return outputs(hosts)
        return outputs(hosts) + self.push(switch, tag) + self.send_all(switch, links)

    def relay(self, switch: int, links: Iterable[int], hosts: Ports) -> Actions:
        """For a tagged frame: on to these links, and untagged to these hosts."""
        return self.send_all(switch, links) + ((POP_TAG, *outputs(hosts)) if hosts else ())

    def buckets(self, switch: int, links: Ports, hosts: Ports) -> list[Bucket]:
        """The same as `relay`, for an ALL group. A switch skips the port a frame came in by."""
        buckets = [Bucket((self.send(switch, port),)) for port in links]
        return buckets + [Bucket((POP_TAG, ("output", port))) for port in hosts]

"""The last line of defence: ends a loop through host ports that no probe has revealed."""

import math
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field

from networkx.utils import UnionFind

from brp_ryu.control.messages import Mute, SendFrame
from brp_ryu.control.outbox import Outbox
from brp_ryu.control.sensing.ports import Switch
from brp_ryu.control.sensing.snapshot import LoopBlock, Snapshot
from brp_ryu.dataplane.tables import CHOKES
from brp_ryu.model.links import End, PortRole
from brp_ryu.wire.probes import canary_frame

INQUIRY_SECONDS = 0.5
CANARY_INTERVAL = 0.12
RECHECK_INTERVAL = 0.5
FEWEST_RECHECKS = 3  # the last of them is still under way
CHOKE_AFTER, CHOKE_SECONDS = 0.15, 1
RACING_COPIES = 5  # of the very same frame, at each of two ports
FIRST_WAIT, LONGEST_WAIT = 5.0, 300.0
_MOST_FRAMES = 1000


@dataclass
class Inquiry:
    frame: bytes
    ends_at: float
    canaries_at: float = 0.0
    joined: UnionFind = field(default_factory=UnionFind)  # parts, by the cables that canaries took
    harmless: set[frozenset[End]] = field(default_factory=set)


@dataclass
class Block:
    other: End
    frame: bytes
    wait: float
    until: float
    choke_at: float  # infinite once the switches have confirmed the block
    rechecked_at: float = -math.inf
    unanswered: int = 0  # rounds of canaries since one last crossed


class LoopGuard:
    """Owns the blocked ports.

    A frame that keeps coming back, or a source that keeps moving, opens an inquiry: look-alikes of
    that frame, called canaries, go out of every host port. One that comes in again proves a loop
    and names both its ends. Without that proof a port is blocked only if the very same frame raced
    into two ports. A block ends when no canary has crossed for a while.
    """

    def __init__(self, key: bytes, switches: Mapping[int, Switch], outbox: Outbox) -> None:
        self.revision = 0
        self._key = key
        self._switches = switches
        self._outbox = outbox
        self._blocks: dict[End, Block] = {}
        self._relapses: Counter[End] = Counter()
        self._copies: defaultdict[bytes, Counter[End]] = defaultdict(Counter)
        self._copies_since = 0.0
        self._inquiry: Inquiry | None = None

    def blocks(self) -> dict[End, LoopBlock]:
        return {end: LoopBlock(block.other) for end, block in self._blocks.items()}

    def source_moved(self, end: End, frame: bytes, moves: int, now: float) -> None:
        """A frame came from an address that has moved `moves` times of late."""
        if now - self._copies_since > 2 * INQUIRY_SECONDS and self._inquiry is None:
            self._copies.clear()
            self._copies_since = now
        if frame not in self._copies and len(self._copies) >= _MOST_FRAMES:
            return
        self._copies[frame][end] += 1
        if self._inquiry is None and (moves > 1 or self._copies[frame].total() > 2):
            self._inquiry = Inquiry(frame, now + INQUIRY_SECONDS)

    def canary_returned(self, end: End, sender: End, snapshot: Snapshot, now: float) -> None:
        for port in (end, sender):
            if block := self._blocks.get(port):
                block.until, block.unanswered = now + block.wait, 0
        inquiry, pair = self._inquiry, frozenset((end, sender))
        if inquiry is None or pair in inquiry.harmless or not self._are_open(pair, snapshot):
            return
        parts = [snapshot.wiring.topology.part_of[port.switch] for port in (end, sender)]
        if inquiry.joined[parts[0]] == inquiry.joined[parts[1]]:
            self._block(pair, inquiry.frame, snapshot, now)
        else:
            inquiry.joined.union(*parts)
            inquiry.harmless.add(pair)

    def retry_all(self) -> None:
        self._relapses.clear()
        for block in self._blocks.values():
            block.wait = 2 * RECHECK_INTERVAL
            block.until = min(block.until, self._outbox.now + block.wait)

    def advance(self, snapshot: Snapshot, now: float) -> None:
        if self._inquiry:
            self._inquire(self._inquiry, snapshot, now)
        for end, block in list(self._blocks.items()):
            port = snapshot.wiring.port(end)
            explained = port is None or port.role not in (PortRole.HOST, PortRole.BLOCKED)
            # Time alone is no proof: a storm can stall the controller for longer than the wait.
            if explained or (now >= block.until and block.unanswered >= FEWEST_RECHECKS):
                del self._blocks[end]
                self.revision += 1
                self._outbox.log("info", f"port {end} is no longer blocked")
            elif now - block.rechecked_at >= RECHECK_INTERVAL:
                self._recheck({end, block.other}, block, now)

    def choke_unconfirmed(self, confirmed: Container[End], now: float) -> None:
        """A block waits for the barriers of earlier changes, and the storm holds those up.

        So when one is late, both ends drop what they receive, by a rule that waits for nothing.
        """
        for end, block in self._blocks.items():
            if end in confirmed:
                block.choke_at = math.inf
            elif now >= block.choke_at:
                block.choke_at = now + CHOKE_SECONDS / 2
                for switch, port in {end, block.other}:
                    self._outbox.send(Mute(switch, CHOKES.flow(in_port=port), CHOKE_SECONDS))

    def _recheck(self, ends: set[End], block: Block, now: float) -> None:
        """The last canaries count as lost only once later self-tests have come back."""
        switches = (self._switches.get(end.switch) for end in ends)
        if all(
            switch is None or switch.proved_round_at >= block.rechecked_at for switch in switches
        ):
            block.rechecked_at = now
            block.unanswered += 1
            self._send_canaries(ends, block.frame, now)

    def _inquire(self, inquiry: Inquiry, snapshot: Snapshot, now: float) -> None:
        if now >= inquiry.ends_at:
            self._inquiry = None
            for frame, copies in self._copies.items():
                racing = [end for end, count in copies.most_common(2) if count >= RACING_COPIES]
                if len(racing) == 2 and self._are_open(racing, snapshot):
                    self._block(racing, frame, snapshot, now)
            self._copies.clear()
        elif now - inquiry.canaries_at >= CANARY_INTERVAL:
            inquiry.canaries_at = now
            self._send_canaries(snapshot.wiring.host_ends(), inquiry.frame, now)

    def _are_open(self, ends: Iterable[End], snapshot: Snapshot) -> bool:
        return all(snapshot.wiring.is_host_port(end) and end not in self._blocks for end in ends)

    def _block(self, ends: Iterable[End], frame: bytes, snapshot: Snapshot, now: float) -> None:
        # The operator vouches for a pinned port, so the other one goes.
        ordered = sorted(ends, key=lambda end: (end not in snapshot.config.host_ports, end))
        other, end = ordered[0], ordered[-1]
        wait = min(FIRST_WAIT * 2 ** min(self._relapses[end], 10), LONGEST_WAIT)
        self._relapses[end] += 1
        self._blocks[end] = Block(other, frame, wait, now + wait, now + CHOKE_AFTER)
        self.revision += 1
        self._outbox.log("error", LoopBlock(other).text(end))

    def _send_canaries(self, ends: Iterable[End], frame: bytes, now: float) -> None:
        for end in ends:
            self._outbox.send(SendFrame(*end, canary_frame(self._key, end, frame, now)))

"""Merges the receivers' requests, so that one datagram serves as many of them as it can."""

from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import takewhile
from typing import NamedTuple

from brp_ryu.stream.ranges import RangeSet
from brp_ryu.wire.stream_frames import BLOCK_CHUNKS, MAX_PARITY_PER_BLOCK

Gap = tuple[int, int]

# A request that comes this soon after the repair has crossed it on the way.
HOLD_SECONDS = 0.06
MAX_LAG_SECONDS = 2.0
# By this long after a block was sent, every receiver has said what it lacks.
COLLECT_SECONDS = 0.1
UNFINISHED_BLOCK_SECONDS = 1.0
MOST_MISSING_FOR_PARITY = BLOCK_CHUNKS // 4
SHARING_ASKERS = 4
_MOST_BLOCKS = 4096


class RepairQueue:
    """Chunks to send again. None is queued twice, or while its last repair is on the way."""

    def __init__(self) -> None:
        self._queue: deque[Gap] = deque()
        self._held = RangeSet()  # queued, or just sent
        self._just_sent: deque[tuple[float, int, int]] = deque()
        self._sent_earlier: deque[tuple[float, int, int]] = deque(maxlen=4096)

    def __bool__(self) -> bool:
        return bool(self._queue)

    def request(self, gaps: Iterable[Gap], most: int, now: float, lag: float = 0.0) -> None:
        """Takes the first `most` chunks, so that a latecomer cannot fill the queue.

        `lag` is how long datagrams now wait in queues on their way to the asker.
        """
        self._release(now)
        on_the_way, since = RangeSet(), now - HOLD_SECONDS - lag
        for _, start, stop in takewhile(lambda sent: sent[0] > since, reversed(self._sent_earlier)):
            on_the_way.add(start, stop)
        for start, stop in gaps:
            stop = min(stop, start + most)
            most -= max(stop - start, 0)
            for lost in on_the_way.gaps(start, stop):
                for run in list(self._held.gaps(*lost)):
                    self._held.add(*run)
                    self._queue.append(run)

    def peek(self, most: int) -> Gap:
        start, stop = self._queue[0]
        return start, min(stop, start + most)

    def pop(self, count: int, now: float) -> None:
        """Notes that so many of the chunks that `peek` gave have been sent."""
        start, stop = self._queue.popleft()
        if start + count < stop:
            self._queue.appendleft((start + count, stop))
        self._just_sent.append((now, start, start + count))

    def _release(self, now: float) -> None:
        while self._just_sent and self._just_sent[0][0] + HOLD_SECONDS <= now:
            self._sent_earlier.append(sent := self._just_sent.popleft())
            self._held.remove(*sent[1:])


class ParityOrder(NamedTuple):
    block: int
    symbols: range  # their numbers, none of which has been sent before


@dataclass
class _Need:
    asked_at: float
    due: float | None = None  # set once the whole block has been sent
    chunks: set[int] = field(default_factory=set)  # that anyone lacks
    most: int = 0  # that any one lacks
    askers: set[int] = field(default_factory=set)

    @property
    def is_shared(self) -> bool:
        """Whether several receivers have asked, and all for much the same chunks."""
        return len(self.askers) >= SHARING_ASKERS and len(self.chunks) <= 1.5 * self.most


class ParityPlanner:
    """Collects the requests for each block. If receivers lack different chunks, it orders as much
    parity as the worst off needs; if they lack the same, it queues those chunks."""

    def __init__(self, queue: RepairQueue) -> None:
        self._queue = queue
        self._needs: dict[int, _Need] = {}
        self._served_at: OrderedDict[int, float] = OrderedDict()  # by block
        self._symbols_sent: Counter[int] = Counter()
        # In a large room most receivers ask late, so each request stands for many unheard ones.
        self.is_large_room = False

    def request(self, asker: int, gaps: list[Gap], now: float, lag: float) -> list[Gap]:
        """Returns the gaps that parity does not suit."""
        unsuited = [gap for gap in gaps if gap[1] - gap[0] > MOST_MISSING_FOR_PARITY]
        lacking: defaultdict[int, list[int]] = defaultdict(list)
        for start, stop in gaps:
            if stop - start <= MOST_MISSING_FOR_PARITY:
                for number in range(start, stop):
                    lacking[number // BLOCK_CHUNKS].append(number)
        for block, numbers in lacking.items():
            served_at = self._served_at.get(block)
            if served_at is not None and now - served_at < HOLD_SECONDS + lag:
                continue
            # After one round few lack anything, and another would only keep them waiting.
            crowded = len(numbers) > MOST_MISSING_FOR_PARITY or len(self._needs) >= _MOST_BLOCKS
            if crowded or (served_at is not None and not self.is_large_room):
                unsuited += [(number, number + 1) for number in numbers]
                continue
            need = self._needs.setdefault(block, _Need(now))
            need.chunks.update(numbers)
            need.askers.add(asker)
            need.most = max(need.most, len(numbers))
        return unsuited

    def next_order(self, full_chunks: int, exhausted: bool, now: float) -> ParityOrder | None:
        """`full_chunks` have been sent so far."""
        for block, need in list(self._needs.items()):
            whole = (block + 1) * BLOCK_CHUNKS <= full_chunks
            if whole and need.due is None:
                need.due = now + COLLECT_SECONDS
            if need.due is None:
                is_due = exhausted or now - need.asked_at >= UNFINISHED_BLOCK_SECONDS
            else:
                is_due = now >= need.due
            if not (is_due or need.is_shared):
                continue
            self.note_served(block, now)
            symbols = range(self._symbols_sent[block], self._symbols_sent[block] + need.most)
            is_cheaper = self.is_large_room or need.most + 1 < len(need.chunks)
            # Decoding costs each receiver more than all the rest of its work on the block.
            is_worth_it = whole and is_cheaper and not need.is_shared
            if is_worth_it and symbols.stop <= MAX_PARITY_PER_BLOCK:
                self._symbols_sent[block] = symbols.stop
                return ParityOrder(block, symbols)
            self._queue.request([(n, n + 1) for n in sorted(need.chunks)], BLOCK_CHUNKS, now)
        return None

    def note_served(self, block: int, now: float) -> None:
        """Requests for the block that cross its repairs on the way are ignored."""
        self._needs.pop(block, None)
        self._served_at[block] = now
        self._served_at.move_to_end(block)
        if len(self._served_at) > _MOST_BLOCKS:
            self._symbols_sent.pop(self._served_at.popitem(last=False)[0], None)

"""What each switch should hold, what it has confirmed, and where the two differ."""

import math
from collections import Counter, defaultdict
from collections.abc import Container, Hashable, Iterable, Iterator, Mapping, Sequence

from brp_ryu.dataplane.order import Stage, stage
from brp_ryu.dataplane.rules import Change, Key, Purpose, Rule, Verb
from brp_ryu.dataplane.tables import carried_label, entered_labels, split_label
from brp_ryu.model.limits import DRAIN_SECONDS

SwitchChange = tuple[int, Change]


class Ledger:
    """Two sets of rules per switch, `wanted` and `installed`, and the changes between them.

    `installed` holds only what a barrier has confirmed or a table read has shown. Every key at
    which the two differ has exactly one pending change, filed under its stage.
    """

    def __init__(self) -> None:
        self.wanted: defaultdict[int, dict[Key, Rule]] = defaultdict(dict)
        self.installed: dict[int, dict[Key, Rule]] = {}  # attached switches only
        self.revision = 0  # rises whenever the pending changes may have changed
        self.detours_drained_at = 0.0  # when no frame can be left on a detour that is not armed
        self._owned: dict[Hashable, Mapping[int, Sequence[Rule]]] = {}
        self._stages: dict[int, dict[Key, Stage]] = {}
        self._pending: dict[Stage, dict[int, dict[Key, Change]]] = {each: {} for each in Stage}
        # DRAIN is filed by label instead: those are many and only wait, so no step scans them.
        self._draining: dict[int | None, dict[int, dict[Key, Change]]] = {}
        self._group_users: dict[int, Counter[int]] = {}
        self._group_counts: Counter[int] = Counter()
        self._carriers: dict[int, int] = {}  # how many rules, by label
        self._entries: dict[int, int] = {}
        self._drained_at: dict[int, float] = {}

    def want(self, owner: Hashable, rules: Mapping[int, Sequence[Rule]]) -> int:
        """Replace all that `owner` wants, by switch. Returns how many rules that touched."""
        before = self._owned.pop(owner, {})
        if rules:
            self._owned[owner] = rules
        touched = 0
        for switch in before.keys() | rules.keys():
            old, new = before.get(switch, ()), rules.get(switch, ())
            wanted = self.wanted[switch]
            keys = []
            for rule in old:
                if wanted.get(key := rule.key) is rule:  # else another owner has taken it over
                    del wanted[key]
                    keys.append(key)
            for rule in new:
                wanted[key := rule.key] = rule
                keys.append(key)
            touched += len(keys)
            if switch in self.installed and old != new:
                self._compare(switch, keys)
        return touched

    def attach(self, switch: int, rules: Iterable[Rule], now: float) -> None:
        """Take what a connecting switch reports as the truth about it."""
        self.installed[switch] = {}
        self._stages[switch] = {}
        self._group_users[switch] = Counter()
        found = [Change(Verb.ADD, rule) for rule in rules]
        self.confirm(switch, found, now)
        for _, rule in found:
            # A root that has yet to connect may be sending on it.
            if (label := carried_label(rule)) is not None:
                self._drained_at[label] = now + DRAIN_SECONDS
        self._compare(switch, self.wanted[switch])

    def detach(self, switch: int, now: float) -> None:
        for key in list(self._stages[switch]):
            self._unfile(switch, key)
        for rule in self.installed[switch].values():
            self._count(switch, rule, -1, now)
        del self.installed[switch], self._stages[switch], self._group_users[switch]
        self.revision += 1

    def confirm(self, switch: int, changes: Sequence[Change], now: float) -> None:
        installed = self.installed[switch]
        for verb, rule in changes:
            key = rule.key
            self._unfile(switch, key)
            old = installed.pop(key, None)
            if verb is not Verb.DELETE:
                installed[key] = rule
                self._count(switch, rule, 1, now)
            if old is not None:
                self._count(switch, old, -1, now)
            self._file(switch, key)
        self.revision += 1

    def pending(self, wanted_stage: Stage, skipping: Container[int] = ()) -> Iterator[SwitchChange]:
        for switch, changes in self._pending[wanted_stage].items():
            if switch not in skipping:
                for change in changes.values():
                    yield switch, change

    def draining(self) -> Mapping[int | None, Mapping[int, Mapping[Key, Change]]]:
        """The unwanted flows of each tree, by switch and key."""
        return self._draining

    def is_pending(self, switch: int, key: Key) -> bool:
        return key in self._stages[switch]

    def awaits(self, switch: int, stages: Iterable[Stage]) -> bool:
        return any(switch in self._pending[each] for each in stages)

    def pending_count(self) -> int:
        return sum(map(len, self._stages.values()))

    def rule_counts(self, switch: int) -> tuple[int, int]:
        """How many flows, and how many groups."""
        groups = self._group_counts[switch]
        return len(self.installed[switch]) - groups, groups

    def holds_label(self, label: int) -> bool:
        """Does any switch carry or enter it? A bare tag counts with whatever MAC address."""
        return label in self._carriers or label in self._entries

    def holds_rule(self, switch: int, key: Key) -> bool:
        return key in self.installed.get(switch, ())

    def tags_held(self) -> int:
        return sum(not split_label(label)[0] for label in self._carriers)

    def drained_at(self, label: int) -> float:
        """When the last frame with this label will have left the network."""
        return math.inf if label in self._entries else self._drained_at.get(label, 0.0)

    def group_in_use(self, switch: int, group_id: int) -> bool:
        return self._group_users[switch][group_id] > 0

    def _compare(self, switch: int, keys: Iterable[Key]) -> None:
        for key in keys:
            self._unfile(switch, key)
            self._file(switch, key)
        self.revision += 1

    def _file(self, switch: int, key: Key) -> None:
        wanted, installed = self.wanted[switch].get(key), self.installed[switch].get(key)
        if wanted is None and installed is not None:
            change = Change(Verb.DELETE, installed)
        elif wanted is not None and wanted != installed:
            change = Change(Verb.ADD if installed is None else Verb.MODIFY, wanted)
        else:
            return
        filed = self._stages[switch][key] = stage(*change)
        if filed is Stage.DRAIN:
            by_switch = self._draining.setdefault(carried_label(change.rule), {})
        else:
            by_switch = self._pending[filed]
        by_switch.setdefault(switch, {})[key] = change

    def _unfile(self, switch: int, key: Key) -> None:
        filed = self._stages[switch].pop(key, None)
        if filed is Stage.DRAIN:
            label = carried_label(self.installed[switch][key])
            _discard(self._draining[label], switch, key)
            if not self._draining[label]:
                del self._draining[label]
        elif filed is not None:
            _discard(self._pending[filed], switch, key)

    def _count(self, switch: int, rule: Rule, step: int, now: float) -> None:
        for kind, argument in rule.actions:
            if kind == "group":
                self._group_users[switch][argument] += step
        if isinstance(rule.key, int):
            self._group_counts[switch] += step
            if rule.purpose is Purpose.FAILOVER:
                self.detours_drained_at = now + DRAIN_SECONDS
        if (carried := carried_label(rule)) is not None:
            self._tally(self._carriers, carried, step)
            if rule.purpose is Purpose.BRANCH:
                self._tally(self._carriers, split_label(carried)[1], step)
        for label in entered_labels(rule):
            self._drained_at[label] = now + DRAIN_SECONDS
            self._tally(self._entries, label, step)

    def _tally(self, counts: dict[int, int], label: int, step: int) -> None:
        """Hosts choose the groups, so nothing may be kept of a label that is gone."""
        counts[label] = counts.get(label, 0) + step
        if not counts[label]:
            del counts[label]
            if not self.holds_label(label):
                self._drained_at.pop(label, None)


def _discard(by_switch: dict[int, dict[Key, Change]], switch: int, key: Key) -> None:
    del by_switch[switch][key]
    if not by_switch[switch]:
        del by_switch[switch]

"""What each switch should hold, what it has confirmed, and where the two differ."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence

from brp_ryu.dataplane.layout import Purpose, arrival_tag, carried_tag, purpose, pushed_tags
from brp_ryu.dataplane.rules import Change, Key, Rule

# Open vSwitch may serve a changed rule from its cache for up to a second.
DRAIN_SECONDS = 1.2


class Ledger:
    def __init__(self) -> None:
        self.wanted: defaultdict[int, dict[Key, Rule]] = defaultdict(dict)
        self.installed: dict[int, dict[Key, Rule]] = {}  # connected switches only
        self.differing: dict[int, dict[Key, None]] = {}  # ordered sets
        # Unwanted tree flows, by tag. They are many and only wait, so no step should scan them.
        self.surplus: dict[int, dict[tuple[int, Key], None]] = {}
        self.revision = 0
        self._owned: dict[Hashable, Mapping[int, Sequence[Rule]]] = {}
        self._group_users: dict[int, Counter[int]] = {}
        self._tag_rules: Counter[int] = Counter()
        self._tag_entries: Counter[int] = Counter()
        self._drained_at: dict[int, float] = {}

    def want(self, owner: Hashable, rules: Mapping[int, Sequence[Rule]]) -> None:
        """Replace all that `owner` wants, by switch. No two owners may want the same key."""
        before = self._owned.pop(owner, {})
        if rules:
            self._owned[owner] = rules
        for switch in before.keys() | rules.keys():
            old, new = before.get(switch, ()), rules.get(switch, ())
            if old == new:
                continue
            wanted = self.wanted[switch]
            for rule in old:
                del wanted[rule.key]
            for rule in new:
                wanted[rule.key] = rule
            if switch in self.installed:
                self._compare(switch, [rule.key for rule in (*old, *new)])

    def attach(self, switch: int, rules: Iterable[Rule], now: float) -> None:
        """Take what a connecting switch reports as the truth about it."""
        self.installed[switch] = {}
        self.differing[switch] = {}
        self._group_users[switch] = Counter()
        found = [Change("add", rule) for rule in rules]
        self.confirm(switch, found, now)
        for _, rule in found:
            # A root that has yet to connect may be sending on it.
            if purpose(rule) is Purpose.TREE and (tag := carried_tag(rule)) is not None:
                self._drained_at[tag] = now + DRAIN_SECONDS
        self._compare(switch, self.wanted[switch])

    def detach(self, switch: int, now: float) -> None:
        self.confirm(
            switch, [Change("delete", rule) for rule in self.installed[switch].values()], now
        )
        del self.installed[switch], self.differing[switch], self._group_users[switch]

    def confirm(self, switch: int, changes: Sequence[Change], now: float) -> None:
        installed = self.installed[switch]
        keys = [rule.key for _, rule in changes]
        for key, (verb, rule) in zip(keys, changes, strict=True):
            if (old := installed.pop(key, None)) is not None:
                self._count(switch, old, -1, now)
            if verb != "delete":
                installed[key] = rule
                self._count(switch, rule, 1, now)
        self._compare(switch, keys)

    def pending(self) -> int:
        return sum(map(len, self.differing.values())) + sum(map(len, self.surplus.values()))

    def holds_tag(self, tag: int) -> bool:
        return self._tag_rules[tag] > 0 or self._tag_entries[tag] > 0

    def tags_held(self) -> int:
        return len(+self._tag_rules)

    def drained_at(self, tag: int) -> float:
        """When the last frame with this tag will have left the network."""
        return float("inf") if self._tag_entries[tag] else self._drained_at.get(tag, 0.0)

    def group_in_use(self, switch: int, group_id: int) -> bool:
        return self._group_users[switch][group_id] > 0

    def _compare(self, switch: int, keys: Iterable[Key]) -> None:
        wanted, installed = self.wanted[switch], self.installed[switch]
        differing = self.differing[switch]
        for key in keys:
            rule = wanted.get(key)
            differs = rule != installed.get(key)
            if (tag := arrival_tag(key)) is not None:
                if differs and rule is None:
                    self.surplus.setdefault(tag, {})[switch, key] = None
                    differs = False
                elif tag in self.surplus:
                    self.surplus[tag].pop((switch, key), None)
                    if not self.surplus[tag]:
                        del self.surplus[tag]
            if differs:
                differing[key] = None
            else:
                differing.pop(key, None)
        self.revision += 1

    def _count(self, switch: int, rule: Rule, step: int, now: float) -> None:
        for kind, argument in rule.actions:
            if kind == "group":
                self._group_users[switch][argument] += step
        role = purpose(rule)
        if role is Purpose.TREE and (carried := carried_tag(rule)) is not None:
            self._tag_rules[carried] += step
        elif role is Purpose.ENTRY:
            for tag in pushed_tags(rule):
                self._tag_entries[tag] += step
                self._drained_at[tag] = now + DRAIN_SECONDS

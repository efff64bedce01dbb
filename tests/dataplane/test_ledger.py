"""The ledger's running counts, against a recount from its rules after every random event."""

import math
import random

import pytest

from brp_ryu.dataplane.ledger import Ledger
from brp_ryu.dataplane.order import Stage, stage
from brp_ryu.dataplane.rules import Group
from brp_ryu.model.limits import DRAIN_SECONDS
from tests.dataplane.samples import (
    add,
    delete,
    entry,
    failover,
    ledger_of,
    modify,
    root_group,
    route,
    tree,
)

SWITCHES, TAGS = (1, 2), (5, 6)
# The rules of one list take the same place in a switch.
PLACES = [
    *([tree(tag, 3), tree(tag, 4)] for tag in TAGS),
    *([root_group(tag, 3), root_group(tag, 4)] for tag in TAGS),
    [entry(tag) for tag in TAGS],
    [route(3), route(4)],
]


def some_rules(rng):
    return [rng.choice(place) for place in PLACES if rng.random() < 0.4]


def differences(installed, wanted):
    for switch, rules in installed.items():
        held, needed = ({rule.key: rule for rule in each} for each in (rules, wanted[switch]))
        yield from ((switch, delete(held[key])) for key in held.keys() - needed.keys())
        for key, rule in needed.items():
            if held.get(key) != rule:
                yield switch, modify(rule) if key in held else add(rule)


def assert_agrees(ledger, installed, wanted):
    expected = set(differences(installed, wanted))
    filed = [(each, *pair) for each in Stage for pair in ledger.pending(each)]
    for places in ledger.draining().values():
        assert places and all(places.values())
        for switch, changes in places.items():
            filed += ((Stage.DRAIN, switch, change) for change in changes.values())
    assert set(filed) == {(stage(*change), switch, change) for switch, change in expected}
    assert len(filed) == ledger.pending_count() == len(expected)

    everywhere = {rule for rules in installed.values() for rule in rules}
    carried = {tag for tag in TAGS if any(tag_of(rule) == tag for rule in everywhere)}
    assert ledger.tags_held() == len(carried)
    for tag in TAGS:
        assert ledger.holds_label(tag) == (tag in carried or entry(tag) in everywhere)
        assert (ledger.drained_at(tag) == math.inf) == (entry(tag) in everywhere)
    assert ledger.installed.keys() == installed.keys()
    for switch, rules in installed.items():
        groups = sum(isinstance(rule, Group) for rule in rules)
        assert ledger.rule_counts(switch) == (len(rules) - groups, groups)
        own = [change for at, change in expected if at == switch]
        builds = any(stage(*change) is Stage.BUILD for change in own)
        assert ledger.awaits(switch, [Stage.BUILD]) == builds
        for key in (place[0].key for place in PLACES):
            assert ledger.is_pending(switch, key) == any(change.rule.key == key for change in own)
            assert ledger.holds_rule(switch, key) == any(rule.key == key for rule in rules)
        for tag in TAGS:
            assert ledger.group_in_use(switch, root_group(tag).id) == (entry(tag) in rules)


def tag_of(rule):
    return next((t for t in TAGS if rule.key in (tree(t).key, root_group(t).key)), None)


@pytest.mark.parametrize("seed", range(3))
def test_pending_changes_and_counts_follow_any_sequence_of_events(seed):
    rng, ledger = random.Random(seed), Ledger()
    installed, wanted = {}, dict.fromkeys(SWITCHES, ())
    for _ in range(150):
        switch, event = rng.choice(SWITCHES), rng.random()
        revision, before = ledger.revision, set(differences(installed, wanted))
        if event < 0.3:
            wanted = {each: some_rules(rng) if rng.random() < 0.7 else [] for each in SWITCHES}
            ledger.want("all", {each: rules for each, rules in wanted.items() if rules})
        elif switch not in installed:
            installed[switch] = some_rules(rng)
            ledger.attach(switch, installed[switch], 0.0)
        elif event < 0.45:
            del installed[switch]
            ledger.detach(switch, 0.0)
        else:
            own = sorted((change for at, change in before if at == switch), key=repr)
            changes = rng.sample(own, min(len(own), 2))
            ledger.confirm(switch, changes, 0.0)
            keys = {change.rule.key for change in changes}
            installed[switch] = [rule for rule in installed[switch] if rule.key not in keys]
            installed[switch] += (c.rule for c in changes if c != delete(c.rule))
        assert_agrees(ledger, installed, wanted)
        assert ledger.revision > revision or set(differences(installed, wanted)) == before


def test_a_rule_that_another_owner_has_taken_over_stays_wanted():
    ledger = ledger_of({1: [route(4)]}, {1: [route(3)]})
    ledger.want("another", {1: [route(4)]})
    ledger.want("all", {})
    assert ledger.pending_count() == 0


@pytest.mark.parametrize("how", ["switched over", "disconnected"])
def test_a_tag_drains_from_when_its_last_root_stops(how):
    ledger = ledger_of({1: [entry(5), tree(5)], 2: [entry(5)]}, {})
    ledger.confirm(1, [delete(entry(5))], 10.0)
    assert ledger.drained_at(5) == math.inf
    if how == "disconnected":
        ledger.detach(2, 20.0)
    else:
        ledger.confirm(2, [modify(entry(6))], 20.0)
    assert ledger.drained_at(5) == 20.0 + DRAIN_SECONDS


def test_a_tree_that_is_found_may_be_in_use_by_a_root_that_has_yet_to_connect():
    assert ledger_of({2: [tree(5)]}, {}, now=10.0).drained_at(5) == 10.0 + DRAIN_SECONDS


def test_detours_drain_from_the_last_change_of_a_failover_group():
    ledger = ledger_of({1: [failover(2, 3)]}, {})
    ledger.confirm(1, [modify(failover(2, 4))], 10.0)
    ledger.confirm(1, [add(root_group(5)), add(route(3))], 20.0)
    assert ledger.detours_drained_at == 10.0 + DRAIN_SECONDS

"""Campaigns, turn by turn, on an etcd in memory. tests/live/test_election.py has a real one."""

import itertools
from types import SimpleNamespace

import pytest

from brp_ryu.control.messages import Deposed, Elected, Succession, Trouble
from brp_ryu.model.config import ElectionConfig
from brp_ryu.shell import election
from brp_ryu.shell.election import LEASE_SECONDS, OUTAGE_SECONDS, Election
from brp_ryu.shell.elector import BUSY_SECONDS, STOPPED_SECONDS, Watchdog
from brp_ryu.shell.etcd import Entry, EtcdError

LEADER_KEY = "/brp-ryu/leader"


class Etcd:
    """Keys, leases and revisions, and the campaigns' clock."""

    def __init__(self):
        self.now = 1_000_000.0
        self.silent = self.full = False
        self.before_claim = lambda: None
        self._lease_ids = itertools.count(1)
        self.lose_data()

    def lose_data(self):
        self.keys, self.deadlines, self.revision = {}, {}, 0

    @property
    def leader(self):
        self._reach()
        return self.keys[LEADER_KEY].value if LEADER_KEY in self.keys else None

    def read(self, prefix):
        self._reach()
        return {key.removeprefix(prefix): entry for key, entry in self.keys.items()}

    def put(self, key, value, lease=0, only_if=None):
        if key == LEADER_KEY:
            hook, self.before_claim = self.before_claim, lambda: None
            hook()
        self._reach(writing=True)
        created = {name: entry.created for name, entry in self.keys.items()}
        if only_if and created.get(only_if[0], 0) != only_if[1]:
            return False
        self.revision += 1
        self.keys[key] = Entry(value, created.get(key, self.revision), lease)
        return True

    def grant(self, seconds):
        self._reach(writing=True)
        self.deadlines[lease := next(self._lease_ids)] = self.now + seconds
        return lease

    def renew(self, lease):
        self._reach()
        if lease in self.deadlines:
            self.deadlines[lease] = self.now + LEASE_SECONDS
        return lease in self.deadlines

    def revoke(self, lease):
        self._reach()
        self.deadlines.pop(lease, None)

    def _reach(self, writing=False):
        if self.silent:
            raise EtcdError("no connection")
        if self.full and writing:
            raise EtcdError("database space exceeded", refused=True)
        self.deadlines = {lease: at for lease, at in self.deadlines.items() if at > self.now}
        alive = {0, *self.deadlines}
        self.keys = {key: entry for key, entry in self.keys.items() if entry.lease in alive}


@pytest.fixture
def etcd(monkeypatch):
    etcd = Etcd()
    monkeypatch.setattr(election, "time", SimpleNamespace(time=lambda: etcd.now))
    return etcd


class Candidate:
    def __init__(self, etcd, name, switches=4):
        self.switches, self.told, self._etcd = switches, [], etcd
        self.election = Election(ElectionConfig(("http://one",)), etcd, name, self.told.append)

    def turn(self):
        """What it tells the controller in one turn, apart from the succession."""
        before = len(self.told)
        self.election.turn(self.switches, self._etcd.now)
        return [event for event in self.told[before:] if not isinstance(event, Succession)]

    def elect(self):
        (event,) = self.turn()
        assert isinstance(event, Elected)
        return event.generation

    def all(self, kind):
        return [event for event in self.told if isinstance(event, kind)]


def run(etcd, seconds, *candidates):
    for _ in range(round(seconds * 4)):
        etcd.now += 0.25
        for candidate in candidates:
            candidate.turn()


def pair(etcd):
    a, b = Candidate(etcd, "a"), Candidate(etcd, "b")
    run(etcd, 1, a, b)
    return a, b


def test_one_leads_for_as_long_as_it_renews_and_nothing_more_is_told_or_stored(etcd):
    a, b = Candidate(etcd, "a"), Candidate(etcd, "b")
    generation = a.elect()
    assert b.turn() == [Deposed("a", generation)]
    revision = etcd.revision
    for _ in range(5):
        etcd.now += LEASE_SECONDS - 0.1
        assert b.turn() == a.turn() == []
    assert etcd.revision == revision


def test_a_leader_whose_lease_lapsed_is_deposed_by_a_higher_generation(etcd):
    a, b = Candidate(etcd, "a"), Candidate(etcd, "b")
    first = a.elect()
    etcd.now += LEASE_SECONDS
    second = b.elect()
    assert second > first and a.turn() == [Deposed("b", second)]


def test_of_two_that_both_find_the_key_free_only_one_leads(etcd):
    a, b, won = Candidate(etcd, "a"), Candidate(etcd, "b"), []
    etcd.before_claim = lambda: won.append(b.elect())
    assert a.turn() == [Deposed("b", won[0])]


def test_a_key_that_vanishes_as_soon_as_it_is_made_makes_no_leader(etcd):
    a = Candidate(etcd, "a")
    etcd.before_claim = lambda: etcd.deadlines.clear()  # the lease lapses, and the key with it
    assert a.turn() == []
    a.elect()


def test_a_standby_that_withdraws_leaves_the_leader_alone(etcd):
    _, b = pair(etcd)
    b.election.withdraw()
    assert etcd.leader == "a" and b.turn() == []


def test_a_live_lease_or_an_equal_name_is_no_proof_of_holding_the_key(etcd):
    one, namesake = Candidate(etcd, "a"), Candidate(etcd, "a")
    one.elect()
    del etcd.keys[LEADER_KEY]  # as an operator might
    generation = namesake.elect()
    assert one.turn() == [Deposed("a", generation)]


def test_generations_rise_even_when_etcd_loses_its_data(etcd):
    a = Candidate(etcd, "a")
    etcd.revision = 5000
    first = a.elect()
    etcd.lose_data()
    etcd.now += 2
    assert first < a.elect() < 2**63


@pytest.mark.parametrize("lapsed", [False, True])
def test_a_leader_that_withdraws_frees_the_key_at_once_and_campaigns_again(etcd, lapsed):
    a = Candidate(etcd, "a")
    first = a.elect()
    etcd.now += LEASE_SECONDS * lapsed
    a.election.withdraw()
    assert etcd.leader is None and a.elect() > first


def test_a_leader_carries_on_through_an_outage_and_reports_only_a_lasting_one(etcd):
    a = Candidate(etcd, "a")
    first = a.elect()
    etcd.silent = True
    for _ in range(2):
        assert a.turn() == []
        etcd.now += OUTAGE_SECONDS / 2
    (trouble,) = a.turn()
    assert "etcd does not answer at http://one (no connection)" in trouble.text
    etcd.silent = False
    elected, ended = a.turn()
    assert elected.generation > first and ended == Trouble("etcd", None)
    assert a.turn() == []


@pytest.mark.parametrize("held", [5 << 40, (2**64 - 1) - 7], ids=["ahead", "about to wrap"])
def test_the_generation_jumps_past_that_of_a_switch(etcd, held):
    a, b = pair(etcd)
    a.election.refused(a.all(Elected)[0].generation, Deposed(generation=held), etcd.now)
    generation = a.elect()
    assert 0 < (generation - held) % 2**64 < 2**63
    assert b.turn() == [Deposed("a", generation)]


def test_a_leader_that_was_rightly_refused_raises_no_generation(etcd):
    a, b = pair(etcd)
    first = a.all(Elected)[0].generation
    etcd.now += LEASE_SECONDS
    second = b.elect()
    for _ in range(2):  # before and after etcd has told it
        a.election.refused(first, Deposed(generation=second), etcd.now)
        run(etcd, 1, a, b)
    assert a.all(Deposed) == [Deposed("b", second)] and b.all(Elected) == [Elected(second)]


def test_a_refusal_of_an_earlier_term_does_not_end_this_one(etcd):
    a = Candidate(etcd, "a")
    first = a.elect()
    a.election.refused(first, Deposed(), etcd.now)
    run(etcd, 1, a)
    a.election.refused(first, Deposed(), etcd.now)
    run(etcd, 5, a)
    assert len(a.all(Elected)) == 2


def test_two_elections_on_the_same_switches_fight_ever_more_slowly_and_say_so(etcd):
    a = Candidate(etcd, "a")
    a.elect()
    for _ in range(4 * 600):
        generation = a.all(Elected)[-1].generation
        a.election.refused(generation, Deposed(generation=generation + 1), etcd.now)
        run(etcd, 0.25, a)
    assert len(a.all(Elected)) <= 12 and "another election" in a.all(Trouble)[-1].text


@pytest.mark.parametrize("left", [0, 2, 3])
def test_the_better_connected_controller_leads_and_keeps_the_lead(etcd, left):
    a, b = pair(etcd)
    a.switches = left
    run(etcd, 2.5, a, b)
    assert etcd.leader == "a"
    run(etcd, 1.5, a, a, b)
    assert etcd.leader == "b"
    a.switches = 4
    run(etcd, 100, a, b)
    assert len(a.all(Elected)) == len(b.all(Elected)) == 1


def test_a_leader_whose_switches_are_still_connecting_keeps_the_lead(etcd):
    a, b = pair(etcd)
    b.switches = 20
    for a.switches in range(21):
        run(etcd, 2, a, b)
    assert not b.all(Elected)


def test_a_switch_that_fails_whoever_leads_does_not_make_them_trade_for_ever(etcd):
    a, b = pair(etcd)
    for _ in range(4 * 3600):
        a.switches, b.switches = (3, 4) if etcd.leader == "a" else (4, 3)
        run(etcd, 0.25, a, b)
    assert 2 < len(a.all(Elected) + b.all(Elected)) < 22


def seconds_to_handover(etcd, leader, other):
    started, name = etcd.now, etcd.leader
    leader.switches = other.switches - 1
    while etcd.leader in (name, None):
        run(etcd, 0.25, leader, other)
    leader.switches = other.switches
    return etcd.now - started


def test_handovers_slow_down_only_until_a_calm_minute_has_passed(etcd):
    a, b = pair(etcd)
    first = seconds_to_handover(etcd, a, b)
    seconds_to_handover(etcd, b, a)
    assert seconds_to_handover(etcd, a, b) > 1.8 * first
    run(etcd, 61, a, b)
    assert seconds_to_handover(etcd, b, a) == pytest.approx(first, abs=0.5)


def test_a_large_network_gets_longer_for_a_dead_switch_to_leave_both_counts(etcd):
    a, b = pair(etcd)
    b.switches = 1000
    assert 7 <= seconds_to_handover(etcd, a, b) <= 8


def test_short_shortfalls_do_not_add_up_to_a_handover(etcd):
    a, b = pair(etcd)
    for a.switches in (3, 4) * 5:
        run(etcd, 2, a, b)
    assert not b.all(Elected)


def test_no_leader_steps_down_when_etcd_has_just_filled_up(etcd):
    a, b = pair(etcd)
    a.switches = 0
    run(etcd, 3, a, b)
    etcd.full = True
    run(etcd, 0.25, a, b)
    assert etcd.leader == "a"


def test_a_count_that_keeps_changing_is_stored_twice_a_second_at_most(etcd):
    a = Candidate(etcd, "a")
    a.elect()
    revision = etcd.revision
    for a.switches in range(5, 45):
        run(etcd, 0.25, a)
    assert etcd.revision - revision == 20
    assert a.all(Succession) == [Succession(obstacle="no standby is known")]
    assert not a.all(Trouble)


def test_a_leader_of_release_0_2_0_lists_no_switches_and_still_has_an_heir(etcd):
    b = Candidate(etcd, "b")
    etcd.put(LEADER_KEY, "old", etcd.grant(100))
    run(etcd, 3, b)
    assert b.all(Succession)[-1] == Succession("b") and not b.all(Trouble)


def test_a_candidate_in_a_later_format_is_passed_over(etcd):
    a, lease = Candidate(etcd, "a"), etcd.grant(100)
    etcd.put(f"/brp-ryu/candidates/{lease}", '{"version": 2}', lease)
    assert a.elect()


def test_keys_that_somebody_has_spoilt_are_a_fault(etcd):
    a, b = pair(etcd)
    etcd.put("/brp-ryu/epoch", "soon")
    run(etcd, 3, a, b)
    assert "makes no sense" in a.all(Trouble)[-1].text


def test_a_free_key_goes_to_the_best_connected_but_does_not_wait_long_for_it(etcd):
    a, b = pair(etcd)
    weak = Candidate(etcd, "weak", switches=1)
    run(etcd, 1, a, b, weak)
    a.election.withdraw()
    run(etcd, 0.75, weak)
    assert etcd.leader is None
    run(etcd, 0.5, weak)
    assert etcd.leader == "weak"


def test_both_know_whether_a_takeover_would_work(etcd):
    a, b = pair(etcd)
    assert a.all(Succession)[-1] == b.all(Succession)[-1] == Succession("b")
    b.switches = 3
    run(etcd, 1, a, b)
    assert "only 3 of the leader's 4" in a.all(Succession)[-1].obstacle
    run(etcd, 3, a)
    assert a.all(Succession)[-1] == Succession(obstacle="no standby is known")


def test_a_full_etcd_is_named_by_all_and_the_leader_stays(etcd):
    a, b = pair(etcd)
    a.switches = 0
    run(etcd, 3, a, b)
    etcd.full = True
    late = Candidate(etcd, "late")
    run(etcd, 10, a, b, late)
    assert etcd.leader == late.all(Deposed)[0].leader == "a"
    for each in (a, b, late):
        assert "refuses this controller (database space exceeded)" in each.all(Trouble)[-1].text
        assert "space exceeded" in each.all(Succession)[-1].obstacle


def test_a_standby_never_steps_down_for_another(etcd):
    a, b = pair(etcd)
    b.switches = 1
    run(etcd, 1, a, b)
    revision = etcd.revision
    run(etcd, 20, a, b)
    assert etcd.revision == revision


def test_the_wait_for_a_handover_starts_again_after_an_outage(etcd):
    a, b = pair(etcd)
    a.switches = 0
    run(etcd, 2.5, a, b)
    etcd.silent = True
    run(etcd, 1, a, b)
    etcd.silent = False
    run(etcd, 2, a, b)
    assert etcd.leader == "a"


def test_the_watchdog_is_patient_only_with_a_controller_that_computes():
    used = itertools.count(1)
    stopped, busy = Watchdog(lambda: 0.0, 0.0), Watchdog(lambda: next(used), 0.0)
    assert not stopped.is_hung(STOPPED_SECONDS) and stopped.is_hung(STOPPED_SECONDS + 0.1)
    assert not busy.is_hung(BUSY_SECONDS) and busy.is_hung(BUSY_SECONDS + 1)
    for watchdog in (stopped, busy):
        watchdog.pulse(100.0)
        assert not watchdog.is_hung(100.1)
    # Work that came to an end gets longer the next time, or no election would ever be the last.
    assert not busy.is_hung(101 + BUSY_SECONDS) and busy.is_hung(101 + 2 * BUSY_SECONDS)
    assert stopped.is_hung(100.1 + STOPPED_SECONDS)

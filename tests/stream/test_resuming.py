"""No trouble at either end costs the data that has arrived."""

import os
import resource
import signal
import sys

import pytest

from brp_ryu.errors import BrpError
from brp_ryu.lab import wait_until
from brp_ryu.stream.receiving import stores
from brp_ryu.stream.receiving.memory import CompletedTransfers
from mininet_scripts.file_broadcast import part_bytes
from testkit.stream_simulation import Host, Network, assert_all_exact, hosts_in, outage
from tests.tiers import first_in_ci

# `brp`, on a disk that takes so many seconds over the first read past 200 kB.
STALLING_BRP = """
import os, sys, time
from brp_ryu.cli.main import main
def pread(descriptor, length, offset, real=os.pread, stalls=[float(sys.argv.pop(1))]):
    time.sleep(stalls.pop() if stalls and offset > 200_000 else 0)
    return real(descriptor, length, offset)
os.pread = pread
sys.exit(main())
"""


def cut_off(path, hosts, share):
    """The cable is pulled for good once this share of the file has been sent."""
    seconds = share * path.stat().st_size * 1.055 * 8e-6 / 48
    Network(outage(seconds, 1e9), delays=(0.001,)).broadcast(path, hosts)
    assert all("for the same command to resume" in host.error for host in hosts)


@pytest.mark.parametrize("adaptive", [False, True])
def test_resuming_at_90_percent_sends_the_missing_tenth(make_file, inbox, adaptive):
    path = make_file(5_000_000)
    cut_off(path, hosts_in(inbox, 2), 0.9)
    hosts = hosts_in(inbox, 2)
    sender = Network(adaptive=adaptive).broadcast(path, hosts)
    assert_all_exact(path, hosts)
    assert 0.09 < sender.datagrams / sender.source.chunks < 0.12
    assert sorted(os.listdir(inbox)) == ["copy-0", "copy-1"]


@pytest.mark.parametrize("joins_at", [0, 0.1], ids=["at the start", "later"])
def test_a_receiver_with_no_part_gets_it_all_beside_one_that_resumes(make_file, inbox, joins_at):
    path = make_file(3_000_000)
    cut_off(path, hosts_in(inbox, 1), 0.5)
    hosts = [*hosts_in(inbox, 1), Host(inbox / "fresh", joins_at)]
    Network().broadcast(path, hosts)
    assert_all_exact(path, hosts)


def test_a_part_outlasts_a_run_that_finds_no_room_for_the_rest(make_file, inbox, monkeypatch):
    def refuse(*_):
        raise BrpError("no room")

    path = make_file(3_000_000)
    cut_off(path, hosts_in(inbox, 1), 0.5)
    with monkeypatch.context() as patch:
        patch.setattr(stores, "check_space", refuse)
        (late,) = hosts = hosts_in(inbox, 1, joins_at=0.01)
        Network().broadcast(path, hosts)
    assert late.error == "no room"
    (host,) = hosts = hosts_in(inbox, 1)
    Network().broadcast(path, hosts)
    assert host.receiver.assembly.resumed_bytes > 1_400_000


@pytest.mark.parametrize(
    "trouble", first_in_ci(2, ["sender stopped", "disk full", "sender killed"])
)
def test_the_same_commands_resume(brp, make_file, inbox, trouble):
    path, receiver = make_file(4_000_000), brp("recv", "--timeout", 1.5)
    if trouble == "disk full":
        resource.prlimit(receiver.pid, resource.RLIMIT_FSIZE, (1_500_000, 1_500_000))
    sender = brp("send", path, rate=20)
    wait_until(lambda: part_bytes(inbox) > 1_400_000, 30, "a part")
    if trouble != "disk full":
        sender.send_signal(signal.SIGTERM if trouble == "sender stopped" else signal.SIGKILL)
    assert "for the same command to resume" in receiver.finish(1).notes
    sender.wait(30)
    receiver = brp("recv", "--json")
    sent = brp("send", path, "--receivers", 1, "--json").finish().totals
    resumed = receiver.finish().totals["resumed"]
    assert resumed > 1_300_000
    assert sent["datagrams"] * 1438 < 4_000_000 - resumed / 2
    assert {p.name: p.read_bytes() for p in inbox.iterdir()} == {path.name: path.read_bytes()}


@pytest.mark.full
def test_a_clash_deep_in_a_folder_keeps_the_data_for_the_next_run(brp, make_file, inbox):
    path = make_file(2_000_000)
    (obstacle := inbox / "sent" / path.name).mkdir(parents=True)
    receiver = brp("recv", "--overwrite")
    brp("send", path.parent).finish(1)
    assert "is a folder, unlike the sender's" in receiver.finish(1).notes
    obstacle.rmdir()
    receiver = brp("recv", "--overwrite", "--json")
    brp("send", path.parent, "--receivers", 1).finish()
    assert receiver.finish().totals["resumed"] > 2_000_000
    assert obstacle.read_bytes() == path.read_bytes()


@pytest.mark.parametrize(
    ("stall", "words"), [(2.5, ["--timeout", 1.5]), pytest.param(12, [], marks=pytest.mark.full)]
)
def test_a_source_may_stall_for_longer_than_the_timeout(brp, make_file, inbox, stall, words):
    path, program = make_file(500_000), [sys.executable, "-c", STALLING_BRP, str(stall)]
    sender = brp("send", path, "--receivers", 1, program=program)
    sender.await_note("waiting")
    brp("recv", *words).finish()
    sender.finish()
    assert (inbox / path.name).read_bytes() == path.read_bytes()


@pytest.mark.parametrize("mode", ["live", "reliable"])
def test_the_writer_of_a_pipe_may_stall_for_longer_than_the_timeout(make_file, inbox, mode):
    path, hosts = make_file(1_100_000), hosts_in(inbox, 1)
    megabits_per_read = {"live": 0.065536, "reliable": 1.048576}[mode] * 8
    if mode == "live":
        os.truncate(path, 70_000)
    Network(feed=megabits_per_read / 12).broadcast(path, hosts, mode)
    assert_all_exact(path, hosts)
    assert hosts[0].ended_at > 12


def test_old_marks_of_completed_transfers_are_cleared_in_time(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    completed, sender = CompletedTransfers(started_at=float("inf")), ("127.0.0.1", 1)
    completed.add(sender, 0)
    for mark in tmp_path.glob("*/done-*"):
        os.utime(mark, (0, 0))
    assert completed.includes(sender, 0)
    for session in range(1, 100):
        completed.add(sender, session)
    assert [completed.includes(sender, session) for session in (0, 1)] == [False, True]

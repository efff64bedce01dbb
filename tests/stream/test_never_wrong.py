"""Success means verified and in place: pipes, second runs and restarts, as processes."""

import os
import signal
import subprocess

import pytest

from brp_ryu.lab import wait_until
from brp_ryu.wire.stream_frames import PIPE_WINDOW_BYTES
from mininet_scripts.file_broadcast import part_bytes


@pytest.mark.parametrize("remembers", ["the host", "only the sender"])
def test_a_completed_transfer_is_not_taken_again(brp, make_file, inbox, tmp_path, remembers):
    first, second = make_file(5000, "one"), make_file(6000, "two")
    fast, slow = brp("recv", "-o", "p1"), brp("recv", "-o", "-")  # its reader holds the sender up
    sender = brp("send", first, "--receivers", 2)
    fast.finish()
    memory = {"XDG_STATE_HOME": str(tmp_path / "new")} if remembers == "only the sender" else {}
    again = brp("recv", "-o", "p2", env=os.environ | memory)
    again.await_note("passing over one from 127.0.0.1: this host has it already")
    assert slow.finish().out == first.read_bytes()
    sender.finish()
    brp("send", second).finish()
    again.finish()
    assert {path.name: path.read_bytes() for path in inbox.iterdir()} == {
        "p1": first.read_bytes(),
        "p2": second.read_bytes(),
    }


def test_a_receiver_takes_only_the_name_it_expects(brp, make_file, inbox):
    receiver, wanted = brp("recv", "--name", "two"), make_file(20, "other")
    brp("send", make_file(10, "one"), "--receivers", 1)
    receiver.await_note("passing over one from 127.0.0.1: it has another name")
    brp("send", wanted, "--name", "two").finish()
    receiver.finish()
    assert {path.name: path.read_bytes() for path in inbox.iterdir()} == {
        "two": wanted.read_bytes()
    }


@pytest.mark.parametrize("size", [20_000, 500_000], ids=["fits the pipe", "larger"])
@pytest.mark.parametrize("reliable", [False, True], ids=["file", "reliable"])
def test_a_reader_that_leaves_early_fails_both_ends(brp, make_file, size, reliable):
    path, receiver = make_file(size), brp("recv", "-o", "-")
    with path.open("rb") as data:
        source = ["-", "--reliable"] if reliable else [path]
        sender = brp("send", *source, "--receivers", 1, stdin=data)
    assert receiver.stdout.read(1000)
    receiver.stdout.close()
    assert receiver.wait(30) == 1
    assert "its reader left before the end" in sender.finish(1).notes
    assert "1/1 done" not in sender.notes


def test_a_full_device_fails_the_sender(brp, make_file):
    receiver = brp("recv", "-o", "/dev/full")
    assert "/dev/full: No space left on device" in brp("send", make_file(1000)).finish(1).notes
    receiver.finish(1)


def test_a_reliable_pipe_waits_for_its_slowest_reader_and_admits_nobody_late(brp, make_file, inbox):
    path = make_file(PIPE_WINDOW_BYTES + 6_000_000)
    saving, stalled = brp("recv", "-o", "copy"), brp("recv")
    with path.open("rb") as data:
        sender = brp("send", "-", "--reliable", "--receivers", 2, "--json", stdin=data, rate=None)
        wait_until(lambda: part_bytes(inbox) > PIPE_WINDOW_BYTES - 10_000, 60, "a full window")
        late = brp("recv", "-o", "late").finish(1)
        assert os.lseek(data.fileno(), 0, os.SEEK_CUR) < PIPE_WINDOW_BYTES + 1_000_000
    assert "has begun, and cannot be joined" in late.notes
    assert stalled.finish().out == path.read_bytes()
    saving.finish()
    assert os.listdir(inbox) == ["copy"]
    assert (inbox / "copy").read_bytes() == path.read_bytes()
    totals = sender.finish().totals
    assert (totals["mode"], totals["size"], len(totals["receivers"])) == (
        "reliable",
        path.stat().st_size,
        2,
    )


def test_a_reliable_pipe_that_breaks_off_saves_nothing(brp, inbox):
    receiver, sender = brp("recv", "-o", "copy"), brp("send", "-", "--reliable")
    sender.stdin.write(bytes(50_000))
    wait_until(lambda: part_bytes(inbox), 30, "some data")
    sender.send_signal(signal.SIGTERM)
    assert "the sender stopped early; everything after byte" in receiver.finish(1).notes
    assert os.listdir(inbox) == []


def test_an_endless_reliable_pipe_ends_when_its_only_receiver_fails(brp):
    receiver = brp("recv", "-o", "/dev/full")
    assert "No space left on device" in brp("send", "/dev/zero", "--reliable").finish(1).notes
    receiver.finish(1)


@pytest.mark.parametrize(
    "number", [signal.SIGKILL, pytest.param(signal.SIGTERM, marks=pytest.mark.full)]
)
def test_a_restarted_receiver_resumes_and_replaces_its_entry(brp, make_file, inbox, number):
    path, doomed = make_file(8_000_000), brp("recv")
    sender = brp("send", path, "--json", rate=16)
    wait_until(lambda: part_bytes(inbox) > 2_000_000, 30, "a quarter of the file")
    doomed.send_signal(number)
    doomed.wait()
    totals = brp("recv", "--json").finish().totals
    assert totals["resumed"] > 1_000_000
    assert {p.name: p.read_bytes() for p in inbox.iterdir()} == {path.name: path.read_bytes()}
    assert [receiver["complete"] for receiver in sender.finish().totals["receivers"]] == [True]


def test_the_part_of_another_file_is_not_resumed(brp, make_file, inbox):
    path, doomed = make_file(4_000_000), brp("recv")
    sender = brp("send", path, rate=16, stderr=subprocess.DEVNULL)
    wait_until(lambda: part_bytes(inbox) > 1_500_000, 30, "a part")
    doomed.terminate()
    assert "for the same command to resume" in doomed.finish(143).notes
    sender.kill()
    sender.wait()
    path.write_bytes(path.read_bytes()[::-1])
    receiver = brp("recv", "--json")
    brp("send", path).finish()
    assert receiver.finish().totals["resumed"] == 0
    assert {p.name: p.read_bytes() for p in inbox.iterdir()} == {path.name: path.read_bytes()}

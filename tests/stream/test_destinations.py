"""Status 0 means that the data is where the user meant it to be."""

import os
import subprocess

import pytest

from brp_ryu.lab import wait_until


@pytest.mark.parametrize("words", [[], ["-o", "/dev/stdout"]], ids=["no option", "by a link"])
def test_output_that_is_redirected_to_a_file_gets_the_data(brp, make_file, inbox, tmp_path, words):
    path = make_file(100_000)
    with (tmp_path / "disk").open("wb") as disk:
        receiver = brp("recv", *words, stdout=disk)
    brp("send", path).finish()
    receiver.finish()
    assert (tmp_path / "disk").read_bytes() == path.read_bytes()
    assert os.listdir(inbox) == []


def test_a_pipe_that_gets_nothing_is_warned_of(brp, make_file, inbox):
    path, receiver = make_file(1000), brp("recv", "--quiet", listens=False)
    brp("send", path, "--receivers", 1).finish()
    assert receiver.finish().out == b""
    assert "original.bin goes to this folder" in receiver.notes and "`-o -`" in receiver.notes
    assert (inbox / path.name).read_bytes() == path.read_bytes()


@pytest.mark.parametrize("log", ["of both outputs", "of the totals"])
def test_a_log_file_gets_no_data(brp, make_file, inbox, tmp_path, log):
    path = make_file(100_000)
    with (tmp_path / "log").open("wb") as file:
        if log == "of the totals":
            receiver = brp("recv", "--json", stdout=file)
        else:
            receiver = brp("recv", stdout=file, stderr=subprocess.STDOUT, listens=False)
    brp("send", path, "--receivers", 1).finish()
    assert receiver.wait(30) == 0
    assert (inbox / path.name).read_bytes() == path.read_bytes()
    assert 0 < (tmp_path / "log").stat().st_size < 2000


def test_a_command_s_output_arrives(brp, make_file, inbox):
    path, receiver = make_file(100_000), brp("recv", "--name", "image")
    brp("send", "--exec", f"gzip < {path} | gunzip", "--name", "image", "--receivers", 1).finish()
    receiver.finish()
    assert (inbox / "image").read_bytes() == path.read_bytes()


@pytest.mark.parametrize(
    ("ending", "cause"),
    [
        ("exit 3) | cat", "failed with status 3"),
        ("exit 4); echo more", "failed with status 4"),
        ("exec >&-); exec >&-; kill $$", "died of signal"),
    ],
    ids=["head of a pipeline", "first of a list", "after its output has ended"],
)
def test_the_stump_of_a_failed_command_replaces_no_good_copy(brp, inbox, ending, cause):
    (inbox / "copy").write_text("good")
    receiver = brp("recv", "-o", "copy", "--overwrite")
    sender = brp("send", "--exec", f"(head -c 50000 /dev/zero; read _; {ending}", "--receivers", 1)
    receiver.await_note("receiving")
    assert cause in sender.finish(1, stdin=b"\n").notes
    assert "the sender stopped early" in receiver.finish(1).notes
    assert {path.name: path.read_text() for path in inbox.iterdir()} == {"copy": "good"}


def test_a_stopped_sender_stops_its_command(brp, tmp_path):
    sender = brp("send", "--exec", f"sh -c 'echo $$ > {tmp_path}/pid; exec sleep 60' | cat")
    sender.await_note("waiting")
    wait_until(lambda: (tmp_path / "pid").exists() and (tmp_path / "pid").read_text())
    sender.terminate()
    assert sender.wait(30) == 143
    # The pipe for errors closes only when the last process that shares it has gone.
    sender.process.communicate(timeout=20)


def test_of_two_receivers_at_one_address_one_refuses_and_the_sender_fails(brp, make_file, inbox):
    path = make_file(1000)
    (inbox / path.name).write_text("old")
    refusing, sender = brp("recv"), brp("send", path, "--receivers", 1)
    refusing.finish(1)
    brp("recv", "-o", "copy").finish()
    assert "incomplete at 1 of 2 receivers" in sender.finish(1).notes


def test_receivers_redirected_to_two_places_are_two(brp, make_file, tmp_path):
    sender = brp("send", make_file(1000), "--receivers", 2)
    with open("/dev/full", "wb") as full, (tmp_path / "disk").open("wb") as disk:
        stopped = brp("recv", stdout=full)
        sender.await_note("is ready")
        stopped.terminate()
        stopped.finish(143)
        brp("recv", stdout=disk)
        brp("recv", "-o", "copy")
    assert "incomplete at 1 of 3 receivers" in sender.finish(1).notes


def test_a_closed_standard_output_takes_no_data_and_stops_no_file(brp, make_file, inbox):
    path, closed = make_file(1000), {"preexec_fn": lambda: os.close(1)}
    saving, piping = brp("recv", **closed), brp("recv", "-o", "-", **closed)
    brp("send", path, "--receivers", 2).finish(1)
    assert "standard output: Bad file descriptor" in piping.finish(1).notes
    saving.finish()
    assert (inbox / path.name).read_bytes() == path.read_bytes()

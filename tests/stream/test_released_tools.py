"""The released `brp send` and `brp recv` against today's, in both directions."""

import io
import os
import subprocess
import tarfile
from pathlib import Path

import pytest

RELEASE = "ceed6d0"


@pytest.fixture(scope="module")
def released(tmp_path_factory, pytestconfig):
    """Options that make a command run the release's code."""
    folder, repository = tmp_path_factory.mktemp("release"), Path(__file__).parents[2]
    git = ["git", "-c", "safe.directory=*", "-C", repository, "archive", RELEASE, "brp_ryu"]
    packed = subprocess.run(git, capture_output=True)
    if packed.returncode:
        # A shallow clone lacks the release. tests/compat has its recorded frames all the same.
        (pytest.fail if pytestconfig.getoption("--full") else pytest.skip)(packed.stderr.decode())
    subprocess.run(["tar", "-x", "-C", folder], input=packed.stdout, check=True)
    return {"env": os.environ | {"PYTHONPATH": str(folder), "XDG_STATE_HOME": str(folder)}}


@pytest.fixture(params=["old sender", "old receiver"])
def ends(request, released):
    return (released, {}) if request.param == "old sender" else ({}, released)


def test_the_release_is_what_runs(brp, released):
    assert "unrecognized arguments" in brp("send", "-", "--reliable", **released).finish(2).notes


def test_a_file_reaches_a_prompt_receiver_and_by_repair_a_late_one(brp, make_file, inbox, ends):
    (sending, receiving), path = ends, make_file(2_000_000)
    prompt = brp("recv", "-o", "prompt", **receiving)
    sender = brp("send", path, "--json", rate=6, **sending)
    prompt.await_note("receiving")
    brp("recv", "-o", "late", **receiving).finish()
    prompt.finish()
    totals = sender.finish().totals
    assert totals["repairs"] > 0
    assert [receiver["complete"] for receiver in totals["receivers"]] == [True, True]
    assert (inbox / "prompt").read_bytes() == (inbox / "late").read_bytes() == path.read_bytes()


def test_a_live_stream_arrives(brp, make_file, ends):
    (sending, receiving), data = ends, make_file(50_000).read_bytes()
    receiver = brp("recv", **receiving)
    brp("send", "-", "--receivers", 1, **sending).finish(stdin=data)
    assert receiver.finish().out == data


def test_an_old_receiver_gets_a_folder_as_a_tar_file(brp, make_file, inbox, released):
    path, receiver = make_file(5000), brp("recv", **released)
    brp("send", path.parent, rate=None).finish()
    receiver.finish()
    with tarfile.open(fileobj=io.BytesIO((inbox / "sent.tar").read_bytes())) as tar:
        assert tar.extractfile("sent/original.bin").read() == path.read_bytes()


@pytest.mark.parametrize(
    "words", [["-", "--reliable"], ["sent", "--mtu", 1400]], ids=["pipe", "mtu"]
)
def test_an_old_receiver_takes_nothing_that_it_would_misread(
    brp, make_file, inbox, released, words
):
    folder = make_file(5000).parents[1]
    brp("send", *words, "--receivers", 1, cwd=folder).await_note("waiting")
    totals = brp("recv", "-o", "old", "--timeout", 1, "--json", **released).finish(1).totals
    assert totals["ignored"]["other_version"] > 0
    assert os.listdir(inbox) == []


def test_an_old_sender_s_transfer_is_not_taken_twice(brp, make_file, released):
    first, held_up = brp("recv", "-o", "p1"), brp("recv", "-o", "-")
    sender = brp("send", make_file(5000), "--receivers", 2, **released)
    first.finish()
    assert "this host has it already" in brp("recv", "-o", "p2", "--timeout", 1).finish(1).notes
    held_up.finish()
    sender.finish()

"""Block devices at both ends: loop devices on this test's own files, over a private LAN."""

import os
import random
import signal
import subprocess
from contextlib import ExitStack

import pytest

from brp_ryu.lab import wait_until
from brp_ryu.lab.processes import run
from testkit.stream_commands import lan_commands
from testkit.stream_lan import Lan

MIB = 1 << 20


@pytest.fixture
def brp(tmp_path):
    with Lan(3) as lan:
        yield lan_commands(lan, tmp_path, "--group", "239.66.200.1")


@pytest.fixture
def make_disk(tmp_path):
    """Gives the device, and the file behind it, which shows what has really been written."""
    with ExitStack() as cleanup:

        def make(name, content, *options):
            backing = tmp_path / name
            backing.write_bytes(content)
            device = run("losetup", "--find", "--show", *options, backing).strip()
            cleanup.callback(run, "losetup", "--detach", device)
            return device, backing

        yield make


def noise(size):
    return random.Random(size).randbytes(size)


def test_a_disk_is_copied_whole_even_to_a_latecomer(make_disk, brp, tmp_path):
    image = noise(8 * MIB)
    source, (target, backing) = make_disk("a", image)[0], make_disk("b", b"\xff" * 9 * MIB)
    prompt = brp(1, "recv", "-o", target, "--overwrite")
    with open(source, "rb") as redirected:
        sender = brp(0, "send", "-", "--rate", 30, "--json", stdin=redirected)
    prompt.await_note("receiving loop")
    late = brp(2, "recv", "-o", "late", "--json").finish()
    prompt.finish()
    assert (late.totals["mode"], late.totals["size"]) == ("file", len(image))
    assert (tmp_path / "late").read_bytes() == image
    assert backing.read_bytes() == image + b"\xff" * MIB
    assert len(sender.finish().totals["receivers"]) == 2


def test_a_reliable_pipe_is_written_in_place_unless_it_overflows(make_disk, brp):
    image = noise(3 * MIB + 7)
    (roomy, backing), (small, _) = make_disk("a", bytes(4 * MIB)), make_disk("b", bytes(2 * MIB))
    fits, overflows = (brp(n, "recv", "-o", d, "--overwrite") for n, d in ((1, roomy), (2, small)))
    sender = brp(0, "send", "-", "--reliable", "--receivers", 2).finish(1, stdin=image)
    assert "incomplete at 1 of 2 receivers" in sender.notes
    assert "too small" in overflows.finish(1).notes
    fits.finish()
    assert backing.read_bytes()[: len(image)] == image


def test_an_unfit_disk_is_refused_before_anything_is_written(make_disk, brp, tmp_path):
    (target, backing), (locked, _) = make_disk("a", bytes(MIB)), make_disk("b", bytes(MIB), "-r")
    (tmp_path / "image").write_bytes(noise(MIB + 1))

    def refusal(*words):
        return brp(1, "recv", "-o", *words, listens=False).finish(1).notes

    assert "give --overwrite" in refusal(target)
    assert "ead-only" in refusal(locked, "--overwrite")
    receiver = brp(1, "recv", "-o", target, "--overwrite")
    notes = brp(0, "send", "image").finish(1).notes
    assert "too small: it holds 1,048,576 bytes, and the sender offers 1,048,577" in notes
    receiver.finish(1)
    receiver = brp(1, "recv", "-o", target, "--overwrite")
    brp(0, "send", "-").finish(stdin=b"live")
    assert "send it with --reliable" in receiver.finish(1).notes
    assert backing.read_bytes() == bytes(MIB)


def test_a_mounted_disk_is_refused(make_disk, brp, tmp_path):
    device, _ = make_disk("a", bytes(4 * MIB))
    run("mkfs.ext4", "-q", device)
    (tmp_path / "mounted").mkdir()
    # The mount lives in a namespace of its own, and goes with this shell.
    script = ["unshare", "--mount", "sh", "-c", 'mount "$0" "$1" && echo ready && read _']
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*script, device, tmp_path / "mounted"], **pipes) as holder:
        assert holder.stdout.readline() == b"ready\n"
        refused = brp(1, "recv", "-o", device, "--overwrite", listens=False).finish(1)
        brp(0, "send", device).await_note("is mounted or in use")
    assert "is mounted or in use" in refused.notes


def test_a_killed_receiver_resumes_on_its_disk(make_disk, brp, tmp_path):
    (target, backing), image = make_disk("a", bytes(10 * MIB)), noise(10 * MIB)
    (tmp_path / "image").write_bytes(image)
    doomed = brp(1, "recv", "-o", target, "--overwrite")
    sender = brp(0, "send", "image", "--rate", 30)
    with open(target, "rb", buffering=0) as disk:
        wait_until(lambda: any(os.pread(disk.fileno(), 8, 3 * MIB)), 30, "four blocks")
    doomed.send_signal(signal.SIGKILL)
    doomed.wait()
    assert brp(1, "recv", "-o", target, "--overwrite", "--json").finish().totals["resumed"] >= MIB
    sender.finish()
    assert backing.read_bytes() == image


def test_a_disk_that_does_not_keep_the_data_fails_both_ends(make_disk, brp, tmp_path):
    (target, backing), image = make_disk("a", bytes(8 * MIB)), noise(8 * MIB)
    (tmp_path / "image").write_bytes(image)
    receiver = brp(1, "recv", "-o", target, "--overwrite")
    sender = brp(0, "send", "image", "--rate", 30)
    with open(target, "rb", buffering=0) as disk, backing.open("r+b") as medium:
        wait_until(lambda: any(os.pread(disk.fileno(), 8, MIB)), 30, "two blocks")
        os.fsync(disk.fileno())
        medium.write(b"rot")
    assert "reads back other data" in receiver.finish(1).notes
    assert "reads back other data" in sender.finish(1).notes

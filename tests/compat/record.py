"""Records fixtures/*.json from release 0.1.0, commit ceed6d0. As root, from this checkout:

mkdir /tmp/release && git archive ceed6d0 | tar -x -C /tmp/release
cd tests && PYTHONPATH=/tmp/release ../.venv/bin/python -m compat.record
"""

import json
import tempfile
from pathlib import Path

# The release's own names: on later code these imports fail, so it cannot be recorded by mistake.
from brp_ryu.formats import inband
from brp_ryu.formats.config import read_config
from brp_ryu.lab import wait_until
from brp_ryu.stream import frames

from . import loopback, network, observe


def save(name, recording):
    text = json.dumps(recording, indent=1, ensure_ascii=False)
    (observe.FIXTURES / f"{name}.json").write_text(text + "\n", encoding="utf-8")


def datagrams(codec, messages):
    return {codec.encode(message).hex(): observe.message(message) for message in messages}


def record_messages():
    stream = read_config(observe.FIXTURES / "config.yaml").streams[0].stream
    questions = [inband.Question("", True), inband.Question("tv", False)]
    answers = [inband.Answer("", stream, 47.5), inband.Answer("absent", None)]
    save("inband", datagrams(inband, questions + answers))
    session = 2**62 - 1
    samples = [
        frames.Chunk(session, 70_000, 300, frames.STARTS, b"payload"),
        frames.Status(session, 9, 1, 2, 350, 0, False, b"disk.img", 1500, bytes(range(32))),
        frames.Status(session, 9, 0, 5, 350, 4, True, None, 0, None),
        frames.Report(session, 77, 2, 5, 1000, 2000, True, ((1, 3), (7, 8)), b"disk full"),
        frames.Receipt(session),
    ]
    save("frames", datagrams(frames, samples))


def record_transfers(folder):
    file_totals, sent = loopback.transfer(folder, "file")
    live_totals, _ = loopback.transfer(folder, "live")
    save("totals", {"file": file_totals, "live": live_totals})
    del sent[4:-1]  # after a status, both chunks and the checksum, it only repeats itself
    _, report = loopback.replay(folder, sent)
    save("transfer", {"datagrams": [datagram.hex() for datagram in sent], "report": report})


def record_tables(mode):
    with network.triangle(mode) as lab:
        lab.connect()
        lab.wait_converged()
        assert lab.net.pingAll(timeout=3) == 0

        def at_rest():
            status = lab.wait_converged()
            return len(status["hosts"]) == len(network.MACS) and not status["pending_changes"]

        wait_until(at_rest)
        save(f"tables-{mode}", {switch: network.tables(lab, switch) for switch in network.MACS})


def main():
    for part in (observe.commands, observe.configs, observe.plan_command, observe.library):
        save(part.__name__, part())
    record_messages()
    with tempfile.TemporaryDirectory() as folder:
        record_transfers(Path(folder))
    for mode in network.MODES:
        record_tables(mode)
    with network.busy_and_troubled() as lab:
        save("controller", network.controller(lab))


if __name__ == "__main__":
    main()

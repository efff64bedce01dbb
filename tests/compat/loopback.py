"""`brp send` and `brp recv` on the loopback interface. Runs on the release too."""

import contextlib
import json
import select
import socket
import subprocess

import msgpack

from .observe import BRP, key_types, plain

GROUP, LOOPBACK = "239.66.200.2", "127.0.0.1"
CONTENT = bytes(range(250)) * 6  # two chunks
CHUNK, STATUS = 0, 1


@contextlib.contextmanager
def group_member():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as member:
        member.bind((GROUP, 0))
        member.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        membership = socket.inet_aton(GROUP) + socket.inet_aton(LOOPBACK)
        member.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        yield member


def command(port, *words):
    return [*BRP, *words, "--json", "--interface", "lo", "--group", f"{GROUP}:{port}"]


@contextlib.contextmanager
def receiver(port, output):
    argv = command(port, "recv", "-o", output, "--timeout", "20")
    with subprocess.Popen(argv, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            assert any(b"listening" in line for line in process.stderr)
            yield process
        finally:
            process.kill()


def waiting_datagrams(sock):
    datagrams = []
    while select.select([sock], [], [], 0)[0]:
        datagrams.append(sock.recv(2048))
    return datagrams


def transfer(folder, mode):
    """Send CONTENT as a "file" or "live". Gives the totals' types, and the sender's datagrams."""
    original, copy = folder / "original.bin", folder / f"{mode}.copy"
    original.write_bytes(CONTENT)
    with group_member() as member:
        port = member.getsockname()[1]
        with receiver(port, copy) as receiving:
            source = original if mode == "file" else "-"
            argv = command(port, "send", source, "--rate", "10", "--receivers", "1", "-q")
            sent = subprocess.check_output(argv, input=CONTENT, timeout=30)
            received = receiving.communicate(timeout=30)[0]
        datagrams = waiting_datagrams(member)
    assert copy.read_bytes() == CONTENT
    totals = {"send": key_types(json.loads(sent)), "recv": key_types(json.loads(received))}
    return totals, datagrams


def steady_fields(datagrams):
    """A file's chunks and last status by position, less the fields that differ in every run."""
    frames = [msgpack.unpackb(datagram) for datagram in datagrams]
    chunks = {frame[5]: frame[:3] + frame[5:8] for frame in frames if frame[2] == CHUNK}
    status = [frame for frame in frames if frame[2] == STATUS][-1]
    return plain([sorted(chunks.values()), status[:3], status[5:7], status[8:13]])


def replay(folder, datagrams):
    """Play a sender's datagrams to `brp recv`. Gives the file and the last report, by position."""
    with group_member() as member, socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        port = member.getsockname()[1]
        sender.bind((LOOPBACK, 0))
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(LOOPBACK))
        sender.settimeout(20)
        with receiver(port, folder / "replayed") as receiving:
            # The last one closes the transfer, and a receiver that has heard it does not report.
            for datagram in datagrams[:-1]:
                sender.sendto(datagram, (GROUP, port))
            outcome = 0
            while not outcome:
                report = msgpack.unpackb(sender.recv(2048))
                outcome = report[5]
            sender.sendto(datagrams[-1], (GROUP, port))
            assert receiving.wait(30) == 0
    del report[4]  # the receiver's random id
    return (folder / "replayed").read_bytes(), plain(report[:11])

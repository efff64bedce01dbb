"""A stream to its listeners alone, and then beside a second one."""

import contextlib
import socket
import threading
from collections.abc import Iterator, Sequence
from typing import Any

from brp_ryu.cli.demo.broadcast import LOAD
from brp_ryu.cli.demo.cast import Role, joined
from brp_ryu.cli.demo.narration import host_name, host_names, say
from brp_ryu.cli.status_streams import limits_text, rate_text
from brp_ryu.cli.terminal import table
from brp_ryu.lab import Lab, LabError, wait_until
from brp_ryu.lab.meter import Meter

TRICKLE_SECONDS = 0.2
DISCARD_PORT = 9  # no meter listens there


def show_streams(lab: Lab, first: Role, second: Role, seconds: float) -> None:
    listeners = host_names(lab, first.listeners)
    say(f"\nNow a stream to only {listeners}, at {LOAD:.0%} of its fair rate for {seconds:g} s ...")
    with joined(lab, first), _counted_as_sender(lab, first):
        before = _sent_to_others(lab, first)
        packets = _run(lab, [first], seconds)
        if before is not None:
            strays = (_sent_to_others(lab, first) or 0) - before
            say(f"It sent {packets:,} packets. Hosts that did not join got {strays:,} of any kind.")
        sender, listeners = host_name(lab, second.sender), host_names(lab, second.listeners)
        say(f"\n{sender} adds a second stream, to {listeners} ...")
        with joined(lab, second), _counted_as_sender(lab, second):
            _run(lab, [first, second], seconds)


@contextlib.contextmanager
def _counted_as_sender(lab: Lab, role: Role) -> Iterator[None]:
    """A meter's rate is fixed. This trickle has the controller plan a fair one before it starts."""
    stopped = threading.Event()
    with lab.inside(role.sender):
        sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)

    def trickle() -> None:
        with sender:
            while not stopped.wait(TRICKLE_SECONDS):
                sender.sendto(b"", (str(role.stream.spray.network_address), DISCARD_PORT))

    thread = threading.Thread(target=trickle, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopped.set()
        thread.join()


def _run(lab: Lab, roles: Sequence[Role], seconds: float) -> int:
    """Sends every role's stream at once and prints a table. Returns the packets sent."""
    plans = wait_until(lambda: _planned_senders(lab, roles), 60, "the streams' trees")
    with contextlib.ExitStack() as running:
        meters = []
        for (stream, sender, listeners), plan in zip(roles, plans, strict=True):
            meter = Meter(lab, sender, plan["rate"] * LOAD, stream=stream, receivers=listeners)
            meters.append(running.enter_context(meter))
        meters[-1].flow(seconds)
    rows, packets = [], 0
    for role, plan, meter in zip(roles, plans, meters, strict=True):
        worst = min(meter.results.values(), key=lambda result: result.rate)
        if not worst.rate:
            raise LabError(f"a listener got nothing; the controller said:\n{lab.controller.log()}")
        packets += worst.sent
        rates = map(rate_text, (plan["bound"], plan["rate"], worst.rate))
        trees, limits = str(len(plan["trees"])), limits_text(plan, most_named=0)
        rows.append([role.stream.name, trees, *rates, f"{worst.loss:.2%}", limits])
    header = [
        "Stream",
        "trees",
        "bound Mbit/s",
        "fair rate",
        "worst listener",
        "lost",
        "limited by",
    ]
    say(table(header, rows, left=(0, 6)))
    return packets


def _planned_senders(lab: Lab, roles: Sequence[Role]) -> list[dict[str, Any]] | None:
    status = lab.status()
    senders = {stream["name"]: stream["senders"] for stream in status["streams"]}
    found = [
        sender
        for role in roles
        for sender in senders[role.stream.name]
        if sender["switch"] == str(lab.layout.ids[role.sender])
    ]
    return found if status["health"]["settled"] and len(found) == len(roles) else None


def _sent_to_others(lab: Lab, role: Role) -> int | None:
    """Packets that the switches have sent to the hosts outside the role, if there are any."""
    involved = {role.sender, *role.listeners}
    plugs = [host.plug for host in lab.layout.hosts if host.switch not in involved]
    return sum(lab.sent(plug).packets for plug in plugs) if plugs else None

"""`brp recv`: receive one broadcast into a file, standard output or a local UDP port."""

import argparse
import socket
import time
from collections import Counter
from contextlib import ExitStack, closing

from brp_ryu.cli.stream_display import (
    Display,
    Stopped,
    Totals,
    common_totals,
    name_text,
    stop_on_signals,
)
from brp_ryu.cli.stream_options import add_shared, check_range, find_stream
from brp_ryu.errors import BrpError
from brp_ryu.stream.assembly import FileAssembly, LiveAssembly
from brp_ryu.stream.outputs import Output
from brp_ryu.stream.receive_loop import RawReceiver, receive
from brp_ryu.stream.receiver import DEFAULT_TIMEOUT, DEFAULT_WAIT, Receiver
from brp_ryu.stream.sockets import Interface, find_interface, group_socket, unicast_socket
from brp_ryu.text import byte_size


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        metavar="PLACE",
        help="a folder, a file, - for standard output, or udp://[HOST]:PORT "
        "(default: a file goes to this folder, a live stream to standard output)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace a file that exists")
    parser.add_argument(
        "--wait",
        type=float,
        default=DEFAULT_WAIT,
        metavar="SECONDS",
        help="how long a live stream waits for a missing chunk (default: %(default)s)",
    )
    parser.add_argument(
        "--timeout",
        type=float,
        metavar="SECONDS",
        help=f"give up after this much silence (default: {DEFAULT_TIMEOUT:g}, once a sender began)",
    )
    add_shared(parser, raw_help="write unframed datagrams as they arrive")


def run(args: argparse.Namespace) -> int:
    check_range("--wait", args.wait, 0, 60, "seconds")
    check_range("--timeout", args.timeout, 0.5, 604800, "seconds")
    interface, display = find_interface(args.interface), Display(args)
    with ExitStack() as cleanup:
        output = cleanup.enter_context(closing(Output(args.output, args.overwrite)))
        with ExitStack() as asking:
            stream, line = find_stream(args, interface, asking)
        group = cleanup.enter_context(group_socket(interface, stream.group, stream.port))
        receiver = (
            RawReceiver(output, args.timeout)
            if args.raw
            else Receiver(output, time.monotonic(), args.wait, args.timeout)
        )
        error = None
        try:
            stop_on_signals()
            guessed = (
                " (the default; no answer from the controller)" if line and not line.answer else ""
            )
            display.say(f"listening on {stream.group}:{stream.port}{guessed}")
            _receive_all(receiver, group, interface, display)
        except (BrpError, BrokenPipeError) as failure:
            error = str(failure)
            raise
        except Stopped as stop:
            error = "stopped"
            if isinstance(receiver, Receiver) and isinstance(receiver.assembly, FileAssembly):
                display.say(str(receiver.incomplete(error)))
            return stop.exit_status
        finally:
            headline = "received" if error else f"wrote {output.label}"
            display.finish(_totals(receiver), headline, error, not output.uses_stdout)
    return 0


def _receive_all(
    receiver: Receiver | RawReceiver, group: socket.socket, interface: Interface, display: Display
) -> None:
    announced = False

    def show(now: float) -> None:
        nonlocal announced
        if not announced and isinstance(receiver, Receiver) and receiver.sender:
            announced = True
            display.say(f"receiving {_offer(receiver)} from {receiver.sender[0]}")
        display.progress(now, lambda: _totals(receiver))

    if isinstance(receiver, RawReceiver):
        receiver.run(group, show)
    else:
        with unicast_socket((str(interface.address), 0)) as unicast:
            receive(receiver, group, unicast, show)


def _offer(receiver: Receiver) -> str:
    if isinstance(receiver.assembly, LiveAssembly):
        return "a live stream" + " already under way" * bool(receiver.assembly.first)
    assert receiver.status
    return f"{name_text(receiver.status.name)} ({byte_size(receiver.status.size)})"


def _totals(receiver: Receiver | RawReceiver) -> Totals:
    seconds = receiver.last_data_at - receiver.first_data_at
    totals: Totals = dict.fromkeys(("mode", "name", "size", "loss", "reordering"))
    totals["output"] = receiver.output.label or None
    if isinstance(receiver, RawReceiver):
        counts = common_totals(receiver.bytes, seconds, Counter())
        return totals | counts | {"mode": "raw", "datagrams": receiver.datagrams}
    assembly, status = receiver.assembly, receiver.status
    totals |= common_totals(assembly.bytes if assembly else 0, seconds, receiver.ignored) | {
        "sender": receiver.sender and receiver.sender[0],
        "datagrams": receiver.arrivals.datagrams,
        "loss": round(receiver.arrivals.loss, 6),
        "reordering": round(receiver.arrivals.reordering, 6),
        "duplicates": receiver.duplicates,
        "requests": receiver.requests,
    }
    if isinstance(assembly, FileAssembly) and status:
        totals |= {
            "mode": "file",
            "name": name_text(status.name),
            "size": status.size,
            "sha256": status.sha256 and status.sha256.hex(),
            "missing": assembly.missing(),
        }
    elif isinstance(assembly, LiveAssembly):
        totals |= {
            "mode": "live",
            "joined_late": assembly.first > 0,
            "skipped": assembly.skipped,
            "dropped": receiver.sender_dropped,
        }
    return totals

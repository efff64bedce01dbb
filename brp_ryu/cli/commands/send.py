"""`brp send`: broadcast a file, standard input or a local UDP port."""

import argparse
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from ipaddress import IPv4Network

from brp_ryu.cli.stream_display import (
    Display,
    Stopped,
    Totals,
    common_totals,
    name_text,
    stop_on_signals,
)
from brp_ryu.cli.stream_options import add_shared, check_range, find_stream, multicast_block
from brp_ryu.errors import BrpError
from brp_ryu.formats.capacity import parse_capacity
from brp_ryu.stream.audience import MAX_RECEIVERS
from brp_ryu.stream.pacer import MAX_RATE, MIN_RATE, Pacer
from brp_ryu.stream.send_loop import HEADROOM, SendLoop
from brp_ryu.stream.sender import RawSender, Sender
from brp_ryu.stream.sockets import find_interface, sending_socket
from brp_ryu.stream.sources import UdpSource, open_source
from brp_ryu.text import counted
from brp_ryu.wire.inband import Answer
from brp_ryu.wire.stream_frames import MAX_DATAGRAM, chunks_in


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source", help="a file; or, sent live, - for standard input or udp://[HOST]:PORT"
    )
    parser.add_argument(
        "--rate", help="Mbit/s on the wire, or 40M, 1G (default: follow the installed rate)"
    )
    parser.add_argument(
        "--receivers",
        type=int,
        metavar="N",
        help="wait for N receivers before starting; 0 sends a file with nobody to confirm it",
    )
    parser.add_argument("--spray", metavar="BLOCK", help="cycle over these addresses instead")
    add_shared(parser, raw_help="add no framing, so that a stock player can join the group")


def run(args: argparse.Namespace) -> int:
    rate = _checked_rate(args)
    spray = args.spray and multicast_block(args.spray, f"--spray {args.spray}")
    interface, display = find_interface(args.interface), Display(args)
    with ExitStack() as cleanup:
        source = cleanup.enter_context(closing(open_source(args.source, args.raw)))
        stream, line = find_stream(args, interface, cleanup, sending=True, needs_rate=not rate)
        answer = line.answer if line else None
        pacer = Pacer(_starting_rate(rate, answer, display))
        unconfirmed = bool(line and not answer and not spray)
        if unconfirmed and interface.address.is_loopback:  # no switch there to undo a spray
            spray, unconfirmed = IPv4Network(stream.group), False
        stream = replace(stream, spray=spray or stream.spray)
        sock = cleanup.enter_context(sending_socket(interface, stream.group))
        sender = (
            RawSender(source) if args.raw else Sender(source, time.monotonic(), args.receivers or 0)
        )
        loop = SendLoop(sender, sock, stream, pacer, display.say, line, not rate, unconfirmed)
        stop_on_signals()
        label = "standard input" if args.source == "-" else args.source
        display.say(f"sending {label} to {stream.group}:{stream.port} at {pacer.rate:.4g} Mbit/s")
        if args.raw and stream.spray.num_addresses > 1:
            display.say(
                "raw datagrams arrive out of order; for a stock player keep to one tree with "
                f"--group {stream.group}:{stream.port} and a --rate that it carries"
            )
        if args.receivers:
            display.say(f"waiting for {counted(args.receivers, 'receiver')}")
        error = None
        try:
            _send_all(loop, sender, pacer, display)
            _check_delivery(sender, args.receivers)
        except BrpError as failure:
            error = str(failure)
            raise
        except Stopped as stop:
            error = "stopped"
            return stop.exit_status
        finally:
            loop.say_farewell()
            headline = "sent" if sender.finished else "stopped early"
            display.finish(_totals(sender, pacer), headline, error, stdout_is_free=True)
    return 0


def _checked_rate(args: argparse.Namespace) -> float | None:
    check_range("--receivers", args.receivers, 0, MAX_RECEIVERS, "")
    if args.raw and args.receivers:
        raise BrpError("--receivers: raw receivers do not report, so they cannot be counted")
    if args.rate is None:
        if args.group is not None:
            raise BrpError("--group does not ask the controller for the rate; give --rate")
        return None
    try:
        rate = float(parse_capacity(args.rate))
    except BrpError as error:
        raise BrpError(f"--rate: {error}") from None
    check_range("--rate", rate, MIN_RATE, MAX_RATE, "Mbit/s")
    return rate


def _starting_rate(given: float | None, answer: Answer | None, display: Display) -> float:
    if given:
        if answer and 0 < answer.rate < given:
            display.say(f"--rate is above the installed {answer.rate:.4g} Mbit/s; expect loss")
        return given
    if answer is None:
        raise BrpError("no answer from the controller, so the rate is unknown; give --rate")
    if not answer.rate:
        raise BrpError("no link between switches limits this host's rate; give --rate")
    return answer.rate * HEADROOM


def _send_all(loop: SendLoop, sender: RawSender, pacer: Pacer, display: Display) -> None:
    def show(now: float) -> None:
        display.progress(now, lambda: _totals(sender, pacer))

    try:
        loop.run(show)
    except Stopped:
        # A port has no end of its own, so there the first signal is the normal end.
        if not isinstance(sender.source, UdpSource) or sender.awaited:
            raise
        sender.source.end(time.monotonic())
        loop.run(show)


def _check_delivery(sender: RawSender, expected: int | None) -> None:
    source = sender.source
    if isinstance(source, UdpSource) and source.dropped:
        cause = "they came faster than they could be sent"
        if source.oversized:
            cause = f"--raw takes at most {MAX_DATAGRAM} bytes each"
        raise BrpError(f"dropped {counted(source.dropped, 'input datagram')}: {cause}")
    if source.name is None:
        return  # live receivers come and go
    if not sender.audience and expected != 0:
        raise BrpError("no receiver answered; start `brp recv` first, or give --receivers N")
    if failed := [listener for listener in sender.audience if not listener.complete]:
        lines = [f"incomplete at {len(failed)} of {counted(len(sender.audience), 'receiver')}:"]
        for listener in failed[:20]:
            share = listener.report.chunks / max(chunks_in(source.size), 1)
            lines.append(
                f"  {listener.address}: {listener.reason or f'fell silent at {share:.0%}'}"
            )
        raise BrpError("\n".join(lines))


def _totals(sender: RawSender, pacer: Pacer) -> Totals:
    source = sender.source
    receivers: list[Totals] = [
        {
            "address": listener.address,
            "complete": listener.complete,
            "error": listener.reason or None,
            "loss": listener.report.loss_ppm / 1e6,
            "reordering": listener.report.reordered_ppm / 1e6,
        }
        for listener in sender.audience
    ]
    framed_mode = "live" if source.name is None else "file"
    seconds = sender.last_data_at - sender.first_data_at
    return {
        "mode": framed_mode if isinstance(sender, Sender) else "raw",
        "name": name_text(source.name),
        "size": None if source.name is None else source.size,
        **common_totals(source.bytes_taken, seconds, sender.ignored),
        "rate": round(pacer.rate, 3),
        "datagrams": sender.datagrams,
        "repairs": sender.repairs,
        "requests": sender.requests,
        "dropped": source.dropped,
        "loss": max((receiver["loss"] for receiver in receivers), default=None),
        "reordering": max((receiver["reordering"] for receiver in receivers), default=None),
        "receivers": receivers,
    }

"""What `brp send` and `brp recv` show: notes, hints, a progress line and the totals."""

import argparse
import json
import signal
import sys
from collections import Counter
from collections.abc import Callable
from typing import Any

from brp_ryu.cli.terminal import StatusLine
from brp_ryu.model.streams import Stream
from brp_ryu.stream.sockets import checksum_errors
from brp_ryu.text import byte_size, counted, escaped
from brp_ryu.wire.stream_frames import Content, Ignored

JSON_VERSION = 1
Totals = dict[str, Any]
MODES: dict[int, str] = {
    Content.LIVE: "live",
    Content.FILE: "file",
    Content.ARCHIVE: "archive",
    Content.PIPE: "reliable",
}
QUIET_SECONDS = 5.0  # before a waiting command lists the likely causes unasked
_OFFLOAD = (
    "checksum offload on a virtual link, as in Mininet with a userspace switch: "
    "run `ethtool -K INTERFACE tx off` on every host"
)


class Stopped(KeyboardInterrupt):
    """A signal has asked the command to end."""

    def __init__(self, signal_number: int) -> None:
        self.exit_status = 128 + signal_number


def stop_on_signals() -> None:
    """Lets `kill` and a closed terminal clean up as Ctrl-C does."""

    def stop(number: int) -> None:
        raise Stopped(number)

    on_stop_signals(stop)


def on_stop_signals(handle: Callable[[int], None]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, lambda caught, _: handle(caught))


class Display:
    """All of it goes to standard error, except JSON when standard output carries no data."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._quiet, self._json = args.quiet, args.json
        self._line = StatusLine()
        self._shown_at: float | None = None
        self._shown_bytes = 0
        self._warnings: list[str] = []

    def say(self, *lines: str) -> None:
        if not self._quiet:
            self._line.say("\n".join(map(escaped, lines)))

    def warn(self, warning: str) -> None:
        """Say, even with --quiet, that the data may not end up as the user meant."""
        if warning not in self._warnings:
            self._warnings.append(warning)
            self._line.say(f"warning: {escaped(warning)}")

    def progress(self, now: float, measure: Callable[[], Totals]) -> None:
        """Show a progress line if one is due. Only then is `measure` called."""
        if self._shown_at is None:
            self._shown_at = now
        elapsed = now - self._shown_at
        if self._quiet or elapsed < self._line.interval:
            return
        totals = measure()
        rate = (totals["bytes"] - self._shown_bytes) * 8e-6 / elapsed
        self._shown_at, self._shown_bytes = now, totals["bytes"]
        if not totals["bytes"]:
            return
        amount = byte_size(totals["bytes"])
        if totals["size"]:
            amount = f"{100 * totals['bytes'] // totals['size']}% of {byte_size(totals['size'])}"
        self._line.show(", ".join([amount, f"{rate:.1f} Mbit/s", *_health(totals)]))

    def finish(
        self, totals: Totals, headline: str, error: str | None, stdout_is_free: bool
    ) -> None:
        """Print the closing line, and with --json the totals."""
        self._line.clear()
        if error is None or totals["bytes"]:
            speed = f"{totals['seconds']:.1f} s, {totals['goodput']:.1f} Mbit/s"
            amount = f"{headline}: {byte_size(totals['bytes'])} in {speed}"
            self.say(", ".join([amount, *_health(totals)]))
        if ignored := [f"{count:,} {why}" for why, count in totals["ignored"].items() if count]:
            self.say(f"ignored datagrams: {', '.join(ignored).replace('_', ' ')}")
        if self._json:
            whole = {"version": JSON_VERSION, "complete": error is None, "error": error, **totals}
            whole["warnings"] = self._warnings
            print(json.dumps(whole), file=sys.stdout if stdout_is_free else sys.stderr)


def common_totals(
    count: int, seconds: float, ignored: Counter[Ignored], resumed: int = 0
) -> Totals:
    """Of `count` bytes, the `resumed` ones did not arrive in these `seconds`."""
    return {
        "bytes": count,
        "seconds": round(seconds, 4),
        "goodput": round((count - resumed) * 8e-6 / seconds, 3) if seconds > 0 else 0.0,
        "ignored": {why.value: ignored[why] for why in Ignored},
    }


def name_text(name: bytes | None) -> str | None:
    return name.decode(errors="backslashreplace") if name else None


def _health(totals: Totals) -> list[str]:
    parts = []
    if totals["loss"] is not None:
        parts += [f"loss {totals['loss']:.1%}", f"reordered {totals['reordering']:.0%}"]
    if receivers := totals.get("receivers"):
        done = sum(receiver["complete"] for receiver in receivers)
        failed = sum(bool(receiver["error"]) for receiver in receivers)
        note = f" ({failed} failed)" if failed else ""
        parts.append(f"{done}/{len(receivers)} done{note}")
    if pacer := totals.get("paced_by"):
        parts.append(f"paced by {pacer}")
    counts = ("dropped", "skipped", "repairs")
    return parts + [f"{key} {totals[key]:,}" for key in counts if totals.get(key)]


class SilenceHints:
    """Make it when the wait begins: it notices datagrams that the kernel throws away after that."""

    def __init__(self, stream: Stream, interface: str) -> None:
        self._stream, self._interface = stream, interface
        self._errors_before = checksum_errors()

    def for_receiver(self, ignored: Counter[Ignored]) -> list[str]:
        """Lines that say why nothing may have come. What was `ignored` can give that away."""
        if count := ignored[Ignored.ENCRYPTED]:
            return [f"{counted(count, 'datagram')} came encrypted; give the sender's --key-file"]
        if count := ignored[Ignored.UNAUTHENTICATED]:
            return [
                f"{counted(count, 'datagram')} came without this key; check the sender's --key-file"
            ]
        return self._causes(
            f"the sender is not running, or uses another group than {self._stream.group}",
            f"a firewall drops UDP port {self._stream.port}, or IGMP",
            "a router lies on the way, and the sender's --ttl is too low",
        )

    def for_sender(self, report_port: int, ttl: int) -> list[str]:
        """Lines that say why no receiver may have answered."""
        return self._causes(
            f"`brp recv` is not running, or uses another group than {self._stream.group}",
            f"a firewall drops UDP port {self._stream.port} there, or {report_port} here "
            "(see --report-port)",
            f"a router lies on the way, and --ttl {ttl} is too low to pass it",
            "the receivers have another --name or --key-file, or only one end has a key",
        )

    def _causes(self, *own: str) -> list[str]:
        if errors := checksum_errors() - self._errors_before:
            found = f"{counted(errors, 'datagram')} came with a bad checksum"
            return [f"{found}; the likely cause is {_OFFLOAD}"]
        wrong_way = f"{self._interface} is not the way to the others (see --interface)"
        return ["likely causes:", *(f"  - {cause}" for cause in (*own, wrong_way, _OFFLOAD))]

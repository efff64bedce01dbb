"""Picks the subcommand."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version

from brp_ryu.errors import BrpError

COMMANDS = {
    "plan": "compute the best broadcast for a topology file",
    "controller": "run the controller, on Ryu or else on os-ken",
    "send": "broadcast a file, standard input or a UDP port",
    "recv": "receive a broadcast",
    "status": "show the health of a running controller",
    "export": "write the discovered topology as a file",
    "check": "validate a controller config",
    "doctor": "find what is missing or broken in this installation",
    "demo": "broadcast in an emulated network (needs root)",
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="brp", description="Broadcast over many trees at once.")
    parser.add_argument("--version", action="version", version=f"brp-ryu {version('brp-ryu')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        # Only the chosen one is imported: a sender should not wait for scipy or Ryu to load.
        if words[:1] == [name]:
            module = importlib.import_module(f"brp_ryu.cli.commands.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    args = parser.parse_args(words)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # an ASCII terminal has no λ
    try:
        status = int(args.run(args))
        sys.stdout.flush()
        return status
    except BrpError as error:
        print(f"brp {args.command}: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # Python flushes standard output again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141

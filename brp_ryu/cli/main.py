"""Picks the subcommand."""

import argparse
import gc
import importlib
import io
import os
import sys
from collections.abc import Collection, Sequence

from brp_ryu.errors import BrpError

COMMANDS = {
    "plan": "compute the best broadcast for a topology file",
    "controller": "run the controller, on Ryu or else on os-ken",
    "send": "broadcast files, folders, a disk, a pipe or a UDP port",
    "recv": "receive a broadcast",
    "spray": "spread any program's multicast over every tree (needs root)",
    "zipapp": "write send and recv as one small file that needs only Python",
    "status": "show the health of a running controller",
    "export": "write the discovered topology as a file",
    "check": "validate a controller config",
    "doctor": "find what is missing or broken in this installation, or in a switch",
    "demo": "broadcast in an emulated network (needs root)",
    "completion": "print the script for Tab completion in bash, zsh or fish",
}


class _PrintVersion(argparse.Action):
    """Looks the version up only when asked, since that takes a fifth of a sender's start."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"brp-ryu {version('brp-ryu')}")
        parser.exit()


def main(argv: Sequence[str] | None = None, offered: Collection[str] = COMMANDS) -> int:
    """Run one of the `offered` commands, and return its exit status."""
    if "_ARGCOMPLETE" in os.environ:
        _complete()
    words = list(sys.argv[1:] if argv is None else argv)
    args = _build_parser(words, offered).parse_args(words)
    if argv is None:
        gc.freeze()  # searching the modules for garbage would take most of the time of exiting
    if sys.stdout is None:
        _plug_standard_output()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # an ASCII terminal has no λ
    try:
        status = int(args.run(args))
        sys.stdout.flush()
        return status
    except BrpError as error:
        cause = str(error)
    except MemoryError:
        # Printed below, once the traceback has let go of what filled the memory.
        cause = "out of memory; the input is too large for this machine or its limits"
    except KeyboardInterrupt as stop:
        return int(getattr(stop, "exit_status", 130))  # a transfer turns other signals into one
    except BrokenPipeError:
        # Python flushes standard output again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    print(f"brp {args.command}: {cause}", file=sys.stderr)
    return 1


def _plug_standard_output() -> None:
    """It was closed, so a socket could get its number. Data that is written there must fail."""
    os.dup2(os.open(os.devnull, os.O_RDONLY), 1)
    sys.stdout = io.StringIO()


def _build_parser(
    words: Sequence[str], offered: Collection[str] = COMMANDS
) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="brp", description="Broadcast over many trees at once.")
    parser.add_argument(
        "--version",
        action=_PrintVersion,
        nargs=0,
        default=argparse.SUPPRESS,
        help="print the version",
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name in offered:
        command = commands.add_parser(name, help=COMMANDS[name], description=COMMANDS[name])
        # Only the chosen one is imported: a sender should not wait for scipy or Ryu to load.
        if words and words[0] == name:
            module = importlib.import_module(f"brp_ryu.cli.commands.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def _complete() -> None:
    """Answers the script of `brp completion`, and exits."""
    import argcomplete

    words = os.environ.get("COMP_LINE", "").split()[1:]
    argcomplete.autocomplete(_build_parser(words), always_complete_options=False)

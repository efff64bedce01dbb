"""brp demo: a broadcast in an emulated network, beside the same run on one tree."""

import argparse
import contextlib
import math
import signal
import socket
import sys
from collections.abc import Hashable, Iterator
from pathlib import Path

import networkx as nx

import brp_ryu
from brp_ryu.cli.plan_report import describe
from brp_ryu.cli.terminal import table
from brp_ryu.cli.topology_args import add_topology_arguments, load_topology
from brp_ryu.errors import BrpError
from brp_ryu.formats.config import parse_address
from brp_ryu.lab import Lab, LabError, ovs, relay
from brp_ryu.lab.meter import measure
from brp_ryu.model.config import DEFAULT_API
from brp_ryu.model.streams import DEFAULT_STREAM
from brp_ryu.text import printable

# Rate times switches that one software switch forwards with room to spare, in Mbit/s.
FORWARDING_BUDGET = 400
SLOWEST_RATE = 1
LOAD = 0.96  # of the installed rate; the rest lets the short queues empty


def add_arguments(parser: argparse.ArgumentParser) -> None:
    names = ", ".join(_named_topologies())
    parser.add_argument("topology", nargs="?", default="triple", help=f"a file, or one of {names}")
    add_topology_arguments(parser)
    parser.add_argument("--seconds", type=float, default=5, help="of each run (default: 5)")
    parser.add_argument("--cli", action="store_true", help="open the Mininet prompt")
    parser.add_argument(
        "--watch",
        nargs="?",
        const="{}:{}".format(*DEFAULT_API),
        metavar="ADDRESS:PORT",
        help="keep a stream running, and serve the page here (default: %(const)s)",
    )


def run(args: argparse.Namespace) -> int:
    if not 0.5 <= args.seconds <= 120:
        raise BrpError("--seconds must be from 0.5 to 120")
    graph, root, _ = load_topology(_find(args.topology), args)
    plan = brp_ryu.plan(graph, root, args.mode)
    _fit_to_emulation(graph, float(plan.rate))
    stream = {"group": str(DEFAULT_STREAM.group), "spray": str(DEFAULT_STREAM.spray)}
    lab = Lab(graph, args.mode)
    source = lab.layout.ids[plan.root]
    lab.config["streams"] = [{"name": DEFAULT_STREAM.name, **stream, "source": source}]
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    _say(f"Starting {len(graph)} switches on Open vSwitch's {ovs.datapath()} datapath ...")
    with _page_listener(args.watch) as listener, lab:
        _show_network(lab, plan.root, args.mode)
        if listener:
            _watch(lab, plan.root, listener, until_interrupted=not args.cli)
        elif not args.cli:
            _compare(lab, plan.root, args.seconds)
        if args.cli:
            _say("\nTry: pingall; link s1 s2 down; sh brp status; h2 brp recv &; h1 brp send FILE")
            lab.prompt()
    return 0


def _find(name: str) -> Path:
    if Path(name).exists() or Path(name).suffix:
        return Path(name)
    named = _named_topologies()
    if name not in named:
        raise BrpError(f"{name}: no such file; give a topology file or one of {', '.join(named)}")
    return named[name]


def _named_topologies() -> dict[str, Path]:
    """A wheel carries them inside the package, and a checkout beside it."""
    package = Path(brp_ryu.__file__).parent
    folder = package / "topologies"
    if not folder.is_dir():
        folder = package.parent / "topologies"
    return {path.stem: path for path in sorted(folder.glob("*.csv"))}


def _fit_to_emulation(graph: nx.MultiGraph, rate: float) -> None:
    fastest = FORWARDING_BUDGET / len(graph)
    if SLOWEST_RATE <= rate <= fastest:
        return
    exact = fastest / rate
    step = 10.0 ** math.floor(math.log10(exact))
    factor = step * max(digit for digit in (1, 2, 5) if digit * step <= exact)
    for _, _, link in graph.edges(data=True):
        link["capacity"] = float(f"{float(link['capacity']) * factor:.12g}")
    _say(f"Every capacity is multiplied by {factor:g}, to suit what software switches forward.")


@contextlib.contextmanager
def _page_listener(address: str | None) -> Iterator[socket.socket | None]:
    if address is None:
        yield None
        return
    host, port = parse_address(address)
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise BrpError(
            f"cannot serve the page on {address} ({error.strerror}); try --watch {port + 1}"
        ) from None
    with listener:
        yield listener


def _show_network(lab: Lab, root: Hashable, mode: str) -> None:
    names = {str(number): name for name, number in lab.layout.ids.items()}
    found = nx.MultiGraph()
    found.add_nodes_from(names.values())
    rows = []
    for link in lab.status()["links"]:
        a, b = (names[end["switch"]] for end in link["ends"])
        found.add_edge(a, b, capacity=link["capacity"])
        rows.append([f"{a} - {b}", link["id"].replace("-", " - "), f"{link['capacity']:g}"])
    _say(f"\nLLDP found {len(found)} switches and {len(rows)} links:")
    _say(table(["Link", "Ports", "Mbit/s"], rows))
    _say(f"\n{describe(found, brp_ryu.plan(found, root, mode))}")


def _compare(lab: Lab, root: Hashable, seconds: float) -> None:
    installed = lab.installed_rate(root)
    rate = installed * LOAD
    _say(
        f"\nInstalled in 256ths, the plan carries {installed:.4g} Mbit/s. "
        f"{lab.layout.host(root).name} broadcasts {rate:.4g} for {seconds:g} s, twice ..."
    )
    many = measure(lab, root, rate, seconds)
    lab.set_mode("tree")
    one = measure(lab, root, rate, seconds)
    rows = [
        [
            f"{name} ({lab.layout.host(name).switch})",
            *(f"{result.rate:.1f}", f"{result.loss:.2%}", str(result.duplicates)),
            *(f"{one[name].rate:.1f}", f"{one[name].loss:.2%}"),
        ]
        for name, result in many.items()
    ]
    header = ["Host", "BRP Mbit/s", "lost", "duplicates", "One tree Mbit/s", "lost"]
    _say(table(header, rows))
    slowest, baseline = (min(result.rate for result in run.values()) for run in (many, one))
    if not slowest or not baseline:
        raise LabError(f"a host received nothing; the controller said:\n{lab.controller.log()}")
    _say(
        f"\nEvery host received at least {slowest:.1f} Mbit/s, counting headers: "
        f"{slowest / baseline:.2f}× the {baseline:.1f} of one widest spanning tree."
    )


def _watch(lab: Lab, root: Hashable, listener: socket.socket, until_interrupted: bool) -> None:
    relay.start(listener)
    with open("/dev/zero", "rb") as zeros:
        argv = [sys.executable, "-m", "brp_ryu", "send", "-", "--quiet"]
        sender = lab.popen(root, argv, stdin=zeros)
    host, port = listener.getsockname()[:2]
    shown = f"[{host}]" if ":" in host else host
    _say(f"\n{lab.layout.host(root).name} is broadcasting. Watch at http://{shown}:{port}/")
    if until_interrupted:
        _say("Ctrl-C stops it. With --cli as well, you can cut links while you watch.")
        with contextlib.suppress(KeyboardInterrupt):
            raise LabError(f"the sender stopped with status {sender.wait()}")


def _say(text: str) -> None:
    print("\n".join(map(printable, text.split("\n"))), flush=True)

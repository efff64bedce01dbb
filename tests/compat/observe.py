"""What a user can see of brp-ryu without a network, as plain values.

record.py runs this on the release and the tests run it on today's code, so it may use only what
both have.
"""

import dataclasses
import enum
import inspect
import ipaddress
import json
import re
import subprocess
import sys
from pathlib import Path

import networkx as nx

import brp_ryu
from brp_ryu.formats.config import read_config

FIXTURES = Path(__file__).parent / "fixtures"
BRP = [sys.executable, "-m", "brp_ryu"]
RATES = ("mode", "root", "rate", "single_tree_rate", "minimum_cut_rate")


def brp(*words):
    return subprocess.check_output([*BRP, *words], text=True, timeout=60)


def plain(value):
    """The value in JSON's types, whichever classes hold it."""
    if isinstance(value, enum.Enum):
        return value.value
    if dataclasses.is_dataclass(value):
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, set | frozenset):
        return sorted(map(plain, value))
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if isinstance(value, ipaddress.IPv4Address | ipaddress.IPv4Network):
        return str(value)
    return value.hex() if isinstance(value, bytes) else value


def message(decoded):
    """A decoded datagram's class and fields."""
    if isinstance(decoded, tuple):
        fields = {name: plain(value) for name, value in decoded._asdict().items()}
    else:
        fields = plain(decoded)
    return {type(decoded).__name__: fields}


def key_types(document):
    """Each path in a JSON document, like `roots[].tag`, with the types found there but null."""
    found = {}

    def visit(path, value):
        types = found.setdefault(path, set())
        if value is not None:
            types.add("number" if type(value) in (int, float) else type(value).__name__)
        if isinstance(value, dict):
            for key, item in value.items():
                visit(f"{path}.{key}", item)
        elif isinstance(value, list):
            for item in value:
                visit(f"{path}[]", item)

    visit("", document)
    return {path.lstrip("."): " or ".join(sorted(types)) for path, types in found.items() if path}


def flags(*command):
    """Each option in the help, and whether a value follows it."""
    found = {}
    for line in re.findall(r"^  (-\S+(?: \S+)*)", brp(*command, "--help"), re.MULTILINE):
        spellings = [spelling.partition(" ") for spelling in line.split(", ")]
        value = spellings[-1][2]  # from Python 3.13 on, only the last spelling shows it
        if not value:
            takes = "no value"
        elif re.fullmatch(r"\[[^]]*\]", value):
            takes = "optional value"
        else:
            takes = "value"
        found.update({flag: takes for flag, _, _ in spellings})
    return found


def commands():
    names = re.findall(r"^    (\w+)", brp("--help"), re.MULTILINE)
    return {"brp": flags(), **{f"brp {name}": flags(name) for name in names}}


def configs():
    names = ("config.yaml", "defaults.yaml")
    return {name: plain(read_config(FIXTURES / name)) for name in names}


def plan_command():
    """Which trees reach the rate is the planner's choice, so of those only the form counts."""
    found = {}
    for options in ("--root b", "--root d --mode acyclic"):
        plan = json.loads(brp("plan", FIXTURES / "topology.yaml", "--json", *options.split()))
        values = {key: plan[key] for key in ("version", "unreached", *RATES)}
        found[options] = {"values": values, "types": key_types(plan)}
    return found


def library():
    parameters = {}
    for position, parameter in enumerate(inspect.signature(brp_ryu.plan).parameters.values()):
        parameters[parameter.name] = {"required": parameter.default is parameter.empty}
        if parameter.default is not parameter.empty:
            parameters[parameter.name]["default"] = plain(parameter.default)
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            parameters[parameter.name]["position"] = position
    # On a path every attribute has only one right value.
    path = nx.Graph()
    path.add_weighted_edges_from([("a", "b", 40), ("b", "c", 24)], weight="speed")
    shares = []
    plan = brp_ryu.plan(path, "a", "duplex", "speed", progress=shares.append)
    attributes = {}
    for name in dir(plan):
        if not name.startswith("_") and not callable(value := getattr(plan, name)):
            attributes[name] = plain(sorted(value.items()) if isinstance(value, dict) else value)
    return {
        "parameters": parameters,
        "is a Plan": isinstance(plan, brp_ryu.Plan),
        "last progress": shares[-1],
        "attributes": attributes,
        "tree": {"weight": plan.trees[0].weight, "arcs": plain(plan.trees[0].arcs)},
        "to_dict": plan.to_dict(),
    }

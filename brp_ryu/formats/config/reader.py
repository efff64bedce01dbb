"""The controller's YAML file. Config format version 1."""

import difflib
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from ipaddress import IPv4Address, IPv4Network, ip_address
from os import PathLike
from typing import Any, TypeVar

from brp_ryu.errors import BrpError
from brp_ryu.formats import yaml_lines
from brp_ryu.formats.capacity import parse_capacity
from brp_ryu.formats.datapath_id import parse_datapath_id
from brp_ryu.formats.decoding import read_text
from brp_ryu.formats.yaml_lines import Node
from brp_ryu.model.config import DEFAULT_API, Config, LinkConfig, Side, StreamConfig
from brp_ryu.model.streams import Stream

MAX_BYTES = 2_000_000
MAX_STREAMS = 32
MAX_NAME_BYTES = 100
MODES = ("acyclic", "duplex", "tree")
_LINK_LOCAL = IPv4Network("224.0.0.0/24")

T = TypeVar("T")


def read_config(path: str | PathLike[str]) -> Config:
    guesses: list[str] = []
    config = parse_config(read_text(path, max_bytes=MAX_BYTES, warn=guesses.append), str(path))
    # Only in a stream's name can a wrongly guessed code page matter.
    warnings = tuple(
        f"{path} is not UTF-8, so a stream's name was read as {name!r}; if wrong, save it as UTF-8"
        for name in (configured.stream.name for configured in config.streams)
        if guesses and not name.isascii()
    )
    return replace(config, warnings=warnings)


def parse_config(text: str, source: str = "config") -> Config:
    top = yaml_lines.load(text, source)
    try:
        return Config() if top.value is None else _config(top)
    except _Misplaced as error:
        raise BrpError(f"{source}:{error.line}: {error}") from None


def parse_address(text: str) -> tuple[str, int]:
    """`HOST:PORT`, `[IPV6]:PORT`, or a port on loopback."""
    host, _, port = text.rpartition(":")
    host = DEFAULT_API[0] if host in ("", "localhost") else host.strip("[]")
    try:
        return str(ip_address(host)), _integer(1, 65535)(port)
    except ValueError:
        raise BrpError(f"{text!r} is not an IP address and port, like 127.0.0.1:8080") from None


class _Misplaced(Exception):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(cause)
        self.line = line


def _config(top: Node) -> Config:
    scalars: dict[str, Callable[[str], Any]] = {
        "version": _one_of(("1",)),
        "mode": _one_of(MODES),
        "default_capacity": _capacity,
        "api": lambda text: None if text.lower() in ("off", "false") else parse_address(text),
        "vlan_range": _vlan_range,
        "unicast_tag": _integer(1, 4094),
        "max_tags": _integer(4, 4093),
        "tree_rules": _integer(0, 10_000_000),
        "max_hosts": _integer(0, 1_000_000),
        "max_hosts_per_port": _integer(0, 1_000_000),
        "switch_timeout": _seconds,
    }
    lists: dict[str, Callable[[list[Node]], Any]] = {
        "links": _links,
        "streams": _streams,
        "switches": lambda items: frozenset(_scalar(n, "switches", _switch) for n in items),
        "host_ports": lambda items: frozenset(_scalar(n, "host_ports", _port) for n in items),
    }
    values = {}
    for key, node in _mapping(top, "the file", [*scalars, *lists]).items():
        if key in scalars:
            values[key] = _scalar(node, key, scalars[key])
        elif items := _list(node, key):
            values[key] = lists[key](items)
    values.pop("version", None)
    if "vlan_range" in values:
        values.setdefault("unicast_tag", values["vlan_range"][1])
    return Config(**values, api_is_default="api" not in values)


def _links(items: list[Node]) -> tuple[LinkConfig, ...]:
    links = []
    lines: dict[frozenset[Side], int] = {}
    for item in items:
        keys = _mapping(item, "a link", ("between", "capacity"), required=("between", "capacity"))
        ends = [_scalar(end, "between", _side) for end in _list(keys["between"], "between")]
        if len(ends) != 2 or ends[0][0] == ends[1][0]:
            raise _Misplaced(item.line, "between: give two different switches, like [1, 2]")
        if (pair := frozenset(ends)) in lines:
            raise _Misplaced(
                item.line,
                f"line {lines[pair]} has this link already; "
                'name parallel links by their ports, like ["1:2", "2:1"]',
            )
        lines[pair] = item.line
        capacity = _scalar(keys["capacity"], "capacity", _capacity)
        links.append(LinkConfig((ends[0], ends[1]), capacity))
    return tuple(links)


def _streams(items: list[Node]) -> tuple[StreamConfig, ...]:
    if len(items) > MAX_STREAMS:
        raise _Misplaced(items[MAX_STREAMS].line, f"at most {MAX_STREAMS} streams are supported")
    parsers: dict[str, Callable[[str], Any]] = {
        "name": _name,
        "group": _group,
        "spray": _spray,
        "port": _integer(1, 65535),
        "source": _switch,
        "exact": lambda text: _one_of(("true", "false", "yes", "no"))(text) in ("true", "yes"),
    }
    streams: list[StreamConfig] = []
    for item in items:
        keys = _mapping(item, "a stream", parsers, required=("name", "group", "spray"))
        values = {key: _scalar(node, key, parsers[key]) for key, node in keys.items()}
        source, exact = values.pop("source", None), values.pop("exact", True)
        stream = Stream(**values)
        if stream.group in stream.spray:
            raise _Misplaced(item.line, f"group {stream.group} lies inside the spray block")
        for earlier in streams:
            if clash := _clash(stream, earlier.stream):
                raise _Misplaced(item.line, f"{clash} stream {earlier.stream.name!r}")
        streams.append(StreamConfig(stream, source, exact))
    return tuple(streams)


def _clash(new: Stream, old: Stream) -> str | None:
    if new.name == old.name:
        return "there is already a"
    if new.spray.overlaps(old.spray) or new.group in old.spray or old.group in new.spray:
        return "these addresses overlap those of"
    if (new.group, new.port) == (old.group, old.port):
        return "this group and port are taken by"
    return None


def _mapping(
    node: Node, what: str, known: Collection[str], required: Collection[str] = ()
) -> Mapping[str, Node]:
    if not isinstance(node.value, dict):
        raise _Misplaced(node.line, f"{what} must hold 'key: value' pairs")
    for key, value in node.value.items():
        if key not in known:
            close = difflib.get_close_matches(key.lower(), known, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"known keys: {', '.join(known)}"
            raise _Misplaced(value.key_line, f"unknown key {key!r}; {hint}")
    for key in required:
        if key not in node.value:
            raise _Misplaced(node.line, f"{what} needs {key!r}")
    return node.value


def _list(node: Node, key: str) -> list[Node]:
    if node.value is not None and not isinstance(node.value, list):
        raise _Misplaced(node.line, f"{key}: expected a list")
    return node.value or []


def _scalar(node: Node, key: str, parse: Callable[[str], T]) -> T:
    if not isinstance(node.value, str):
        raise _Misplaced(node.line, f"{key}: expected a single value")
    try:
        return parse(node.value.strip())
    except ValueError as error:
        raise _Misplaced(node.line, f"{key}: {error}") from None


def _one_of(choices: tuple[str, ...]) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text.lower() not in choices:
            raise ValueError(f"{text!r} is not supported; use {' or '.join(choices)}")
        return text.lower()

    return parse


def _integer(least: int, most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (re.fullmatch("[0-9]{1,20}", text) and least <= int(text) <= most):
            raise ValueError(f"{text!r} is not a whole number from {least} to {most}")
        return int(text)

    return parse


def _vlan_range(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"([0-9]{1,4}) *(?:-|–|\.\.) *([0-9]{1,4})", text)
    first, last = map(int, found.groups()) if found else (0, 0)
    if not 1 <= first <= last - 4 <= 4090:
        raise ValueError(
            f"{text!r} is not a range of 5 or more VLAN ids within 1-4094, like 100-2047"
        )
    return first, last


def _seconds(text: str) -> float:
    if not (re.fullmatch(r"[0-9]+(\.[0-9]+)?", text) and 0.5 <= float(text) <= 600):
        raise ValueError(f"{text!r} is not a number of seconds from 0.5 to 600")
    return float(text)


def _capacity(text: str) -> float:
    return float(parse_capacity(text))


def _switch(text: str) -> int:
    if (switch := parse_datapath_id(text)) is None:
        raise ValueError(f"{text!r} is not a datapath id, like 7 or 0x1a")
    return switch


def _side(text: str) -> Side:
    return _port(text) if ":" in text else (_switch(text), None)


def _port(text: str) -> tuple[int, int]:
    switch, colon, port = text.partition(":")
    if not colon:
        raise ValueError(f'{text!r} is not a datapath id and port, like "1:3"')
    return _switch(switch), _integer(1, 0xFFFFFF00)(port)


def _name(text: str) -> str:
    if not (text and text.isprintable() and len(text.encode()) <= MAX_NAME_BYTES):
        raise ValueError(f"use 1 to {MAX_NAME_BYTES} bytes of printable text")
    return text


def _group(text: str) -> IPv4Address:
    group = IPv4Address(text)
    if not group.is_multicast or group in _LINK_LOCAL:
        raise ValueError(f"{text} is not a multicast address outside {_LINK_LOCAL}")
    return group


def _spray(text: str) -> IPv4Network:
    block = IPv4Network(text)
    if not block.is_multicast or block.overlaps(_LINK_LOCAL) or not 16 <= block.prefixlen <= 24:
        raise ValueError(f"{text} is not a multicast block of /16 to /24 outside {_LINK_LOCAL}")
    return block

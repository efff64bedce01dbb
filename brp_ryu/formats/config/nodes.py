"""The shapes that parts of the config must have, checked with their lines."""

import difflib
from collections.abc import Callable, Collection, Mapping
from typing import TypeVar

from brp_ryu.formats.yaml_lines import Node

T = TypeVar("T")


class Misplaced(Exception):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(cause)
        self.line = line


def as_mapping(
    node: Node, what: str, known: Collection[str], required: Collection[str] = ()
) -> Mapping[str, Node]:
    if not isinstance(node.value, dict):
        raise Misplaced(node.line, f"{what} must hold 'key: value' pairs")
    for key, value in node.value.items():
        if key not in known:
            close = difflib.get_close_matches(key.lower(), known, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"known keys: {', '.join(known)}"
            raise Misplaced(value.key_line, f"unknown key {key!r}; {hint}")
    for key in required:
        if key not in node.value:
            raise Misplaced(node.line, f"{what} needs {key!r}")
    return node.value


def as_list(node: Node, key: str) -> list[Node]:
    if node.value is not None and not isinstance(node.value, list):
        raise Misplaced(node.line, f"{key}: expected a list")
    return node.value or []


def as_scalar(node: Node, key: str, parse: Callable[[str], T]) -> T:
    if not isinstance(node.value, str):
        raise Misplaced(node.line, f"{key}: expected a single value")
    try:
        return parse(node.value.strip())
    except ValueError as error:
        raise Misplaced(node.line, f"{key}: {error}") from None

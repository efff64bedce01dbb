"""Graphviz's DOT language, split into words and symbols."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from brp_ryu.formats.topology.listing import Listing

NAME, END = "name", "the end of the file"

_KEYWORDS = ("strict", "graph", "digraph", "subgraph", "node", "edge")
_TOKENS_PER_REPORT = 200_000
_TOKEN = re.compile(
    r"""(?P<skipped>\s+|//[^\n]*|\#[^\n]*|/\*.*?\*/)
      | "(?P<quoted>[^"\\]*(?:\\.[^"\\]*)*)"
      | (?P<symbol>--|->|[{}\[\];,=:+])
      | (?P<word>-?[\w.\x80-\U0010ffff]+(?:-[\w.]+)*)""",
    re.S | re.X,
)
_ANGLE = re.compile("[<>]")


class Token(NamedTuple):
    """`kind` is NAME, END, or the keyword or symbol itself."""

    kind: str
    text: str
    line: int


def tokens(text: str, listing: Listing) -> Iterator[Token]:
    """After the last token, END comes for ever."""
    position, line, count = 0, 1, 0
    while position < len(text):
        count += 1
        if count % _TOKENS_PER_REPORT == 0:
            listing.progress(position / len(text))
        match = _TOKEN.match(text, position)
        end = match.end() if match else _end_of_html(text, position, line, listing)
        if match is None:
            yield Token(NAME, text[position:end], line)
        elif match.lastgroup == "quoted":
            yield Token(NAME, match["quoted"].replace("\\\n", "").replace('\\"', '"'), line)
        elif match.lastgroup == "symbol" or match[0].lower() in _KEYWORDS:
            yield Token(match[0].lower(), match[0], line)
        elif match.lastgroup == "word":
            yield Token(NAME, match[0], line)
        line += text.count("\n", position, end)
        position = end
    while True:
        yield Token(END, END, line)


def _end_of_html(text: str, start: int, line: int, listing: Listing) -> int:
    """Whatever is no other token must be an HTML string, in matching angle brackets."""
    if text.startswith(('"', "/*"), start):
        raise listing.error(f":{line}", "a quotation mark or comment is never closed")
    if text[start] != "<":
        cause = f"unexpected {text[start]!r}; a name or value that holds it needs quotation marks"
        raise listing.error(f":{line}", cause)
    depth = 0
    for angle in _ANGLE.finditer(text, start):
        depth += 1 if angle[0] == "<" else -1
        if depth == 0:
            return angle.end()
    raise listing.error(f":{line}", "'<' is never closed")

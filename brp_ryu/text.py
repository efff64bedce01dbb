"""Names, lists and sizes, worded for people."""

from collections.abc import Sequence


def printable(text: str) -> str:
    """Text from a file, without the characters that could steer a terminal or break XML."""
    return "".join(character if character.isprintable() else " " for character in text)


def escaped(text: str) -> str:
    """Like `printable`, but it shows what stood there, for names that must be told apart."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def list_some(names: Sequence[str], most: int = 8) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def shortened(text: str, most: int = 60) -> str:
    return text if len(text) <= most else text[:most] + "…"


def format_size(size: int) -> str:
    """A limit, exactly, in the unit that makes it a whole number."""
    for unit, scale in (("MiB", 2**20), ("MB", 10**6)):
        if size >= scale and size % scale == 0:
            return f"{size // scale:,} {unit}"
    return f"{size:,} bytes"


def byte_size(count: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= scale:
            return f"{count / scale:.1f} {unit}"
    return f"{count:.0f} B"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"

"""The one place where a file's bytes become text."""

import codecs
import os
import re
from collections.abc import Callable

from brp_ryu.errors import BrpError

MAX_BYTES = 64 * 2**20

# UTF-32 goes first, as its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_XML_DECLARATION = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)[\"']")
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_text(
    path: str | os.PathLike[str],
    max_bytes: int = MAX_BYTES,
    *,
    encoding: str | None = None,
    warn: Callable[[str], None] | None = None,
) -> str:
    """A file's text, without a byte-order mark and with every line ending in "\\n".

    Unless `encoding` or the file itself says otherwise, it is UTF-8, and failing that
    Windows-1252. The last is a guess, so `warn` hears of it.
    """
    try:
        with open(path, "rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise BrpError(f"{path}: {(error.strerror or 'cannot be read').lower()}") from None
    if len(data) > max_bytes:
        raise BrpError(f"{path}: larger than the limit of {format_size(max_bytes)}")
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise BrpError(f"{path}: unknown encoding {encoding!r}") from None
    except UnicodeError:
        if encoding:
            raise BrpError(f"{path}: not valid {encoding} text") from None
        text = _decode_code_page(data)
        if warn:
            warn(f"{path}: not UTF-8, so read as Windows-1252; if names look wrong, use --encoding")
    # DOS programs end a file with Ctrl-Z.
    text = text.removeprefix("\ufeff").removesuffix("\x1a")
    if _CONTROL_CHARACTER.search(text):
        raise BrpError(f"{path}: not a text file; unpack it, or export it as text")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def printable(text: str) -> str:
    """Text from a file, without the characters that could steer a terminal or break XML."""
    return "".join(character if character.isprintable() else " " for character in text)


def format_size(size: int) -> str:
    return f"{size / 2**20:g} MiB" if size >= 2**20 else f"{size:,} bytes"


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in its ASCII characters, each of which is half zero.
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    if max(even, odd) > len(data[:200]) // 4 >= 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    declared = _XML_DECLARATION.match(data)
    # A declaration of UTF-16 that reads as ASCII is wrong, and one of UTF-8 adds nothing.
    if declared and not declared[1].lower().startswith(b"utf"):
        return declared[1].decode()
    return None


def _decode_code_page(data: bytes) -> str:
    try:
        return data.decode("cp1252")
    except UnicodeDecodeError:
        # Latin-1 also has the five bytes that Windows-1252 lacks, so names stay distinct.
        return data.decode("latin-1")

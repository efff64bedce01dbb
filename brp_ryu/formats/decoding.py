"""The one place where a file's bytes become text."""

import codecs
import os
import re
import unicodedata
from collections.abc import Callable

from brp_ryu.errors import BrpError
from brp_ryu.text import format_size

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
# From the stand-ins that "surrogateescape" leaves. Five bytes are undefined, and stay distinct.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_FENCE = re.compile(r"```[\w-]*(?=\n)")
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_text(
    path: str | os.PathLike[str],
    max_bytes: int = MAX_BYTES,
    *,
    encoding: str | None = None,
    warn: Callable[[str], None] | None = None,
) -> str:
    """A file's text, as `decode` gives it."""
    return decode(read_bytes(path, max_bytes), path, encoding=encoding, warn=warn)


def read_bytes(path: str | os.PathLike[str], max_bytes: int = MAX_BYTES) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise BrpError(f"{path}: {(error.strerror or 'cannot be read').lower()}") from None
    if len(data) > max_bytes:
        raise BrpError(f"{path}: larger than the limit of {format_size(max_bytes)}")
    return data


def decode(
    data: bytes,
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    warn: Callable[[str], None] | None = None,
) -> str:
    """The text without a byte-order mark, and with every line ending in "\\n".

    Unless `encoding` or the file itself says otherwise, it is UTF-8, and failing that
    Windows-1252. The last is a guess, so `warn` hears of it.
    """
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
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL_CHARACTER.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise BrpError(
            f"{path}:{line}: not a text file, as it holds the control character {control[0]!r}; "
            "a spreadsheet or archive must be exported or unpacked first"
        )
    text = _without_fence(text)
    # An accent may be typed as its own character, and a name is still the same name.
    return unicodedata.normalize("NFC", text)


def _without_fence(text: str) -> str:
    """Text copied from Markdown may bring its ``` lines along. Line numbers stay as they are."""
    opening = _FENCE.match(text)
    if not opening or not text.rstrip().endswith("\n```"):
        return text
    return text[opening.end() :].rstrip().removesuffix("```")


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
    """Windows-1252; but in a file that is mostly UTF-8, only for the bytes that are not."""
    mixed = data.decode("utf-8", "surrogateescape")
    strays = len(data) - len(mixed.encode("utf-8", "ignore"))
    beyond_ascii = len(mixed) - len(mixed.encode("ascii", "ignore"))
    if 2 * strays > beyond_ascii:
        mixed = data.decode("ascii", "surrogateescape")
    return mixed.translate(_WINDOWS_1252)

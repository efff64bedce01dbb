"""Capacities as people write them, in Mbit/s."""

import numbers
import re
from decimal import Decimal
from fractions import Fraction

from brp_ryu.errors import BrpError
from brp_ryu.text import shortened

Capacity = int | Fraction | float

MEGABIT = Fraction(1)
BIT = Fraction(1, 10**6)
_PREFIXES = {"": BIT, "k": BIT * 1000, "m": MEGABIT, "g": MEGABIT * 1000, "t": MEGABIT * 10**6}
_SMALLEST, _LARGEST = Fraction(1, 10**12), 10**18
# A longer number is a printed float, whose last digits are noise.
_EXACT_DIGITS = 15
_MAX_LENGTH = 100
# The minus sign, and the full-width forms that East Asian keyboards type.
_PLAIN = {ord("−"): ord("-")} | {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}

_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?)\s*(.*)", re.I | re.A | re.S)
_UNIT = re.compile(r"([kmgt]?)(?:(?:b|bits?)(?:ps|/s|/sec)?|(?<=g)(?:be|e))?", re.I)
_BYTES = re.compile(r"[kKMGT]i?B(?:ps|/s|/sec)?|B(?:ps|/s|/sec)|(?i:.*bytes?.*)")


def parse_unit(text: str) -> Fraction | None:
    """Mbit/s per unit, for `G`, `Mbps`, `kbit/s` and the like; None for anything else."""
    if len(text) > _MAX_LENGTH:
        return None
    text = text.translate(_PLAIN)
    if _BYTES.fullmatch(text):
        raise BrpError(f"{text!r} counts bytes; give bits per second, as in 40 Mbit/s")
    match = _UNIT.fullmatch(text) if text else None
    return _PREFIXES[match[1].lower()] if match else None


def format_unit(unit: Fraction) -> str:
    """The name of a unit that `parse_unit` gave."""
    prefix = next(prefix for prefix, factor in _PREFIXES.items() if factor == unit)
    return f"{prefix if prefix == 'k' else prefix.upper()}bit/s"


def parse_capacity(value: object, unit: Fraction = MEGABIT) -> Capacity:
    """A capacity in Mbit/s, exact where the text is. A bare number counts in `unit`.

    The error gives the cause only, and the caller adds the place.

    >>> [parse_capacity(text) for text in ("40", "40M", "2.5G", "10 Gbps", "1500 kbit/s")]
    [40, 40, 2500, 10000, Fraction(3, 2)]
    """
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real | Decimal):
        raise BrpError("a capacity must be a number, such as 40 (Mbit/s) or 2.5G")
    if isinstance(value, Fraction):
        return _in_range(value * unit, str(value), exact=True)
    text = " ".join(str(value).translate(_PLAIN).split())
    if text.isdecimal() and len(text) <= _EXACT_DIGITS and unit is MEGABIT:
        return int(text)
    shown = shortened(text, 40)
    if text.lower().lstrip("+-.") in ("nan", "inf", "infinity", "∞"):
        raise BrpError(f"capacity {shown!r} is not a finite number")
    match = _QUANTITY.fullmatch(text) if len(text) <= _MAX_LENGTH else None
    factor = match and (parse_unit(match[2]) if match[2] else unit)
    if not match or not factor:
        raise BrpError(f"{shown!r} is not a capacity; write it like 40 (Mbit/s), 2.5G or 10 Gbps")
    number = Decimal(match[1])
    digits = "".join(map(str, number.as_tuple().digits)).strip("0")
    return _in_range(Fraction(number) * factor, shown, exact=len(digits) <= _EXACT_DIGITS)


def _in_range(megabits: Fraction, shown: str, exact: bool) -> Capacity:
    if megabits < 0:
        raise BrpError(f"capacity {shown!r} is negative")
    if megabits and not _SMALLEST <= megabits <= _LARGEST:
        raise BrpError(f"capacity {shown!r} is outside 1e-12 to 1e18 Mbit/s")
    if megabits.denominator == 1:
        return megabits.numerator
    return megabits if exact else float(megabits)


def format_rate(megabits: Capacity) -> str:
    """A rate for people to read: six significant digits, or the whole number."""
    if megabits >= 10**5:
        return str(round(megabits))
    return format(Decimal(f"{float(megabits):.6g}"), "f")

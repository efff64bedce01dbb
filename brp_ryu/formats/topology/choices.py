"""What the user may settle, where a reader would otherwise guess or refuse."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

NO_CAPACITY = "none"


@dataclass(frozen=True)
class Choices:
    """The user's word on how to read a file. None leaves a matter to the reader.

    A choice is never a guess, so it draws no warning. Columns go by name, or by number from 1.
    """

    format: str | None = None
    sheet: str | None = None
    ends: tuple[str, str] | None = None
    capacity: str | None = None  # a field, or NO_CAPACITY
    capacity_unit: Fraction | None = None  # Mbit/s for each 1 in a bare number
    opposite_links: Literal["directions", "parallel"] | None = None

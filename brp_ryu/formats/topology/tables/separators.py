"""Decimal commas and thousands separators in a table's column of numbers."""

import re

from brp_ryu.errors import BrpError

_NUMBER = re.compile(r"([+-]?)([\d.,]+(?:[ '’\u00a0\u202f]\d{3}[\d.,]*)*)(.*)", re.S)
_GAPS = re.compile(r"[ '’\u00a0\u202f](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_WITH_DECIMAL_MARK = {
    ".": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:,\d{2,3})*,\d{3})(?:\.\d*)?"),
    ",": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?"),
}


class Separators:
    """1,500 alone may mean either; the column's other numbers, or the delimiter, tell which."""

    def __init__(self, delimiter: str) -> None:
        self._delimiter = delimiter
        self._marks_seen: set[str] = set()
        self.guess: str | None = None

    def observe(self, cell: str) -> None:
        if not cell.isdecimal() and (match := _NUMBER.fullmatch(cell)):
            marks = _possible_marks(_GAPS.sub("", match[2]))
            if len(marks) == 1:
                self._marks_seen.add(marks[0])

    def normalise(self, cell: str) -> str:
        """The cell with a decimal point and no thousands separators."""
        match = None if cell.isdecimal() else _NUMBER.fullmatch(cell)
        if not match:
            return cell
        sign, digits, unit = match[1], _GAPS.sub("", match[2]), match[3]
        marks = _possible_marks(digits)
        if not marks:
            return cell
        mark = self._settle(digits) if _EITHER_WAY.fullmatch(digits) else marks[0]
        return sign + digits.replace("," if mark == "." else ".", "").replace(mark, ".") + unit

    def _settle(self, digits: str) -> str:
        if len(self._marks_seen) == 1:
            return next(iter(self._marks_seen))
        if not self._marks_seen:
            if self._delimiter == ",":
                return "."
            if "." in digits and self._delimiter != ";":
                self.guess = f"the point in {digits} is read as a decimal point, not as thousands"
                return "."
            if "," in digits and self._delimiter == ";":
                self.guess = f"the comma in {digits} is read as a decimal comma"
                return ","
        whole, fraction = re.split("[.,]", digits)
        raise BrpError(
            f"{digits} could be a decimal or thousands; "
            f"write {whole}{fraction} or {whole}.{fraction}0"
        )


def _possible_marks(digits: str) -> list[str]:
    return [mark for mark, pattern in _WITH_DECIMAL_MARK.items() if pattern.fullmatch(digits)]

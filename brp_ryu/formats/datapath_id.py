"""How files write a switch's datapath id."""

import re


def parse_datapath_id(text: str) -> int | None:
    """Decimal, 0x hexadecimal, or the 16 hexadecimal digits that Open vSwitch prints."""
    if re.fullmatch("0x[0-9a-f]{1,16}|0[0-9a-f]{15}", text.lower()):
        return int(text, 16)
    if re.fullmatch("[0-9]{1,20}", text) and int(text) < 1 << 64:
        return int(text)
    return None

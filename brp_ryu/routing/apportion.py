"""Shares whole lanes among links or trees."""

from collections.abc import Sequence
from fractions import Fraction


def apportion(sizes: Sequence[int], lanes: int) -> list[int]:
    """Lanes for each size, such that the narrowest lane is as wide as possible (D'Hondt).

    >>> apportion([50, 30, 1], 8)
    [5, 3, 0]
    """
    total = sum(sizes)
    shares = [size * lanes // total for size in sizes]
    for _ in range(lanes - sum(shares)):
        # The next lane goes where size / (share + 1) is largest, compared without dividing.
        best = 0
        for other, size in enumerate(sizes):
            if size * (shares[best] + 1) > sizes[best] * (shares[other] + 1):
                best = other
        shares[best] += 1
    return shares


def lane_width(sizes: Sequence[int], shares: Sequence[int]) -> Fraction:
    """The largest width at which each size holds its share of lanes."""
    # The least size / share so far, as top / bottom. It starts at infinity.
    top, bottom = 1, 0
    for size, share in zip(sizes, shares, strict=True):
        if size * bottom < top * share:
            top, bottom = size, share
    return Fraction(top, bottom)

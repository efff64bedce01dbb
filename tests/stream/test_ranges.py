import random

from brp_ryu.stream.ranges import RangeSet


def test_agrees_with_a_plain_set():
    dice, ranges, plain = random.Random(0), RangeSet(), set()
    for _ in range(3000):
        start, stop = dice.randrange(40), dice.randrange(40)
        stop = min(stop, start + 6)
        if dice.random() < 0.5:
            ranges.add(start, stop)
            plain |= set(range(start, stop))
        else:
            ranges.remove(start, stop)
            plain -= set(range(start, stop))
        low, high = dice.randrange(45), dice.randrange(45)
        gaps = list(ranges.gaps(low, high))
        assert {n for n in range(45) if n in ranges} == plain
        assert [n for gap in gaps for n in range(*gap)] == sorted(set(range(low, high)) - plain)
        assert all(a < b and (b == high or b in plain) for a, b in gaps)

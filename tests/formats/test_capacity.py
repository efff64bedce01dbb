from fractions import Fraction

import pytest

from brp_ryu.errors import BrpError
from brp_ryu.formats.capacity import format_rate, parse_capacity


@pytest.mark.parametrize(
    ("value", "megabits"),
    [
        ("40", 40),
        (" 40M ", 40),
        ("010", 10),
        ("0", 0),
        ("2.5G", 2500),
        ("10 Gbps", 10_000),
        ("10\u00a0Gbit/s", 10_000),
        ("10GbE", 10_000),
        ("1Tb/s", 10**6),
        ("100mbit", 100),
        ("64 kbps", Fraction(8, 125)),
        ("1e9 bps", 1000),
        ("1E3", 1000),
        ("0.1", Fraction(1, 10)),
        (0.1, Fraction(1, 10)),
        (40.0, 40),
        (Fraction(1, 3), Fraction(1, 3)),
        ("0.3333333333333333", 1 / 3),
    ],
)
def test_capacities_are_read_in_megabits(value, megabits):
    parsed = parse_capacity(value)
    assert (parsed, type(parsed)) == (megabits, type(megabits))


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("-5", "negative"),
        ("−5", "negative"),
        ("NaN", "not a finite"),
        (".inf", "not a finite"),
        (float("inf"), "not a finite"),
        ("1e999", "outside"),
        ("1e-999", "outside"),
        ("1e999999999", "not a capacity"),
        pytest.param("9" * 5000, "not a capacity", id="very long"),
        ("10 MB/s", "bytes"),
        ("10 Mbyte/s", "bytes"),
        ("10 ms", "not a capacity"),
        ("1,5", "not a capacity"),
        ("", "not a capacity"),
        (None, "must be a number"),
        (True, "must be a number"),
        ([1], "must be a number"),
    ],
)
def test_anything_else_is_refused_with_the_cause(value, cause):
    with pytest.raises(BrpError, match=cause):
        parse_capacity(value)


def test_rates_are_shown_without_exponents():
    rates = [40, Fraction(1, 3), 2.5, 1e-5, 1234567, 1e12]
    expected = ["40", "0.333333", "2.5", "0.00001", "1234567", "1000000000000"]
    assert list(map(format_rate, rates)) == expected

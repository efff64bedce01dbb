"""Which field gives the capacity, in what unit, and what the user is told of it."""

from fractions import Fraction

import pytest

from brp_ryu.errors import BrpError
from tests.formats.reading import links, said, source


def table(columns, *rows):
    lines = [f"s{index},s{index + 1},{row}" for index, row in enumerate(rows)]
    return "\n".join([f"source,target,{columns}", *lines])


def rates(topology):
    return [rate for _, _, rate in links(topology)]


@pytest.mark.parametrize(
    ("columns", "row", "rate", "sentence"),
    [
        ("weight,max_bw", "1,40", 40, "column max_bw, in Mbit/s"),
        ("weight,Mbps", "1,40", 40, "column Mbps, in Mbit/s"),
        ("weight,Rate (Gbit/s)", "1,4", 4000, "column Rate (Gbit/s), in Gbit/s"),
        ("maxBandwidthKbps", "4000", 4, "column maxBandwidthKbps, in kbit/s"),
        ("used_bw,bw_used_mbps,port_speed", "1,2,40", 40, "column port_speed, in Mbit/s"),
        ("max_bw,speed", "1,40", 40, "column speed, in Mbit/s"),
        ("speed_a,speed_b,rx_bytes,cap", "1,2,3,40", 40, "column cap, in Mbit/s"),
        ("LinkSpeed", "40", 40, "column LinkSpeed, in Mbit/s"),
        ("weight (Gbps)", "4", 4000, "column weight (Gbps), in Gbit/s"),
        ("bw", "4G", 4000, "column bw, in the unit written with each value"),
        ("bw,Units", "4,Gbps", 4000, "column bw with column Units, in Gbit/s"),
        ("bw,unit,bw_unit", "4,km,G", 4000, "column bw with column bw_unit, in Gbit/s"),
        ("bw,length,length_unit", "4,3,km", 4, "column bw, in Mbit/s"),
    ],
)
def test_the_likeliest_column_is_used_and_named(read, columns, row, rate, sentence):
    topology = read("t.csv", table(columns, row))
    assert (rates(topology), source(topology), said(topology)) == ([rate], sentence, "")


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        (table("weight,size", "7,9"), [7], "column weight is read as the capacity"),
        (table("weight,size", "7,9"), [7], "--capacity NAME can choose size"),
        (table("cost,size", "7,9"), [1000], "--capacity NAME can choose cost, size"),
        ("a,b,7", [7], "unnamed column 3 is read as the capacity"),
        ("a b {'weight': 7}", [7], "attribute weight is read as the capacity"),
        (table("bw,unit", "4,km"), [4], "where 'unit' gives no unit of rate"),
        (table("bw,unit", "4,Gbps", "5,"), [4000, 5], "where 'unit' gives no unit of rate"),
        (table("bw", "1e9"), [10**9], "if bit/s or kbit/s is meant"),
    ],
)
def test_a_doubtful_field_or_unit_is_shown(read, text, expected, warning):
    topology = read("t.csv", text)
    assert rates(topology) == expected and warning in said(topology)


@pytest.mark.parametrize(
    ("text", "choices", "rate"),
    [
        (table("bw,weight", "1,7"), {"capacity": "WEIGHT"}, 7),
        (table("bw,Free (Gbps)", "1,7"), {"capacity": "free"}, 7000),
        (table("bw,bw_used_kbps", "1,7000"), {"capacity": "bw_used_kbps"}, 7),
        (table("bw,BW", "1,7"), {"capacity": "4"}, 7),
        (table("bw", "7e9"), {"capacity_unit": Fraction(1, 10**6)}, 7000),
        ("a,b,7", {"capacity_unit": Fraction(1)}, 7),
        ("a,b,7", {"capacity": "3"}, 7),
        ("a,b,7", {"capacity": "none"}, 1000),
        ("a b {'bw': 1, 'x': {'y': 7}}", {"capacity": "x.y"}, 7),
        ("a b {'bw': 1, 'x': {'y': 7}}", {"capacity": "y"}, 7),
        ("links: [{between: [a, b], size: 7}]", {"capacity": "size"}, 7),
        ('graph { a -- b [label="7G"] }', {"capacity": "label"}, 7000),
        ("a b {'LinkSpeed': '7', 'LinkSpeedUnits': 'G'}", {"capacity": "LinkSpeed"}, 7000),
    ],
)
def test_a_choice_decides_and_draws_no_warning(read, text, choices, rate):
    topology = read("t", text, **choices)
    assert (rates(topology), said(topology)) == ([rate], "")


@pytest.mark.parametrize(
    ("text", "default", "sentence"),
    [
        ("a b", None, "none given; 1000 Mbit/s assumed for every link"),
        ("a b", "2.5G", "the default, 2500 Mbit/s, for every link"),
        (table("bw", "4", ""), 9, "column bw, in Mbit/s; the default, 9 Mbit/s, for 1 link"),
        (table("bw", "4", "1G"), 9, "column bw, in Mbit/s unless a value has its own unit"),
        (
            "a b {'bw': 1}\nb c {'speed_gbps': 2}",
            None,
            "attribute bw, in Mbit/s; attribute speed_gbps, in Gbit/s",
        ),
    ],
)
def test_every_source_of_capacities_is_named(read, text, default, sentence):
    assert source(read("t", text, default)) == sentence


@pytest.mark.parametrize(
    ("text", "choices", "message"),
    [
        (table("bw,unit", "4,Gbps", "4,Gbsp"), {}, ":3: .*'Gbsp' is not a unit"),
        (table("bw,unit", "4,MB/s"), {}, ":2: .*counts bytes"),
        (table("bw_mbps,unit", "4,Gbps"), {}, ":2: .*contradicts"),
        (table("MB/s", "4"), {}, ":1: .*counts bytes"),
        ("graph { a -- b [bw=1] }", {"capacity": "x"}, "attribute 'x'.*can choose bw"),
    ],
)
def test_a_unit_or_field_that_cannot_be_is_refused(read, text, choices, message):
    with pytest.raises(BrpError, match=message):
        read("t", text, **choices)

"""Which row is the header, and which columns hold the ends."""

import random

import pytest

from brp_ryu.errors import BrpError
from tests.formats.reading import links, said

LINKS = [("p", "q", 40), ("q", "r", 24)]


@pytest.mark.parametrize(
    "names",
    [
        ["switch1", "switch2", "switch3", "switch4"],
        ["node0", "node1", "node2", "node3"],
        ["nodeA", "nodeB", "nodeC", "nodeD"],
        ["a", "b", "u", "v"],
        ["src", "dst", "left", "right"],
        ["router1", "router2", "sw1", "sw2"],
    ],
)
@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
@pytest.mark.parametrize("suffix", ["", "{0}7", "{0}7{0}Mbps"])
def test_no_link_is_taken_for_a_header(read, names, delimiter, suffix):
    rng = random.Random(1)
    pairs = [(a, b) for index, a in enumerate(names) for b in names[index + 1 :]]
    for _ in range(5):
        rng.shuffle(pairs)
        text = "".join(f"{a}{delimiter}{b}{suffix.format(delimiter)}\n" for a, b in pairs)
        assert links(read("t.txt", text, 7)) == sorted((*sorted(pair), 7) for pair in pairs)


def test_a_first_row_that_could_be_either_is_a_link_unless_chosen(read):
    text = "node1,node2\nnode3,node4\n"
    assert len(links(read("t.csv", text))) == 2
    assert "if it is the header, use --ends node1,node2" in said(read("t.csv", text))
    assert links(read("t.csv", text, 5, ends=("node1", "node2"))) == [("node3", "node4", 5)]


@pytest.mark.parametrize(
    "text",
    ["node1,node2\np,q", "switch1 switch2\np q", "Source,Target\np,q", "node1,node2,cost\np,q,3"],
)
def test_a_header_without_capacities_is_still_one(read, text):
    topology = read("t.txt", text, 5)
    assert (links(topology), said(topology)) == ([("p", "q", 5)], "")


def test_a_title_as_wide_as_the_table_is_no_link(read):
    assert links(read("t.txt", "Our network\nswitch1 switch2\np q", 5)) == [("p", "q", 5)]


def test_a_header_may_have_the_names_of_its_own_switches(read):
    assert links(read("t.csv", "node1,node2,bw\nnode1,node2,4")) == [("node1", "node2", 4)]
    assert links(read("t.csv", "node1,node2,size\nnode1,node2,4", 5)) == [("node1", "node2", 5)]


@pytest.mark.parametrize(
    "ends",
    [
        "from_node,to_node",
        "src_dpid,dst_dpid",
        "side_a_device,side_b_device",
        "StartDevice,EndDevice",
        "Device A,Device B",
        "A-End,Z-End",
        "Source Switch,Destination Switch",
        "local_device,remote_device",
        "Device,Neighbor",
        "FromNodeId,ToNodeId",
        "endpoint1,endpoint2",
        "u,v",
    ],
)
def test_ordinary_names_of_ends_are_known(read, ends):
    topology = read("t.csv", f"id,{ends},capacity,note\n1,p,q,40,x\n2,q,r,24,y\n")
    assert (links(topology), said(topology)) == (LINKS, "")


@pytest.mark.parametrize(
    "text",
    [
        "a_site,a_device,a_name,b_site,b_device,b_name,bw\nx,p,e0,y,q,e0,40\nx,q,e1,y,r,e1,24",
        "start,end,node1,node2,bw\n2020,2030,p,q,40\n2020,2030,q,r,24",
        "Links from north to south\nid src dst bw (Mbit/s) loss\n1 p q 40 0\n2 q r 24 0",
        "#,source,target,bw\n1,p,q,40\n2,q,r,24",
        ",,\n,source,target,bw\n,p,q,40\n,q,r,24",
    ],
)
def test_the_ends_are_found_among_other_columns(read, text):
    topology = read("t.txt", text)
    assert (links(topology), said(topology)) == (LINKS, "")


def test_an_unknown_header_is_refused_with_advice_that_works(read):
    text = "id,here,there,size\n1,p,q,40\n2,q,r,24\n"
    with pytest.raises(BrpError, match=r":1: .*has id, here, there, size.*--ends.*from_node"):
        read("t.csv", text)
    for ends, capacity in ((("here", "THERE"), "size"), (("2", "3"), "4")):
        topology = read("t.csv", text, ends=ends, capacity=capacity)
        assert (links(topology), said(topology)) == (LINKS, "")


def test_four_unnamed_columns_are_refused_with_advice_that_works(read):
    for text in ("p,q,3,40\nq,r,4,24\n", "p q 3 400\nq r 4 240\n"):
        with pytest.raises(BrpError, match=r"names all 4 columns.*--ends 1,2 --capacity 4"):
            read("t.txt", text)
    text = "p,q,3,40\nq,r,4,24\n"
    assert links(read("t.txt", text, ends=("1", "2"), capacity="4")) == LINKS
    assert links(read("t.txt", "source,target,cost,capacity\n" + text)) == LINKS


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("here,there,bw\np,q,40\nq,r,24", ":1: this is read as a header, with 'here' and 'there'"),
        ("x,y,5\nsource,target,bw\np,q,40\nq,r,24", ":1: skipped 1 row above the header"),
        ("r,s\nsource,target,bw\np,q,40\nq,r,24", ":1: skipped 1 row above the header"),
        ("r s 5\np,q,40M\nq,r,24M", ":1: skipped as a title"),
    ],
)
def test_guesses_about_rows_are_shown(read, text, warning):
    topology = read("t.csv", text)
    assert links(topology) == LINKS and warning in said(topology)


@pytest.mark.parametrize(
    ("text", "choices", "message"),
    [
        ("src,dst\np,q", {"ends": ("x", "y")}, "column 'x'"),
        ("src,dst\np,q", {"ends": ("1", "3")}, ":1: no column '3'; there are src, dst"),
        ("src,dst,bw\np,q,1", {"capacity": "size"}, ":1: no column 'size'; there are src, dst, bw"),
        ("p,q,1", {"capacity": "size"}, "no header names a column 'size'"),
        ("switch1,switch2,n/a\nswitch2,switch3,4", {}, ":1: .*'n/a' is not a capacity"),
        ("n0 node1 4\nnode1 node2 fast\nn0 node2 4", {}, ":2: .*'fast' is not a capacity"),
        ("src,dst,bw\np,q,1\n#REF!,q,2", {}, ":3: a link needs a switch at each end"),
    ],
)
def test_mistakes_are_refused(read, text, choices, message):
    with pytest.raises(BrpError, match=message):
        read("t.csv", text, **choices)

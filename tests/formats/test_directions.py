"""Links that are listed once in each direction."""

import json
import random

import pytest

from tests.formats.reading import links, said

HEADER = "from,to,bw\n"
WITH_PORTS = "src,src_port,dst,dst_port,bw\n"


@pytest.mark.parametrize("seed", range(10))
def test_listing_the_way_back_changes_nothing(read, seed):
    rng = random.Random(seed)
    once = [(*sorted(rng.sample("pqrst", 2)), rng.randint(1, 9)) for _ in range(12)]
    twice = once + [(b, a, rate) for a, b, rate in once]
    rng.shuffle(twice)
    text = HEADER + "".join(f"{a},{b},{rate}\n" for a, b, rate in twice)
    topology = read("t.csv", text)
    assert links(topology) == sorted(once)
    assert "every link is listed in both directions" in said(topology)
    assert "--parallel" in said(topology)
    parallel = read("t.csv", text, opposite_links="parallel")
    assert (links(parallel), said(parallel)) == (sorted(once * 2), "")


def test_the_lower_capacity_counts_and_a_few_lone_directions_change_nothing(read):
    topology = read("t.csv", HEADER + "p,q,9\nq,p,5\nq,r,2\nr,q,3\nr,s,7")
    assert links(topology) == [("p", "q", 5), ("q", "r", 2), ("r", "s", 7)]
    assert "most links are listed in both directions" in said(topology)


def test_a_few_opposite_rows_are_parallel_links_unless_chosen(read):
    text = HEADER + "p,q,9\nq,p,5\nq,r,2\nr,s,7"
    assert len(links(read("t.csv", text))) == 4
    assert "added up as parallel links: p - q; --directions" in said(read("t.csv", text))
    merged = read("t.csv", text, opposite_links="directions")
    assert (links(merged), said(merged)) == ([("p", "q", 5), ("q", "r", 2), ("r", "s", 7)], "")


def test_ports_tell_a_second_cable_from_the_way_back(read):
    topology = read("t.csv", WITH_PORTS + "p,1,q,2,9\nq,2,p,1,5\nq,3,p,3,4")
    assert links(topology) == [("p", "q", 4), ("p", "q", 5)]
    assert "the same two ports are listed again in 1 row" in said(topology)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("t.yaml", 'links: [{between: ["1:1", "2:1"]}, {between: ["2:2", "1:2"]}]'),
        (
            "t.yaml",
            "topology: {nodes: {1: , 2: }, "
            'links: [{endpoints: ["1:a", "2:a"]}, {endpoints: ["2:b", "1:b"]}]}',
        ),
        (
            "t.mn",
            json.dumps(
                {
                    "switches": [{"opts": {"hostname": name}} for name in "12"],
                    "links": [{"src": "1", "dest": "2"}, {"src": "2", "dest": "1"}],
                }
            ),
        ),
    ],
)
def test_formats_that_list_cables_keep_them_all(read, name, text):
    topology = read(name, text, 5)
    assert (links(topology), said(topology)) == ([("1", "2", 5)] * 2, "")

import doctest
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

from brp_ryu.cli import terminal
from brp_ryu.cli.commands import plan as command
from brp_ryu.cli.main import main

ROOT = Path(__file__).parents[2]
ZOO = ROOT.parent / "shared" / "topology-zoo"
TRIANGLE = "source,target,capacity\na,b,40\nb,c,24\na,c,16\n"
SPLIT = "x,y,5\na,b,10\nb,c,10\nc,x,0\nc,c,99\n"
SVG = "{http://www.w3.org/2000/svg}"


@pytest.fixture
def brp(tmp_path, monkeypatch, capsys):
    """Runs `brp plan` on a file, or on text, and gives the status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def brp(source, *options, name="net.csv"):
        if isinstance(source, str):
            Path(name).write_text(source, encoding="utf-8")
            source = name
        return main(["plan", str(source), *options]), *capsys.readouterr()

    return brp


def without_capacity_line(text):
    """That line is worded by the file's reader, whose own tests check it."""
    return re.sub(r"Capacity     .*\n", "", text)


def test_the_report_gives_rate_gain_trees_and_limits(brp):
    status, report, errors = brp(TRIANGLE)
    assert (status, without_capacity_line(report), errors) == (
        0,
        "Network      3 switches, 3 links\n"
        "Root         a\n"
        "Rate         40 Mbit/s to every switch (acyclic mode)\n"
        "One tree     24 Mbit/s; this plan carries 1.67× that\n"
        "Minimum cut  40 Mbit/s; reached: no broadcast can be faster\n"
        "\n"
        "Tree  λ Mbit/s   Share  Depth  Arcs\n"
        "   1        24   60.0%      2  a→b, b→c\n"
        "   2        16   40.0%      1  a→b, a→c\n"
        "\n"
        "Limiting links (the only way out of a; they bring no one switch more than 40 Mbit/s)\n"
        "  a - b: 40 Mbit/s\n"
        "  a - c: 16 Mbit/s\n",
        "",
    )


def test_the_report_points_to_duplex_mode_where_it_helps(brp):
    _, report, _ = brp(ROOT / "topologies" / "torus.csv")
    assert "no gain" in report and "40 Mbit/s; --mode duplex reaches it, 4.00×" in report


def test_json_has_string_names_and_plain_numbers(brp):
    result = json.loads(brp("1,2,2.5\n1,2,1\n", "--json", "--root", "2")[1])
    assert (result["root"], result["rate"], result["single_tree_rate"]) == ("2", 3.5, 2.5)
    assert result["trees"] == [{"weight": 3.5, "arcs": [["2", "1"]]}]


@pytest.mark.parametrize(
    ("options", "rate", "unreached"), [((), 10, ["x", "y"]), (("--root", "y"), 5, ["a", "b", "c"])]
)
def test_a_disconnected_network_is_planned_in_part(brp, options, rate, unreached):
    status, output, errors = brp(SPLIT, "--json", *options)
    assert (status, json.loads(output)["rate"], json.loads(output)["unreached"]) == (
        0,
        rate,
        unreached,
    )
    assert "disconnected" in errors and ", ".join(unreached) in errors


def test_a_configs_mode_applies_unless_overridden(brp):
    config = "mode: duplex\nlinks: [{between: [1, 2], capacity: 5}]"
    for options, mode in (((), "duplex"), (("--mode", "acyclic"), "acyclic")):
        assert json.loads(brp(config, "--json", *options, name="brp.yaml")[1])["mode"] == mode


def test_a_root_may_be_given_by_its_id(brp):
    gml = 'graph [ node [ id 0 label "a" ] node [ id 1 label "b" ] edge [ source 0 target 1 ] ]'
    assert json.loads(brp(gml, "--json", "--root", "1", name="n.gml")[1])["root"] == "b"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (TRIANGLE, ("--root", "A"), "net.csv: the root 'A' is not a switch; did you mean a?"),
        (TRIANGLE, ("--root", "zz"), "there are a, b, c"),
        (TRIANGLE, ("--default-capacity", "fast"), "--default-capacity: 'fast' is not a capacity"),
        (TRIANGLE, ("--draw", "net.csv"), "should end in .svg"),
        (TRIANGLE, ("--draw", "absent/p.svg"), "absent/p.svg: cannot be written"),
        (TRIANGLE, ("--topo", "x"), "needs --mininet"),
        ("a,b,0M\n", (), "no link with any capacity"),
        ("a,b,1M\nb,c,0M\n", ("--root", "c"), "joins the root 'c'"),
    ],
)
def test_mistakes_get_one_line_and_status_1(brp, text, options, message):
    status, output, errors = brp(text, *options)
    assert (status, output, errors.count("\n")) == (1, "", 1)
    assert message in errors


def test_size_limits_are_stated(brp):
    chain = "".join(f"{n},{n + 1},1\n" for n in range(command.MAX_DUPLEX_SWITCHES))
    assert "duplex mode takes at most 5,000" in brp(chain, "--mode", "duplex")[2]
    assert "at most 200 switches" in brp(chain, "--draw", "p.svg")[2]


def test_progress_waits_a_second_and_never_goes_back(monkeypatch, capsys):
    clock = iter([0, 0.5, 1, 2, 7, 13])
    monkeypatch.setattr(terminal, "monotonic", lambda: next(clock))
    with terminal.Progress("packing trees") as progress:
        for share in (0.1, 0.2, 0.3, 0.15, 0.9):
            progress.show(share)
    assert [line.split()[2] for line in capsys.readouterr().err.splitlines()] == [
        "20%",
        "20%",
        "90%",
    ]


def drawn_text(path):
    return [element.text for element in ElementTree.parse(path).iter(f"{SVG}text")]


def test_the_drawing_shows_switches_loads_and_trees(brp):
    assert brp(TRIANGLE + "c,d,50\n", "--draw", "p.svg")[0] == 0
    shown = {
        "a",
        "b",
        "c",
        "d",
        "40/40",
        "24/24",
        "16/16",
        "40/50",
        "λ1 = 24 (60.0%)",
        "λ2 = 16 (40.0%)",
    }
    assert shown <= set(drawn_text("p.svg"))
    first = Path("p.svg").read_bytes()
    brp(TRIANGLE + "c,d,50\n", "--draw", "p.svg")
    assert Path("p.svg").read_bytes() == first


def test_a_duplex_drawing_labels_each_direction_in_use(brp):
    brp(ROOT / "topologies" / "ring.csv", "--mode", "duplex", "--draw", "p.svg")
    assert drawn_text("p.svg").count("20/20") == 10


def test_names_are_only_ever_text(brp):
    document = {"links": [{"source": '<b a="1">&', "target": "x\x1b[2J\ud800", "bw": 1}]}
    status, report, _ = brp(json.dumps(document), "--draw", "p.svg", name="n.json")
    assert status == 0 and "\x1b" not in report
    assert '<b a="1">&' in drawn_text("p.svg")


@pytest.mark.skipif(not ZOO.is_dir(), reason="the Topology Zoo samples are not beside the project")
@pytest.mark.parametrize("suffix", ["gml", "graphml"])
@pytest.mark.parametrize(
    ("name", "single", "acyclic", "duplex", "unreached"),
    [
        ("Abilene", 1000, 1000, 2000, 0),
        ("Bandcon", 1000, 1000, 1000, 1),
        ("Belnet2006", 155, 310, 310, 0),
        ("Geant2012", 155, 155, 155, 0),
        ("Rediris", 155, 310, 310, 0),
        ("Rnp", 20, 20, 20, 0),
    ],
)
def test_topology_zoo_samples(brp, suffix, name, single, acyclic, duplex, unreached):
    for mode, rate in (("acyclic", acyclic), ("duplex", duplex)):
        options = ("--json", "--mode", mode, "--default-capacity", "1000")
        result = json.loads(brp(ZOO / f"{name}.{suffix}", *options)[1])
        found = result["single_tree_rate"], result["rate"], len(result["unreached"])
        assert found == (single, rate, unreached)


def test_the_manual_shows_what_the_planner_does(brp):
    manual = ROOT / "docs" / "topologies.md"
    report = without_capacity_line(brp(ROOT / "topologies" / "triple.csv")[1])
    assert report in without_capacity_line(manual.read_text(encoding="utf-8"))
    failed, attempted = doctest.testfile(str(manual), module_relative=False, encoding="utf-8")
    assert attempted and not failed

import json
import random
from fractions import Fraction

import networkx as nx
import pytest

from brp_ryu.errors import BrpError
from brp_ryu.formats.topology import listing, read_topology
from tests.formats.reading import links

LINKS = [("a", "b", 1500), ("a", "c", 16), ("b", "c", Fraction(5, 2))]
GML_NODES = 'node [ id 0 label "a" ] node [ id 1 label "b" ] node [ id 2 label "c" ]'
GRAPHML = '<graphml><key id="k" attr.name="bw" for="edge">{}</key>\n<graph>{}</graph></graphml>'

SAME_NETWORK = {
    "plain.csv": "source,target,capacity\na,b,1500\nb,c,2.5\na,c,16\n",
    "units.csv": "source,target,bw\na,b,1.5G\nb,c,2500 kbit/s\na,c,16M",
    "unit-in-header.csv": "From,To,Bandwidth (Gbit/s)\na,b,1.5\nb,c,0.0025\na,c,16M",
    "raw.csv": "src,dst,LinkSpeedRaw\na,b,1.5e9\nb,c,2500000\na,c,16000000.0",
    "columns.csv": ",weight,Target,SOURCE,link_capacity_mbps,\n,9,b,a,1500,\n,9,c,b,2.5\n,9,c,a,16",
    "other-names.csv": "left,right,capacity\na,b,1500\nb,c,2.5\na,c,16\n",
    "titles.csv": "Link capacity table\nMay, 2024\n\n"
    "source,target,weight\na,b,1500\n,,\nb,c,2.5\na,c,16",
    "excel.csv": "sep=;\nSource;Target;Capacity\na;b;1.500\nb;c;2,5\na;c;16\n;;\n",
    "thousands.csv": 'source, target, capacity\n"a", "b", "1,500"\nb , c , 2.5\na,c,16',
    "spaced.csv": "source;target;capacity\na;b;1 500,0\nb;c;2,50\na;c;16",
    "joined.csv": "source,target,capacity\na,b,1500\nsource,target,capacity\nb,c,2.5\na,c,16",
    "no-header.csv": "Title\n# note\na,b,1500\nb,c,2.5\na,c,16",
    "no-header-semicolons.csv": "a;b;1500\nb;c;2,5\na;c;16",
    "tabs.tsv": "source\ttarget\tcapacity\na\tb\t1500\nb\tc\t2.5\na\tc\t16",
    "words.txt": '# u v w\n"a" b 1.5 Gbps\n  b\tc   2,5 # slow\na c 16\n',
    "words-header.txt": "source target capacity (Gbps)\na b 1.5\nb c 0.0025\na c 0.016\n",
    "networkx.edgelist": "a b {'bw': 1500, 'x': 1}\nb c {'bw': 2.5, 'x': 2}\n"
    "a c {'bw': 16, 'x': 3}",
    "ours.yaml": "version: 1\nlinks:\n- {between: [a, b], capacity: 1.5G}\n"
    "- {between: [b, c], bw: 2.5}\n- between: [a, c]\ndefault_capacity: 16\n",
    "ours.json": json.dumps({"links": [{"between": [a, b], "bw": float(c)} for a, b, c in LINKS]}),
    "zoo.gml": f'Creator "x"\ngraph [ # note\n{GML_NODES} edge [ source 0 target 1 LinkSpeed "1.5" '
    'LinkSpeedRaw 1500000000.0 ] edge [ source 1 target 2 Note "a ] [\nb" bw "2.5M" ]\n'
    "edge [ source 0 target 2 capacity 16 graphics [ source 9 ] ] ]",
    "defaults.graphml": "\n<?xml version='1.0'?>"
    + GRAPHML.format(
        "<default>16</default>",
        '<node id="a"/><node id="b"/><node id="c"/><edge source="a" target="c"/>'
        '<edge source="a" target="b"><data key="k">1500</data></edge>'
        '<edge source="b" target="c"><data key="k"> 2.5 </data></edge>',
    ),
    "units-row.csv": "from,to,Band Width,delay\n-,-,[Gbps],ms\na,b,1.5,1\nb,c,.0025,1\na,c,16M,1",
    "full-width.csv": "from,to,bw（Gbps）\na,b,１.５\nb,c,0.0025\na,c,１６Ｍ",
    "fenced.csv": "```csv\nsource,target,capacity\na,b,1500\nb,c,2.5\na,c,16\n```\n",
    "nested.gml": f"graph [ {GML_NODES} edge [ source 0 target 1 weight 3 qos [ bw 1500 ] ] "
    'edge [ source 1 target 2 bandwidth [ value 2500 unit "kbps" ] ] '
    "edge [ source 0 target 2 graphics [ weight 2 ] qos [ up [ bw 16 ] ] ] ]",
    "bare-list.json": json.dumps([{"from": a, "to": b, "Mbps": float(c)} for a, b, c in LINKS]),
    "d3.json": '{"nodes": [{"name": "a"}, {"name": "b"}, {"name": "c"}], "links": ['
    '{"source": 0, "target": 1, "data": {"bw": 1500}}, {"source": 1, "target": 2, "bw": 2.5},'
    '{"source": 0, "target": 2, "bw": 16}]}',
    "node-link.yaml": "nodes: [a, b, c]\nlinks:\n- {src: a, dst: b, bw: 1.5G}\n"
    "- {src: b, dst: c, bw: 2.5}\n- {src: a, dst: c, bw: 16}\n",
    "commented-header.txt": "# A network\n# src dst delay bw\na b 3 1.5 Gbps\nb c 4 2.5\na c 5 16",
    "matrix.csv": "Mbit/s,a,b,c\na,-,1500,16\nb,1500,-,2.5\nc,16,2.5,-\n",
    "graphviz.dot": '/* x */ strict graph "my net" {\ngraph [rankdir=LR]\nedge [bw=16]\n'
    'a:p1 -- "b" [bw="1.5" + "G", label=<<b>x</b>>]; // y\nb -- c -- a\nc -- b [bw=2.5] }',
    "sndlib.txt": "?SNDlib native format; type: network; version: 1.0\n# note\n"
    "META (\n unit = MBITPERSEC\n origin = made up :)\n)\nNODES (\n a ( 1 2 )\n b\n c ( 3 4 )\n)\n"
    "LINKS (\n L1 ( a b ) 1500.00 0 0 0 ( 40000 9 )\n L2 ( b c ) 2.50 0 0 0 ( )\n"
    " L3 ( a c ) 16 0 0 0 ( )\n)\nDEMANDS (\n D ( a b ) 1 7 UNLIMITED\n)\n"
    "ADMISSIBLE_PATHS (\n D (\n  P ( L1 )\n )\n)\n",
    "sndlib.xml": '<network xmlns="urn:x"><networkStructure><nodes><node id="a"/><node id="b"/>'
    '<node id="c"/></nodes><links>'
    + "".join(
        f"<link><source>{a}</source><target>{b}</target><preInstalledModule><capacity>{float(c)}"
        "</capacity></preInstalledModule><additionalModules><addModule><capacity>9</capacity>"
        "</addModule></additionalModules></link>"
        for a, b, c in LINKS
    )
    + "</links></networkStructure><demands><demand><source>a</source><target>b</target></demand>"
    "</demands></network>",
    "repetita.graph": "NODES 3\nlabel x y\na 0 0\nb 0 1\nc 1 1\n\nEDGES 6\n"
    "label src dest weight bw delay\ne0 0 1 1 1500000 5\ne1 1 0 1 1500000 5\ne2 1 2 1 2500 5\n"
    "e3 2 1 1 2500 5\ne4 0 2 1 16000 5\ne5 2 0 1 16000 5\n",
    "miniedit.mn": json.dumps(
        {
            "hosts": [{"number": "1", "opts": {"hostname": "pc"}}],
            "switches": [{"opts": {"hostname": name}} for name in "abc"],
            "links": [
                {"src": a, "dest": b, "opts": {"bw": float(c), "speedup": 2}}
                for a, b, c in [*LINKS, ("pc", "a", 1)]
            ],
        }
    ),
    "lab.clab.yml": "name: lab\ntopology:\n  nodes: {a: {kind: linux}, b: , c: }\n  links:\n"
    '  - {endpoints: ["a:e1", "b:e1"], vars: {bandwidth: 1.5G}}\n'
    "  - type: veth\n    endpoints: [{node: b, interface: e2}, {node: c, interface: e1}]\n"
    '    labels: {bw: 2.5}\n  - {endpoints: ["a:e2", "c:e2"], vars: {speed: 16}}\n'
    '  - endpoints: ["a:e3", "host:x"]\n  - {type: macvlan, endpoint: {node: b, interface: e3}}\n',
}
WITHOUT_A_CAPACITY_NAME = ("titles.csv", "no-header.csv", "no-header-semicolons.csv", "words.txt")


@pytest.mark.parametrize("name", SAME_NETWORK)
@pytest.mark.parametrize("suffix", [True, False], ids=["by suffix", "by content"])
def test_every_spelling_gives_the_same_network(read, name, suffix):
    topology = read(name if suffix else "network", SAME_NETWORK[name])
    assert (links(topology), list(topology.graph)) == (LINKS, list("abc"))
    doubts = ["may be a cost" in warning for warning in topology.warnings]
    assert doubts == ([True] if name in WITHOUT_A_CAPACITY_NAME else [])


def write_node_link(key):
    def write(graph, path):
        data = nx.node_link_data(graph)
        data[key] = data.pop("edges" if "edges" in data else "links")
        path.write_text(json.dumps(data))

    return write


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("g.gml", nx.write_gml),
        ("g.graphml", nx.write_graphml),
        ("g.edgelist", nx.write_edgelist),
        ("g.json", write_node_link("links")),
        ("g.json", write_node_link("edges")),
    ],
)
def test_what_networkx_writes_is_read_back(tmp_path, name, write):
    expected = [("A&<B>", "Łódź", 7), ("A&<B>", "Łódź", 9), ("x", "Łódź", Fraction(1, 2))]
    graph = nx.MultiGraph((a, b, {"capacity": float(rate)}) for a, b, rate in expected)
    write(graph, tmp_path / name)
    assert links(read_topology(tmp_path / name)) == expected


def test_the_graph_is_the_one_that_add_edge_builds(read):
    rows = [("a", "b", 1), ("b", "c", 0), ("a", "b", 3), ("c", "c", 4)]
    topology = read("t.csv", HEADER + "".join(f"{a},{b},{rate}\n" for a, b, rate in rows))
    graph, expected = topology.graph, nx.MultiGraph((a, b, {"capacity": c}) for a, b, c in rows)
    assert graph.adj == expected.adj and graph["a"]["b"][1] is graph["b"]["a"][1]
    assert topology.useless_links == [("b", "c", 0), ("c", "c", 0)]


def test_the_topology_zoos_traps(read):
    """Repeated labels, parallel links without `multigraph`, and a switch without links."""
    nodes = "".join(f'node [ id {n} label "{label}" ]' for n, label in enumerate(["X", "X", "Ü"]))
    edge = "edge [ source 0 target 1 LinkSpeedRaw 155000000.0 ]"
    topology = read("zoo.gml", f"graph [ {nodes} {edge} {edge} ]")
    assert list(topology.graph) == ["X#0", "X#1", "Ü"]
    assert links(topology) == [("X#0", "X#1", 155)] * 2


def test_graphml_parallel_links_with_one_key_all_count(read):
    edge = (
        '<edge id="e" source="a" target="b"><data key="k">5</data><data key="key">0</data></edge>'
    )
    topology = read("g.graphml", GRAPHML.format("", '<node id="a"/><node id="b"/>' + edge * 2))
    assert links(topology) == [("a", "b", 5)] * 2


def test_a_controller_config_is_a_topology(read):
    topology = read(
        "brp.yaml",
        "mode: duplex\napi: 127.0.0.1:8080\nstreams: [{name: tv}]\nswitches: [2, 16, 7]\nlinks:\n"
        '- {between: ["2:3", "0x10:1"], capacity: 24}\n'
        "- {between: [02, 0000000000000010], capacity: 1G}\n",
    )
    assert (list(topology.graph), topology.mode) == (["2", "16", "7"], "duplex")
    assert links(topology) == [("16", "2", 24), ("16", "2", 1000)]
    assert read("brp.yaml", "mode: tree\nlinks: [{between: [1, 2]}]").mode is None


def test_grid_nodes_and_numbers_in_json_become_names(read):
    text = '{"nodes": [{"id": [0, 1]}, {"id": 2}], "edges": [{"source": [0, 1], "target": "2"}]}'
    assert links(read("g.json", text, default_capacity=3)) == [("(0, 1)", "2", 3)]


def test_opposite_arcs_of_a_directed_file_are_one_link(read):
    arcs = [("a", "b", 9), ("b", "a", 5), ("b", "c", 2)]
    edges = [{"source": a, "target": b, "bw": rate} for a, b, rate in arcs]
    topology = read("g.json", json.dumps({"directed": True, "links": edges}))
    assert links(topology) == [("a", "b", 5), ("b", "c", 2)]
    assert "directed" in topology.warnings[0]


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("source,target,cost\na,b,7", [("a", "b", 1000)], "all are taken as 1000"),
        ("src\tdst\tbw\na\tb\t40.000", [("a", "b", 40)], "read as a decimal point"),
        ("1,2,1M\n2.0,3,2M", [("1", "2", 1), ("2.0", "3", 2)], "switches: '2' and '2.0'"),
        ("a b\n", [("a", "b", 1000)], "all are taken as 1000"),
        ("src;dst;bw\na;b;1,500", [("a", "b", Fraction(3, 2))], "decimal comma"),
        ("a,b,1M\nB.,c,2M", [("B.", "c", 2), ("a", "b", 1)], "different switches: 'b' and 'B.'"),
    ],
)
def test_doubtful_files_get_a_warning(read, text, expected, warning):
    topology = read("t.csv", text)
    assert links(topology) == expected
    assert [warning in message for message in topology.warnings] == [True]


def test_a_default_fills_gaps_and_a_weight_does_not(read):
    text = "a b {'capacity': 5, 'weight': 1}\nb c {'weight': 2}"
    topology = read("t.txt", text, default_capacity="1G")
    assert (links(topology), topology.warnings) == ([("a", "b", 5), ("b", "c", 1000)], [])


HEADER = "source,target,capacity\n"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("t.csv", "", "t.csv: no links found"),
        (
            "t.csv",
            HEADER + "a,b,1\nb,c,\n",
            ":3: no capacity for 1 of 2 links: b - c.*--default-cap",
        ),
        ("t.csv", HEADER + "\na,b,-1\n", ":3: link a - b: capacity '-1' is negative"),
        ("t.csv", HEADER + "a,b,nan\n", ":2: .*not a finite"),
        ("t.csv", HEADER + "a,b,2,5\n", ":2: 4 columns, not 3"),
        ("t.csv", HEADER + "a,b,1\nTotal,,1\n", ":3: a link needs a switch at each end"),
        ("t.csv", HEADER + 'a,"b,1\nb,c,2\n', ":2: a quotation mark is never closed"),
        ("t.csv", "source;target;capacity\na;b;1.500\n", ":2: 1.500 could be a decimal or thou"),
        ("t.tsv", "a\tb\t1,500\n", ":1: 1,500 could be"),
        ("t.csv", "target,capacity\na,5\n", ":1: the header needs both"),
        ("t.csv", "source,target,bw,BW\na,b,1,2\n", ":1: two capacity columns"),
        ("t.csv", "source,target,bw (MB/s)\na,b,1\n", ":1: 'MB/s' counts bytes"),
        ("t.csv", "source,target,bw (Gibps)\na,b,1\n", ":1: .*unit"),
        ("t.csv", "a,b,1,2\n", ":1: 4 columns.*add a header that names all 4"),
        ("t.txt", "a b {'bw': x}\n", ":1: cannot read the attributes"),
        ("t.yaml", "link: []\n", ":1: expected 'links:'"),
        ("t.yaml", "version: 2\nlinks: []\n", ":1: only version 1"),
        ("t.yaml", "links:\n- between: [a, b]\n  capacty: 4\n", ":3: unknown key 'capacty'"),
        ("t.yaml", "links:\n- between: [a]\n", ":2: between takes two"),
        ("t.yaml", "links:\n- [a, b]\n", ":2: a link looks like"),
        ("t.yaml", "links:\n- {between: [a, b], capacity: [1]}\n", ":2: .*must be a number"),
        ("t.json", '{"links":\n[,]}', ":2: not valid JSON"),
        ("t.json", "[]", "expected node-link JSON"),
        ("t.json", '{"links": [], "x": 1, "links": []}', "duplicate key 'links'"),
        ("t.json", '{"links": [{"source": 1, "target": 2, "bw": NaN}]}', r"links\[0\]: .*finite"),
        pytest.param("t.json", "[" * 200_000, "nested too deeply", id="deep JSON"),
        ("t.gml", "graph [\nnode [ id 1 ]\nnode [ id 1 ] ]", ":3: switch '1' is listed twice"),
        (
            "t.gml",
            "graph [\nedge [ source 1 target 2 ] ]",
            ":2: the link's end '1' is not a listed",
        ),
        ("t.gml", "graph [\nnode [ id 1", r":2: 'node \[' is never closed"),
        ("t.gml", "graph [ ]\ngraph [ ]", ":2: a second graph"),
        ("t.graphml", "<graphml>\n<graph></graphml>", ":2: not valid XML"),
        ("t.graphml", "<html/>", "not GraphML"),
        ("t.graphml", '<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "entity declarations"),
        ("t.json", '["表"]'.encode("cp932"), ":1: not valid JSON.*may need --encoding"),
        ("t.py", "raise SystemExit", "allow it with --mininet"),
    ],
)
def test_errors_give_the_place_and_cause(read, name, text, message):
    with pytest.raises(BrpError, match=message):
        read(name, text)


def test_too_many_links_are_refused(read, monkeypatch):
    monkeypatch.setattr(listing, "MAX_LINKS", 2)
    with pytest.raises(BrpError, match=":4: more than the limit of 2 links"):
        read("t.csv", SAME_NETWORK["plain.csv"])


@pytest.mark.parametrize("name", SAME_NETWORK)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read, name):
    rng, text = random.Random(name), SAME_NETWORK[name]
    for _ in range(60):
        start = rng.randrange(len(text))
        damaged = (
            text[:start]
            + rng.choice(["", *"\"'[]{}<>,;:#&*-.\n\t 0é"])
            + text[start + rng.randrange(6) :]
        )
        try:
            assert all(rate >= 0 for _, _, rate in links(read(name, damaged)))
        except BrpError as error:
            assert name in str(error)


CUSTOM = """
from mininet.topo import Topo

class Chain(Topo):
    def build(self, n=2, bw=10):
        print("building")
        for i in range(1, n + 1):
            self.addLink(self.addHost(f"h{i}"), self.addSwitch(f"s{i}"), bw=1)
            if i > 1:
                self.addLink(f"s{i - 1}", f"s{i}", bw=bw)
"""


def test_mininet_topologies_give_their_switches_and_bandwidths(read, capsys):
    pytest.importorskip("mininet")
    assert links(read("t.py", CUSTOM, mininet=True)) == [("s1", "s2", 10)]
    text = CUSTOM + "topos = {'chain': Chain, 'broken': lambda: 1 / 0}"
    assert links(read("t.py", text, mininet="chain,3,bw=7")) == [("s1", "s2", 7), ("s2", "s3", 7)]
    assert capsys.readouterr().out == ""
    with pytest.raises(BrpError, match="--topo: broken, chain"):
        read("t.py", text, mininet=True)
    with pytest.raises(BrpError, match=r"t\.py:11: ZeroDivisionError"):
        read("t.py", text, mininet="broken")

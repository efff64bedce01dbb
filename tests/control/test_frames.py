"""Whatever a host puts in a packet-in, nothing raises."""

import random

import networkx as nx

from brp_ryu.control import messages as m
from brp_ryu.model.links import End
from brp_ryu.model.streams import DEFAULT_STREAM
from brp_ryu.openflow import runtime
from brp_ryu.wire import inband, inband_frames, probes
from testkit.networks import equal_links
from testkit.sim import checks
from testkit.sim.simulation import started

KEY = b"k" * 32
QUESTION = inband.Question("tv", True)


def mutated(rng, frame):
    frame = bytearray(frame)
    for _ in range(rng.randint(0, 4)):
        at = rng.randrange(len(frame) + 1)
        frame[at : at + rng.choice([0, 1, 1, 1, 200])] = rng.randbytes(rng.choice([0, 1, 1, 1, 9]))
    return bytes(frame)


def test_fuzzed_packet_ins_never_raise_or_make_a_link():
    rng = random.Random(1)
    sim = started(equal_links(nx.cycle_graph(3)), max_hosts_per_port=4)
    seeds = [
        b"",
        probes.probe_frame(KEY, probes.ProbeKind.LLDP, End(1, 1), sim.now),
        inband_frames.inband_frame(QUESTION),
        inband_frames.inband_frame(QUESTION, b"\x81\x00\x00\x05"),
        inband_frames.inband_frame(inband.Answer("", DEFAULT_STREAM, 1.0)),
    ]
    for number in range(20_000):
        port, table = rng.choice([1, 1, 1, 2, 99, None]), rng.choice([0, 1, 2, 2, 200])
        sim.tell(m.PacketIn(rng.randint(1, 4), port, table, mutated(rng, rng.choice(seeds))))
        if number % 25 == 0:
            sim.run(0.05)
    status = sim.settle().status()
    assert len(status["links"]) == 3 and status["counters"]["throttled_packet_ins"] == 0
    checks.assert_exactly_once(sim)


def test_a_probe_is_believed_only_if_its_signed_part_is_whole():
    rng = random.Random(2)
    probe = probes.probe_frame(KEY, probes.ProbeKind.LLDP, End(2**64 - 1, 7), 50.0)
    claims = {probes.read_probe(KEY, mutated(rng, probe), 51.0) for _ in range(20_000)}
    assert claims == {None, (probes.ProbeKind.LLDP, End(2**64 - 1, 7), 50.0)}
    assert probes.read_probe(KEY, probe, 49.9) is probes.read_probe(KEY, probe, 52.1) is None


def test_the_runtimes_own_parser_reads_our_frames():
    lib = __import__(f"{runtime.PACKAGE}.lib.packet", fromlist=["packet", "packet_utils"])
    _, lldp = lib.packet.Packet(
        probes.probe_frame(KEY, probes.ProbeKind.LLDP, End(26, 3), 1.0)
    ).protocols
    assert [lldp.tlvs[0].chassis_id, lldp.tlvs[1].port_id] == [b"brp:000000000000001a", b"3"]
    frame = inband_frames.inband_frame(QUESTION)
    _, ip, udp, payload = lib.packet.Packet(frame).protocols
    assert (ip.dst, udp.dst_port, inband.decode(payload)) == (inband.GROUP, inband.PORT, QUESTION)
    assert lib.packet_utils.checksum(frame[14:34]) == 0

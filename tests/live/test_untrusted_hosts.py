"""The lab's own hosts misbehave. Forged tags are part of every exactly-once check."""

import random

import networkx as nx

from brp_ryu.lab import Lab, wait_until
from brp_ryu.lab.taps import Taps
from brp_ryu.model.links import End
from brp_ryu.wire import inband, inband_frames, probes
from testkit.networks import equal_links
from tests.live.frames import assert_exactly_once, plain

RING = equal_links(nx.cycle_graph(4))


def newest_probe(taps, host):
    return wait_until(lambda: [f for f in taps.seen(host) if f[12:14] == b"\x88\xcc"])[-1]


def test_forged_probes_and_probes_relayed_to_a_pinned_port_make_no_link():
    with Lab(RING, config={"host_ports": ["1:1"]}) as lab, Taps(lab) as taps:
        taps.send(1, newest_probe(taps, 3))
        taps.send(2, probes.probe_frame(b"a guess", probes.ProbeKind.LLDP, End(4, 1), 0.0))
        taps.send(4, newest_probe(taps, 2)[:-5] + b"wrong")
        wait_until(lambda: lab.status()["counters"]["rejected_probes"] == 3)
        assert not any(frame[12:14] == b"\x88\xcc" for frame in taps.seen(1))
        assert len(lab.status()["links"]) == 4
        assert_exactly_once(lab)


def test_a_flood_of_addresses_and_junk_does_not_starve_discovery():
    rng = random.Random(3)
    junk = [
        probes.probe_frame(b"", probes.ProbeKind.LLDP, End(1, 1), 0.0),
        inband_frames.inband_frame(inband.Question("", True)),
    ]
    with Lab(RING, "duplex") as lab, Taps(lab) as taps:

        def flood_until(condition):
            def round_of_flood():
                for _ in range(300):
                    source = b"\x02" + rng.randbytes(5)
                    taps.send(1, plain(source))
                    kept = rng.choice(junk)[: rng.randint(14, 60)]
                    taps.send(1, kept + rng.randbytes(rng.randint(0, 40)))
                return condition(lab.status())

            wait_until(round_of_flood)

        flood_until(lambda status: status["counters"]["throttled_packet_ins"])
        wait_until(lambda: "hard_timeout=2" in lab.ofctl("dump-flows", 1))
        lab.drop(2, 3)
        flood_until(lambda status: [k["state"] for k in status["links"]].count("down") == 1)
        status = lab.wait_converged(links=3)
        assert sum(host["switch"] == "1" for host in status["hosts"]) == 64
        assert "Traceback" not in lab.controller.log()
        assert_exactly_once(lab)

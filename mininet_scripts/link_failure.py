"""Cut a link under a running broadcast, plug it in again, and count what the hosts missed.

sudo .venv/bin/python -m mininet_scripts.link_failure
"""

from pathlib import Path

from brp_ryu.formats.topology import read_topology
from brp_ryu.lab import Lab
from brp_ryu.lab.meter import Meter


def main() -> None:
    ring = read_topology(Path(__file__).parents[1] / "topologies" / "ring.csv").graph
    with Lab(ring, "duplex") as lab:
        for event, up in (("cut", False), ("restored", True)):
            with Meter(lab, "s1", rate=10) as meter:
                meter.flow(1)
                lab.set_link("s1", "s2", up)
                lab.wait_converged()
                meter.flow(1)
            print(f"s1 - s2 {event}: the plan carries {lab.installed_rate('s1'):g} Mbit/s")
            for host, got in meter.results.items():
                print(
                    f"  {host} lost {len(got.lost)} of {got.sent} packets "
                    f"over {got.outage * 1000:.0f} ms, and got {got.duplicates} twice"
                )


if __name__ == "__main__":
    main()

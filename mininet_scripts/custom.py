"""Any topology file in your own Mininet, with your own Open vSwitch.

    sudo .venv/bin/mn --custom mininet_scripts/custom.py --topo brp,topologies/triple.csv \\
        --switch brp --host brp --controller remote
    BRP_CONFIG=brp-mininet.yaml .venv/bin/ryu-manager brp_ryu.app

The first command writes the links' capacities to brp-mininet.yaml, unless that file exists. Name
another with `--topo brp,FILE,CONFIG`. When mn fails, its own clean-up kills every ryu-manager on
the machine, so start the controller second.
"""

import sys
from pathlib import Path

import yaml

from brp_ryu.errors import BrpError
from brp_ryu.formats.topology import read_topology
from brp_ryu.lab.emulation import BroadcastHost, BroadcastSwitch, LayoutTopo
from brp_ryu.lab.layout import Layout


def topology(file: str, config: str = "brp-mininet.yaml") -> LayoutTopo:
    try:
        layout = Layout(read_topology(file).graph)
    except BrpError as error:
        sys.exit(str(error))
    if Path(config).exists():
        print(f"*** Keeping {config}; delete it if the topology has changed")
    else:
        Path(config).write_text(yaml.safe_dump(layout.config(), default_flow_style=None))
        print(f"*** Start the controller with BRP_CONFIG={config}")
    return LayoutTopo(layout)


topos = {"brp": topology}
switches = {"brp": BroadcastSwitch}
hosts = {"brp": BroadcastHost}

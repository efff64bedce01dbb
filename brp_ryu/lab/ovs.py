"""An Open vSwitch of our own, apart from any that the machine runs."""

import contextlib
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

from brp_ryu.lab import processes

PROGRAMS = {
    "mnexec": "mininet",
    "ovs-vswitchd": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
    "ovs-vsctl": "openvswitch-switch",
    "ip": "iproute2",
    "tc": "iproute2",
    "ifconfig": "net-tools",
    "ethtool": "ethtool",
    "ping": "iputils-ping",
    "setpriv": "util-linux",
}
# With our own folder, so that `brp` works at the Mininet prompt.
SEARCH_PATH = f"{Path(sys.executable).parent}:{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin"


def missing_programs() -> dict[str, str]:
    """Each program that the lab needs and lacks, with its Debian package."""
    return {
        program: package
        for program, package in PROGRAMS.items()
        if not shutil.which(program, path=SEARCH_PATH)
    }


def datapath() -> str:
    """BRP_DATAPATH, or else the kernel's if its module is loaded."""
    loaded = Path("/sys/module/openvswitch").exists()
    return os.environ.get("BRP_DATAPATH") or ("kernel" if loaded else "user")


@contextlib.contextmanager
def running(folder: Path) -> Iterator[None]:
    """Call it in a private namespace. While it is open, ovs-vsctl and Mininet use these daemons."""
    places = dict.fromkeys(("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"), str(folder))
    quiet = ("-vconsole:off", "-vsyslog:off", "--log-file", "--pidfile")
    with patch.dict(os.environ, places, PATH=SEARCH_PATH), contextlib.ExitStack() as stack:
        processes.run("ip", "link", "set", "lo", "up")
        # Switch ports need no addresses, and each one that comes or goes wakes ovs-vswitchd and
        # makes a browser here abort its requests. The setting is this namespace's own.
        with contextlib.suppress(OSError):
            Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
        processes.run("ovsdb-tool", "create", folder / "conf.db")
        database = ["ovsdb-server", folder / "conf.db", f"--remote=punix:{folder}/db.sock", *quiet]
        stack.callback(processes.stop, processes.start(database))
        processes.wait_until((folder / "db.sock").exists, what="ovsdb-server to start")
        processes.run("ovs-vsctl", "--retry", "--timeout=10", "--no-wait", "init")
        stack.callback(processes.stop, processes.start(["ovs-vswitchd", *quiet]))
        yield

"""Mininet's part: hosts, bridges and shaped links for a layout."""

from typing import Any

from mininet.cli import CLI
from mininet.net import Mininet
from mininet.node import Host, OVSSwitch
from mininet.topo import Topo

from brp_ryu.lab import ovs
from brp_ryu.lab.layout import Layout, Plug
from brp_ryu.lab.processes import run

# Room for our tag, and a host's own, on a full-size frame.
LINK_MTU = 1600


class BroadcastHost(Host):
    def config(self, **params: Any) -> Any:
        result = super().config(**params)
        interface = self.defaultIntf()
        # The userspace datapath forwards frames whose checksum was never filled in.
        self.cmd(f"ethtool -K {interface} tx off; ip route add 224.0.0.0/4 dev {interface}")
        return result


class BroadcastSwitch(OVSSwitch):
    """Speaks OpenFlow 1.3, and shapes its links once Open vSwitch has reset their queues."""

    def __init__(self, name: str, **params: Any) -> None:
        params.setdefault("datapath", ovs.datapath())
        params.setdefault("protocols", "OpenFlow13")
        super().__init__(name, **params)

    @classmethod
    def batchStartup(cls, switches: Any, **options: Any) -> Any:
        started = super().batchStartup(switches, **options)
        interfaces = (interface for switch in switches for interface in switch.intfList())
        rates = {i.name: i.params["capacity"] for i in interfaces if "capacity" in i.params}
        run("ip", "-batch", "-", stdin="".join(f"link set {i} mtu {LINK_MTU}\n" for i in rates))
        shape(rates)
        return started


class LayoutTopo(Topo):
    def build(self, layout: Layout) -> None:
        for number in layout.ids.values():
            self.addSwitch(f"s{number}", dpid=f"{number:016x}")
        for host in layout.hosts:
            self.addHost(host.name, ip=f"{host.address}/16")
            self.addLink(host.name, f"s{host.plug.switch}", port2=host.plug.port)
        for a, b, capacity in layout.cables:
            self.addLink(f"s{a.switch}", f"s{b.switch}", a.port, b.port, capacity=capacity)


def shape(rates: dict[str, float], catch_up: float = 0.002) -> None:
    """Queues are short, since long ones would hide overload and flatter the gain.

    A link that has been idle may send `catch_up` seconds' worth at once.
    """
    commands = []
    for interface, mbits in rates.items():
        burst = max(16_384, round(mbits * 125_000 * catch_up))
        queue = max(24_576, round(mbits * 375))  # 3 ms
        commands.append(
            f"qdisc replace dev {interface} root tbf "
            f"rate {max(round(mbits * 1e6), 8)}bit burst {burst} limit {queue}\n"
        )
    run("tc", "-batch", "-", stdin="".join(commands))


def drop(plug: Plug, share: float) -> None:
    """Silently lose this share of what leaves a port. nftables, since netem may be missing."""
    chance = "" if share >= 1 else f"numgen random mod 100000 < {round(share * 100_000)}"
    table, hook = f"netdev loss_{plug.switch}_{plug.port}", f'egress device "{plug.interface}"'
    _filter(table, hook, [f"{chance} drop"] if share else [])


def silence(address: str, silent: bool) -> None:
    """Lose every packet to or from a loopback address."""
    rules = [f"ip {side} {address} drop" for side in ("saddr", "daddr")]
    _filter(f"ip silence_{address.replace('.', '_')}", "input", rules if silent else [])


def _filter(table: str, hook: str, rules: list[str]) -> None:
    lines = [f"add table {table}", f"delete table {table}"]
    if rules:
        lines += [f"table {table} {{", "chain lossy {", f"type filter hook {hook} priority 0"]
        lines += [*rules, "}", "}"]
    run("nft", "-f", "-", stdin="\n".join(lines) + "\n")


def empty_network() -> Any:
    # Mininet's first start would raise the whole machine's sysctl limits for good.
    Mininet.inited = True
    return Mininet(host=BroadcastHost, switch=BroadcastSwitch, controller=None, build=False)


def start(net: Any, layout: Layout) -> None:
    net.topo = LayoutTopo(layout)
    net.build()
    net.start()


def prompt(net: Any) -> None:
    import readline  # noqa: F401 - line editing, without the history file that Mininet would leave

    CLI.readlineInited = True
    CLI(net)


def stop(net: Any) -> None:
    """The interfaces go with the namespace, which is much faster than Mininet's own stop."""
    for node in net.values():
        node.terminate()

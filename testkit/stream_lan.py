"""Hosts in network namespaces of their own, on a Linux bridge or on one veth pair. Needs root."""

import subprocess
from contextlib import ExitStack

from brp_ryu.lab import namespace, processes, wait_until


class Lan:
    """Host n has `eth0` at 10.77.0.(n + 1), and hangs on the bridge's port `portN`.

    Inside the `with` block this thread lives with the bridge. No controller answers here.
    """

    def __init__(self, hosts: int, bridged: bool = True) -> None:
        self.hosts, self._bridged = range(hosts), bridged

    def __enter__(self) -> "Lan":
        with ExitStack() as stack:
            stack.enter_context(namespace.private())
            self._pids = [self._new_namespace(stack) for _ in self.hosts]
            processes.run("ip", "-batch", "-", stdin="\n".join(self._cabling()) + "\n")
            for host in self.hosts:
                commands = (
                    f"address add {self.address(host)}/24 dev eth0\n"
                    "link set lo up\nlink set eth0 up\nroute add 224.0.0.0/4 dev eth0\n"
                )
                with self.inside(host):
                    processes.run("ip", "-batch", "-", stdin=commands)
            for host in self.hosts:
                wait_until(lambda h=host: "state UP" in self.run(h, "ip link show eth0"))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def address(self, host: int) -> str:
        return f"10.77.0.{host + 1}"

    def pid(self, host: int) -> int:
        return self._pids[host]

    def inside(self, host: int):
        return namespace.of_process(self._pids[host])

    def run(self, host: int, command: str) -> str:
        with self.inside(host):
            return processes.run(*command.split())

    def popen(self, host: int, argv: list, **options) -> subprocess.Popen:
        """It is stopped when the block ends."""
        with self.inside(host):
            process = processes.start(argv, **options)
        self._stack.callback(processes.stop, process)
        return process

    def shape(self, host: int, mbits: float, queue_bytes: int = 24_000) -> None:
        """The link from the bridge to this host."""
        limits = f"rate {mbits}mbit burst 16k limit {queue_bytes}"
        processes.run(*f"tc qdisc replace dev port{host} root tbf {limits}".split())

    def filter(self, host: int, rule: str = "") -> None:
        """Sets, or without one removes, an nftables rule on what reaches this host."""
        lines = ["add table ip lan", "delete table ip lan", "add table ip lan"]
        lines.append("add chain ip lan arriving { type filter hook prerouting priority 0; }")
        if rule:
            lines.append(f"add rule ip lan arriving {rule}")
        with self.inside(host):
            processes.run("nft", "-f", "-", stdin="\n".join(lines) + "\n")

    def _cabling(self) -> list[str]:
        if not self._bridged:
            near, far = self._pids
            return [f"link add eth0 netns {near} type veth peer eth0 netns {far}"]
        commands = ["link add bridge0 up type bridge mcast_snooping 0"]
        for host, pid in enumerate(self._pids):
            commands.append(f"link add port{host} type veth peer eth0 netns {pid}")
            commands.append(f"link set port{host} master bridge0 up")
        return commands

    @staticmethod
    def _new_namespace(stack: ExitStack) -> int:
        with namespace.private():
            holder = processes.start(["sleep", "3600"])
        stack.callback(processes.stop, holder)
        return holder.pid

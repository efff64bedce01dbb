"""Why nothing arrives: the likely causes, for whoever is looking at a silent command."""

from brp_ryu.model.streams import Stream
from brp_ryu.stream.sockets import checksum_errors
from brp_ryu.text import counted

QUIET_SECONDS = 5.0  # before a waiting command offers them unasked
_OFFLOAD = (
    "checksum offload on a virtual link, as in Mininet with a userspace switch: "
    "run `ethtool -K INTERFACE tx off` on every host"
)


class SilenceHints:
    """Make it when the wait begins: it notices datagrams that the kernel throws away after that."""

    def __init__(self, stream: Stream, interface: str) -> None:
        self._stream, self._interface = stream, interface
        self._errors_before = checksum_errors()

    def for_receiver(self) -> list[str]:
        return self._causes(
            f"the sender is not running, or uses another group than {self._stream.group}",
            f"a firewall drops UDP port {self._stream.port}, or IGMP",
        )

    def for_sender(self, report_port: int) -> list[str]:
        return self._causes(
            f"`brp recv` is not running, or uses another group than {self._stream.group}",
            f"a firewall drops UDP port {self._stream.port} there, or {report_port} here "
            "(see --report-port)",
        )

    def _causes(self, *own: str) -> list[str]:
        """Lines to show."""
        if errors := checksum_errors() - self._errors_before:
            found = f"{counted(errors, 'datagram')} came with a bad checksum"
            return [f"{found}; the likely cause is {_OFFLOAD}"]
        wrong_way = f"{self._interface} is not the way to the others (see --interface)"
        return ["likely causes:", *(f"  - {cause}" for cause in (*own, wrong_way, _OFFLOAD))]

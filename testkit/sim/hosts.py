"""Simulated hosts that join groups, answer queries, and ask for a rate."""

from collections import defaultdict
from ipaddress import IPv4Address

from os_ken.lib.packet import igmp

from brp_ryu.model.streams import DEFAULT_STREAM
from brp_ryu.wire import ethernet, inband
from brp_ryu.wire.inband_frames import inband_frame
from brp_ryu.wire.membership import Query, read_membership
from testkit.sim.fabric import parse

ASK_INTERVAL = 0.2


def mac_of(host):
    return 0x020000000000 | (host.switch & 0xFFFFFF) << 8 | host.port


def igmp_frame(kind, group, vlan=b""):
    message = igmp.igmp(kind, address=str(group)).serialize(None, None)
    destination = IPv4Address("224.0.0.2") if kind == igmp.IGMP_TYPE_LEAVE else group
    return ethernet.ipv4_frame(destination, ethernet.IGMP, bytes(message), vlan, alert=True)


class Programs:
    """What runs on the hosts of one simulation."""

    def __init__(self, sim):
        self.members = defaultdict(dict)  # by group and host: the VLAN header
        self.senders = {}  # (host, stream name, number) -> when it last asked
        self.answers = {}  # (host, name as asked) -> the last answer
        self._sim = sim
        self._reports = []

    def listeners(self, group=DEFAULT_STREAM.group):
        return set(self.members[group])

    def join(self, hosts, group=DEFAULT_STREAM.group, vlan=b""):
        for host in hosts:
            self.members[group][host] = vlan
            self.speak(host, igmp_frame(igmp.IGMP_TYPE_REPORT_V2, group, vlan))

    def leave(self, host, group=DEFAULT_STREAM.group):
        self.speak(host, igmp_frame(igmp.IGMP_TYPE_LEAVE, group, self.members[group].pop(host)))

    def start_sending(self, host, name="default", number=1):
        self.senders[host, name, number] = self._sim.now
        self.speak(host, inband_frame(inband.Question(name, True, number)))

    def stop_sending(self, host, name="default", number=1):
        del self.senders[host, name, number]
        self.speak(host, inband_frame(inband.Question(name, False, number)))

    def rate(self, host, name="default"):
        return self.answers[host, name].rate

    def speak(self, host, frame):
        frame = frame[:6] + mac_of(host).to_bytes(6, "big") + frame[12:]
        if self._sim.fabric.is_up(host):
            self._sim.send(host, parse(frame), frame)

    def hear(self, host, frame):
        vlan, ethertype, packet = ethernet.unwrap(frame)
        if ethertype != ethernet.IPV4:
            return
        if packet[9] == ethernet.UDP and isinstance(
            answer := inband.decode(packet[28:]), inband.Answer
        ):
            self.answers[host, answer.name] = answer
        elif packet[9] == ethernet.IGMP and isinstance(query := read_membership(frame), Query):
            for group, hosts in self.members.items():
                if hosts.get(host) == vlan and query.group in (None, group):
                    self._reports.append((host, group))

    def tick(self):
        reports, self._reports = self._reports, []
        for host, group in reports:
            if host in self.members[group]:
                self.join([host], group, self.members[group][host])
        for sender, asked_at in list(self.senders.items()):
            if self._sim.now - asked_at >= ASK_INTERVAL:
                self.start_sending(*sender)

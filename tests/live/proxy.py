"""Stands between a switch and the controller, to make Open vSwitch look like a lesser switch."""

import contextlib
import socket
import struct
import threading

from brp_ryu.lab.controller import OPENFLOW_PORT

PORT = 7000
ERROR, FEATURES_REPLY, PACKET_IN, FLOW_MOD, GROUP_MOD = 1, 6, 10, 14, 15
MULTIPART_REQUEST, MULTIPART_REPLY = 18, 19


@contextlib.contextmanager
def proxy(to_switch=lambda message: message, to_controller=lambda message: message):
    """Each function returns what to pass on: None for nothing, and a refusal goes back instead."""
    sockets = [socket.create_server(("0.0.0.0", PORT))]  # in the lab's namespace

    def relay(source, sink, edit):
        with contextlib.suppress(OSError, ValueError), source.makefile("rb") as stream:
            while len(header := stream.read(8)) == 8:
                message = edit(header + stream.read(struct.unpack("!2xH4x", header)[0] - 8))
                if isinstance(message, Refusal):
                    source.sendall(message)
                elif message:
                    sink.sendall(message)
        _hang_up(sink)

    def accept():
        with contextlib.suppress(OSError):
            while True:
                switch = sockets[0].accept()[0]
                controller = socket.create_connection(("127.0.0.1", OPENFLOW_PORT))
                sockets.extend((switch, controller))
                for ends in ((switch, controller, to_controller), (controller, switch, to_switch)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=relay, args=ends, daemon=True).start()

    threading.Thread(target=accept, daemon=True).start()
    try:
        yield
    finally:
        for each in sockets:
            _hang_up(each)
            each.close()


class Refusal(bytes):
    pass


def refuse(message, kind, code):
    body = struct.pack("!HH", kind, code) + message[:64]
    return Refusal(struct.pack("!BBH", 4, ERROR, 8 + len(body)) + message[4:8] + body)


def _hang_up(connection):
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)

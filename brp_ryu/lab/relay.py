"""Lets the user's browser reach the page, which listens inside the lab's namespace."""

import contextlib
import socket
import threading
from collections.abc import Sequence
from http.client import HTTPException

from brp_ryu.lab.controller import API, ControllerProcess
from brp_ryu.lab.processes import LabError


def start(listener: socket.socket, controllers: Sequence[ControllerProcess]) -> None:
    """Make `listener` outside the lab, and call this inside: threads inherit its network."""
    threading.Thread(target=_accept, args=(listener, controllers), daemon=True).start()


def _accept(listener: socket.socket, controllers: Sequence[ControllerProcess]) -> None:
    with contextlib.suppress(OSError):  # the listener was closed
        while True:
            outer = listener.accept()[0]
            threading.Thread(target=_join, args=(outer, controllers), daemon=True).start()


def _join(outer: socket.socket, controllers: Sequence[ControllerProcess]) -> None:
    address = (API[0], _best_informed(controllers).api_port)
    with outer, contextlib.suppress(OSError), socket.create_connection(address) as inner:
        threading.Thread(target=_copy, args=(outer, inner), daemon=True).start()
        _copy(inner, outer)


def _best_informed(controllers: Sequence[ControllerProcess]) -> ControllerProcess:
    """The leader, or during a takeover the standby."""
    if len(controllers) == 1:
        return controllers[0]
    roles = {}
    for controller in controllers:
        with contextlib.suppress(LabError, OSError, HTTPException):  # it has been killed
            roles[controller.get("/health").get("role")] = controller
    return roles.get("leader") or roles.get("standby") or controllers[0]


def _copy(source: socket.socket, sink: socket.socket) -> None:
    with contextlib.suppress(OSError):
        while data := source.recv(65536):
            sink.sendall(data)
        sink.shutdown(socket.SHUT_WR)

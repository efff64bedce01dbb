"""Lets the user's browser reach the page, which listens inside the lab's namespace."""

import contextlib
import socket
import threading

from brp_ryu.lab.controller import API


def start(listener: socket.socket) -> None:
    """Make `listener` outside the lab, and call this inside: threads inherit its network."""
    threading.Thread(target=_accept, args=(listener,), daemon=True).start()


def _accept(listener: socket.socket) -> None:
    with contextlib.suppress(OSError):  # the listener was closed
        while True:
            threading.Thread(target=_join, args=(listener.accept()[0],), daemon=True).start()


def _join(outer: socket.socket) -> None:
    with outer, contextlib.suppress(OSError), socket.create_connection(API) as inner:
        threading.Thread(target=_copy, args=(outer, inner), daemon=True).start()
        _copy(inner, outer)


def _copy(source: socket.socket, sink: socket.socket) -> None:
    with contextlib.suppress(OSError):
        while data := source.recv(65536):
            sink.sendall(data)
        sink.shutdown(socket.SHUT_WR)

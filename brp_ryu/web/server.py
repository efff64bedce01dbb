"""The HTTP server. It uses plain sockets, so it runs alike on Ryu and os-ken."""

import contextlib
import socket
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from ipaddress import ip_address
from typing import Any
from urllib.parse import urlsplit

from brp_ryu.control.report import View
from brp_ryu.errors import BrpError
from brp_ryu.web import assets, routes
from brp_ryu.web.history import History
from brp_ryu.web.routes import Reply

TIMEOUT_SECONDS = 10.0
MAX_CONNECTIONS = 32
RETRY_SECONDS = 0.1

Look = Callable[[], View]
Offload = Callable[[Callable[[View], Reply], View], Reply]  # runs it away from the event loop
Spawn = Callable[..., object]
SHORT_SECONDS = 0.1
LARGEST_SHARE = 0.07  # of the time


class Pacer:
    """A report's thread shares the interpreter with the loop, which crawls meanwhile.

    So on a large network, requests wait their turn. They are never served an old report.
    """

    def __init__(self) -> None:
        self._cost = 0.0
        self._next_at = 0.0

    def delay(self, now: float) -> float:
        """Book a turn, and say how long it is until then."""
        if self._cost < SHORT_SECONDS:
            return 0.0
        start = max(now, self._next_at)
        self._next_at = start + self._cost / LARGEST_SHARE
        return start - now

    def timed(self, report: Callable[[View], Reply], view: View) -> Reply:
        started = time.thread_time()
        reply = report(view)
        self._cost = time.thread_time() - started
        return reply


def start(
    addresses: Sequence[tuple[str, int]],
    look: Look,
    spawn: Spawn,
    offload: Offload,
    history: History | None = None,
) -> str:
    """Serve in the background at the first address that is free, and return the page's URL.

    It is for the caller to record the `history`.
    """
    failures = []
    for host, port in addresses:
        shown = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
        try:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind((host, port))
            listener.listen(MAX_CONNECTIONS)
        except OSError as error:
            listener.close()
            failures.append(f"{shown} ({error.strerror})")
            continue
        local = ip_address(host).is_loopback
        spawn(_Server(listener, look, spawn, offload, history or History(), local).accept_forever)
        return f"http://{shown}/"
    raise BrpError(
        f"no status page or API: cannot listen on {', '.join(failures)}; "
        "set another address as api in the config. Forwarding is not affected"
    )


class _Server:
    def __init__(
        self,
        listener: socket.socket,
        look: Look,
        spawn: Spawn,
        offload: Offload,
        history: History,
        local: bool,
    ) -> None:
        self._look = look
        self._offload = offload
        self._pacer = Pacer()
        self.history = history
        self.local = local
        self._listener = listener
        self._spawn = spawn
        self._slots = threading.Semaphore(MAX_CONNECTIONS)

    def accept_forever(self) -> None:
        while True:
            self._slots.acquire()
            try:
                self._spawn(self._serve, *self._listener.accept())
            except (OSError, RuntimeError):  # such as too many open files, or threads
                self._slots.release()
                time.sleep(RETRY_SECONDS)

    def make(self, report: Callable[[View], Reply], paced: bool) -> Reply:
        if paced:
            time.sleep(self._pacer.delay(time.monotonic()))
            report = partial(self._pacer.timed, report)
        return self._offload(report, self._look())

    def _serve(self, connection: socket.socket, peer: Any) -> None:
        try:
            with connection, contextlib.suppress(OSError):
                _Handler(connection, peer, self)  # type: ignore[arg-type]
        finally:
            self._slots.release()


class _Handler(BaseHTTPRequestHandler):
    server: _Server  # type: ignore[assignment]
    timeout = TIMEOUT_SECONDS
    server_version, sys_version = "brp-ryu", ""

    def do_GET(self) -> None:
        try:
            code, kind, body = self._route(self.path.partition("?")[0])
        except TimeoutError:
            code, kind, body = routes.error(
                HTTPStatus.SERVICE_UNAVAILABLE, "the controller is busy"
            )
        self.send_response(code)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Content-Security-Policy", assets.POLICY)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        """The page polls every second, which would bury the controller's log."""

    def _route(self, path: str) -> Reply:
        if self.server.local and not _is_local_name(self.headers.get("Host", "localhost")):
            return routes.error(HTTPStatus.FORBIDDEN, "ask for localhost, or an IP address")
        if report := routes.find(path) or routes.find_in(self.server.history, path):
            return self.server.make(report, paced=path in routes.WHOLE_NETWORK)
        if asset := assets.find(path):
            return (HTTPStatus.OK, *asset)
        return routes.error(HTTPStatus.NOT_FOUND, "no such route")


def _is_local_name(header: str) -> bool:
    """Stops a web page from reading a loopback API by pointing its own DNS name at 127.0.0.1."""
    try:
        name = urlsplit(f"//{header}").hostname or ""
        return name == "localhost" or bool(ip_address(name))
    except ValueError:
        return False
